//! `hospes.toml`. A key that it does not know is an error.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::{NonZeroU16, NonZeroU32};
use std::path::Path;
use std::time::Duration;

use hospes_audit::AuditSettings;
use hospes_crypto::{Kind, Scheme};
use hospes_federation::{Address, Limits, MemberName, Role, read_toml};
use hospes_import::FhirSettings;
use hospes_import::identifier::resembles_local_id;
use hospes_pdp::AccessSettings;
use hospes_store::ServerSettings;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::{ConsoleConfig, Error};

const FORMAT: u32 = 1;
/// From the member's first port: for services, and for staff.
const PORTS: [(Role, u16, Option<u16>); 5] = [
    (Role::Idp, 0, Some(4)),
    (Role::Pdp, 1, None),
    (Role::Repository, 2, Some(5)),
    (Role::Mediator, 3, None),
    (Role::Gateway, GATEWAY_PORT, None),
];
pub(crate) const GATEWAY_PORT: u16 = 6;
const METRICS_PORTS: [u16; 3] = [7, 8, 9];

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    format: u32,
    pub member: MemberName,
    /// An IANA name. A date without a time means that whole day here.
    pub time_zone: String,
    /// Admit placeholders and reserved test ranges.
    pub test_identifiers: bool,
    /// Those of the global IDs that the member uses, for its card.
    pub schemes: BTreeSet<Scheme>,
    /// By kind, the scheme of a global ID that is written without one.
    #[serde(default)]
    pub default_schemes: BTreeMap<Kind, Scheme>,
    #[serde(default, skip_serializing_if = "FhirSettings::is_default")]
    pub fhir: FhirSettings,
    pub query: QueryConfig,
    #[serde(default)]
    pub access: AccessSettings,
    #[serde(default, skip_serializing_if = "Limits::is_default")]
    pub limits: Limits,
    #[serde(default)]
    pub audit: AuditSettings,
    pub roles: BTreeMap<Role, RoleConfig>,
    pub gateway: Option<hospes_gateway::Settings>,
    /// Without it, the store is SQLite in the folder.
    pub postgresql: Option<ServerSettings>,
    #[serde(default, skip_serializing_if = "ConsoleConfig::is_default")]
    pub console: ConsoleConfig,
    pub provider: Option<hospes_idp::ProviderSettings>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct QueryConfig {
    pub ask: Ask,
    pub peer_deadline_ms: NonZeroU32,
    pub mediator_timeout_ms: NonZeroU32,
}

/// Which peers a query goes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ask {
    /// All, unless the doctor names some.
    All,
    /// Only those that the doctor names.
    Named,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RoleConfig {
    /// Where other services reach it. It is on the card.
    pub address: Address,
    /// The addresses of all of its replicas, `address` among them, if there are several.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replicas: Vec<Address>,
    /// Where staff terminals reach it, on the same host.
    pub staff_port: Option<NonZeroU16>,
    /// The interface to listen on, if that is not the host of `address`.
    pub bind: Option<IpAddr>,
    pub metrics: Option<SocketAddr>,
}

impl Config {
    pub const DEFAULT_ROLES: [Role; 3] = [Role::Idp, Role::Pdp, Role::Repository];

    /// A new member's settings, on the ten ports from `first_port`.
    pub fn new(
        member: MemberName,
        roles: &[Role],
        host: &str,
        first_port: u16,
    ) -> Result<Self, Error> {
        if !(1..=u16::MAX - 9).contains(&first_port) {
            return Err(Error::setup("a member uses ten ports, so the first is from 1 to 65526"));
        }
        if let Some(role) = roles.iter().find(|role| PORTS.iter().all(|(it, ..)| it != *role)) {
            return Err(Error::setup(format!("{role} is no role that a member starts with")));
        }
        let loopback = host.parse().ok().filter(IpAddr::is_loopback);
        let loopback = loopback.unwrap_or(Ipv4Addr::LOCALHOST.into());
        let mut metrics = METRICS_PORTS.iter().map(|it| SocketAddr::new(loopback, first_port + it));
        let roles =
            PORTS.iter().filter(|(role, ..)| roles.contains(role)).map(|(role, port, staff)| {
                let address = Address::new(host, first_port + port).map_err(Error::setup)?;
                let staff_port = staff.and_then(|staff| NonZeroU16::new(first_port + staff));
                let (replicas, metrics) = (Vec::new(), metrics.next());
                Ok((*role, RoleConfig { address, replicas, staff_port, bind: None, metrics }))
            });
        Ok(Self {
            format: FORMAT,
            member,
            time_zone: "UTC".into(),
            test_identifiers: false,
            schemes: Scheme::ALL.into_iter().filter(|scheme| scheme.crosses_members()).collect(),
            default_schemes: BTreeMap::new(),
            fhir: FhirSettings::default(),
            query: QueryConfig::default(),
            gateway: None,
            postgresql: None,
            console: ConsoleConfig::default(),
            provider: None,
            access: AccessSettings::default(),
            limits: Limits::default(),
            audit: AuditSettings::default(),
            roles: roles.collect::<Result<_, Error>>()?,
        })
    }

    pub fn zone(&self) -> Result<TimeZone, Error> {
        TimeZone::get(&self.time_zone).map_err(|_| {
            Error::setup("the time zone is unknown; give an IANA name, such as Europe/Brussels")
        })
    }

    pub fn default_scheme(&self, kind: Kind) -> Option<Scheme> {
        self.default_schemes.get(&kind).copied()
    }

