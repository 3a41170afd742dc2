//! Switching the gateway on, and serving it. Peers never call it, so it is not on the card.

use std::sync::Arc;

use hospes_custody::Share;
use hospes_federation::{Address, Capacity, Health, Listener, Node, Role};
use hospes_gateway::{Gateway, Services};
use tokio_util::sync::CancellationToken;

use crate::config::GATEWAY_PORT;
use crate::files::{self, PRIVATE};
use crate::home::CONFIG;
use crate::{Error, Home, Operator, Pages, RoleConfig};

impl Home {
    /// Adds the role to `hospes.toml`, on the IdP's host, and gives it a certificate. That
    /// takes `shares` if the keyring has custodians.
    pub async fn enable_gateway(
        &mut self,
        port: Option<u16>,
        operator: &Operator,
        shares: &[Share],
    ) -> Result<(), Error> {
        if self.config.has(Role::Gateway) {
            return Err(Error::setup(
                "the gateway is on already; see [roles.gateway] in hospes.toml",
            ));
        }
        let idp = self.config.role(Role::Idp)?;
        let port = port.unwrap_or(idp.address.port().saturating_add(GATEWAY_PORT));
        let address = Address::new(idp.address.host(), port).map_err(Error::setup)?;
        let details = [("address", address.to_string())];
        let role = RoleConfig { bind: idp.bind, ..RoleConfig::at(address) };

        let (text, config) = self.settings_with("roles.gateway", &role)?;

        let (enabled, keys) = (Self { config, ..self.clone() }, self.keys_for(shares)?);
        operator.record_act("enable gateway", details).await?;
        enabled.issue_certificate(&keys, Role::Gateway)?;
        files::write(&self.root.join(CONFIG), text, PRIVATE)?;
        *self = enabled;
        Ok(())
    }

    /// Where other systems reach the gateway.
    pub fn gateway_url(&self) -> Result<String, Error> {
        let role = self.config.role(Role::Gateway).map_err(|missing| {
            Error::setup(format!("{missing}; switch it on with `hospes gateway enable`"))
        })?;
        let named = self.config.gateway.as_ref().and_then(|settings| settings.url());
        Ok(named.map_or_else(|| format!("https://{}", role.address), String::from))
    }

    /// What the gateway's callers must trust, in PEM.
    pub fn gateway_authorities(&self) -> Result<String, Error> {
        if self.config.gateway.as_ref().is_some_and(|settings| settings.has_own_certificate()) {
            return Err(Error::setup(
                "the gateway shows the certificate in gateway.tls; trust its issuer",
            ));
        }
        Ok(self.card()?.authorities.concat())
    }

    pub(crate) fn serve_gateway(
        &self,
        node: Arc<Node>,
        port: Listener,
        pages: Option<Pages>,
        health: &Health,
        stop: CancellationToken,
    ) -> Result<impl Future<Output = ()> + use<>, Error> {
        let settings = self.config.gateway.clone().unwrap_or_default();
        let listener =
            hospes_gateway::Listener::new(port.into(), &settings, &self.root, node.certificate());
        let capacity = Capacity::new(node.limits(), node.metrics().clone());
        let pages = pages.filter(|_| self.config.console.enabled);
        let pages = pages.map(|pages| pages(self, node.clone())).transpose()?.unwrap_or_default();
        let backend = Arc::new(Services::new(node, self.store()?));
        let home = self.config.member.main_context();
        let routes = Gateway::new(home, &self.gateway_url()?, settings, backend)
            .map_err(Error::setup)?
            .routes()
            .map_err(Error::setup)?;
        let routes = routes.route_service("/grpc.health.v1.Health/{method}", health.service());
        Ok(listener.map_err(Error::setup)?.serve(routes.merge(pages), capacity, stop))
    }
}