    /// Completes an identifier that someone typed, unless it is a local ID.
    pub fn with_default_scheme(&self, kind: Kind, typed: String) -> String {
        match self.default_scheme(kind) {
            Some(scheme) if !typed.contains(':') && !resembles_local_id(typed.trim()) => {
                format!("{scheme}:{}", typed.trim())
            }
            _ => typed,
        }
    }

    pub fn import_settings(&self) -> Result<hospes_import::Settings, Error> {
        Ok(hospes_import::Settings {
            patient_scheme: self.default_scheme(Kind::Patient),
            practitioner_scheme: self.default_scheme(Kind::Practitioner),
            domains: self.access.domains.clone(),
            fhir: self.fhir.clone(),
            ..hospes_import::Settings::new(self.member.as_str(), self.zone()?)
        })
    }

    pub fn has(&self, role: Role) -> bool {
        self.roles.contains_key(&role)
    }

    pub fn role(&self, role: Role) -> Result<&RoleConfig, Error> {
        self.roles.get(&role).ok_or_else(|| Error::setup(format!("{} has no {role}", self.member)))
    }

    /// The roles that are on the card: those that other services call.
    pub(crate) fn published_roles(&self) -> impl Iterator<Item = (&Role, &RoleConfig)> {
        self.roles.iter().filter(|(role, _)| **role != Role::Gateway)
    }

    pub fn to_toml(&self) -> Result<String, Error> {
        let text = toml::to_string(self).map_err(Error::setup)?;
        Ok(format!("# After an edit, run `hospes doctor`, and restart `hospes serve`.\n{text}"))
    }

    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        let config: Self = read_toml(path, "the settings that the deployment guide lists")?;
        config.check().map_err(Error::in_file(path))?;
        Ok(config)
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let fault = |problem: String| Err(Error::Setup(problem));
        if self.format != FORMAT {
            return fault(format!("format {} is unknown; upgrade Hospes", self.format));
        }
        self.zone()?;
        self.postgresql.iter().try_for_each(ServerSettings::check)?;
        self.gateway.iter().try_for_each(|it| it.check(&self.member)).map_err(Error::setup)?;
        self.provider.iter().try_for_each(|it| it.check()).map_err(Error::setup)?;
        self.access.check().map_err(Error::setup)?;
        if let Some(why) = self.fhir.via.iter().find_map(|name| name.parse::<MemberName>().err()) {
            return fault(format!("fhir.via lists members' names: {why}"));
        }
        if self.roles.is_empty() || self.has(Role::Operator) {
            return fault(
                "a member's roles are some of idp, pdp, repository, mediator and gateway".into(),
            );
        }
        for (role, needs) in
            [(Role::Pdp, Role::Idp), (Role::Repository, Role::Pdp), (Role::Gateway, Role::Pdp)]
        {
            if self.has(role) && !self.has(needs) {
                return fault(format!("the role {role} needs the role {needs} at the same member"));
            }
        }
        let mut taken = BTreeSet::new();
        for (role, settings) in &self.roles {
            let RoleConfig { address, staff_port, .. } = settings;
            if matches!(role, Role::Idp | Role::Repository) != staff_port.is_some() {
                return fault(format!(
                    "{role}: only idp and repository have, and need, a staff_port"
                ));
            }
            let all = settings.addresses();
            if !all.contains(address) || all.len() != settings.replicas.len().max(1) {
                return fault(format!("{role}: `replicas` lists each replica once, {address} too"));
            }
            if address.host().parse().is_ok_and(|ip: IpAddr| ip.is_unspecified()) {
                return fault(format!(
                    "{role}: peers cannot reach {address}; name the host, and set `bind`"
                ));
            }
            for port in [address.port()].into_iter().chain(staff_port.map(NonZeroU16::get)) {
                if !taken.insert((address.host(), port)) {
                    return fault(format!("{role}: port {port} is in use twice; choose another"));
                }
            }
        }
        Ok(())
    }
}

impl Default for QueryConfig {
    fn default() -> Self {
        let millis = |count| NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN);
        Self { ask: Ask::All, peer_deadline_ms: millis(10_000), mediator_timeout_ms: millis(3000) }
    }
}

impl QueryConfig {
    pub(crate) fn peer_deadline(&self) -> Duration {
        Duration::from_millis(self.peer_deadline_ms.get().into())
    }

    pub(crate) fn mediator_timeout(&self) -> Duration {
        Duration::from_millis(self.mediator_timeout_ms.get().into())
    }
}

impl RoleConfig {
    /// One replica, with no staff port and no metrics.
    pub fn at(address: Address) -> Self {
        Self { address, replicas: Vec::new(), staff_port: None, bind: None, metrics: None }
    }

    /// Of each replica, in the order of the card.
    pub fn addresses(&self) -> Vec<Address> {
        let mut all = self.replicas.clone();
        all.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        all.dedup();
        if all.is_empty() { vec![self.address.clone()] } else { all }
    }

    /// Each replica's staff port is as far from its address's port as this one's is.
    pub(crate) fn staff_addresses(&self) -> Vec<Address> {
        let of = |replica: &Address| {
            let distance = self.staff_port?.get().wrapping_sub(self.address.port());
            Address::new(replica.host(), replica.port().wrapping_add(distance)).ok()
        };
        self.addresses().iter().filter_map(of).collect()
    }

    pub fn staff_address(&self) -> Option<Address> {
        Address::new(self.address.host(), self.staff_port?.get()).ok()
    }
}
