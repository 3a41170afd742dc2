//! TLS 1.3 to the gateway, and the account's credential.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use http::Uri;
use hyper_util::rt::TokioIo;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::version::TLS13;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Status};

use crate::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// It has no `Debug`, which would show the secret.
#[derive(Clone, Copy)]
pub enum Credential<'a> {
    Token(&'a str),
    Certificate { certificate_pem: &'a [u8], key_pem: &'a [u8] },
}

/// Adds the account's token, if it has one, to each call.
#[derive(Clone)]
pub struct Bearer(Option<AsciiMetadataValue>);

pub(crate) fn channel(
    url: &str,
    ca_pem: &[u8],
    credential: Credential<'_>,
) -> Result<Channel, Error> {
    let bad_url = || Error::Setup("a URL such as https://host:port");
    let origin = url.parse().ok().filter(|uri: &Uri| uri.scheme_str() == Some("https"));
    let origin = origin.ok_or_else(bad_url)?;
    let host = origin.host().ok_or_else(bad_url)?;
    let address = format!("{host}:{}", origin.port_u16().unwrap_or(443));
    let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned());
    let name = name.map_err(|_| bad_url())?;
    let tls = TlsConnector::from(Arc::new(config(ca_pem, credential)?));

    // The connector does the TLS, so tonic is given the plain scheme to connect by.
    let endpoint = Endpoint::from_shared(format!("http://{address}")).map_err(|_| bad_url())?;
    let connector = tower::service_fn(move |_: Uri| {
        let (tls, name, address) = (tls.clone(), name.clone(), address.clone());
        async move {
            let tcp = TcpStream::connect(address).await?;
            tcp.set_nodelay(true)?;
            io::Result::Ok(TokioIo::new(tls.connect(name, tcp).await?))
        }
    });
    Ok(endpoint
        .origin(origin)
        .connect_timeout(CONNECT_TIMEOUT)
        .connect_with_connector_lazy(connector))
}

fn config(ca_pem: &[u8], credential: Credential<'_>) -> Result<ClientConfig, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(ca_pem, "the gateway's authority in PEM")?);
    let builder = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_protocol_versions(&[&TLS13])
        .map_err(|_| Error::Setup("support for TLS 1.3"))?
        .with_root_certificates(roots);
    let mut config = match credential {
        Credential::Token(_) => builder.with_no_client_auth(),
        Credential::Certificate { certificate_pem, key_pem } => {
            let chain = certificates(certificate_pem, "a client certificate in PEM")?;
            let key = PrivateKeyDer::from_pem_slice(key_pem).ok();
            key.and_then(|key| builder.with_client_auth_cert(chain, key).ok())
                .ok_or(Error::Setup("the certificate's own key, unencrypted and in PEM"))?
        }
    };
    config.alpn_protocols = vec![b"h2".into()];
    Ok(config)
}

fn certificates(pem: &[u8], what: &'static str) -> Result<Vec<CertificateDer<'static>>, Error> {
    let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    all.ok().filter(|all| !all.is_empty()).ok_or(Error::Setup(what))
}

impl Bearer {
    pub(crate) fn of(credential: Credential<'_>) -> Result<Self, Error> {
        let Credential::Token(token) = credential else { return Ok(Self(None)) };
        let header = format!("Bearer {}", token.trim()).parse::<AsciiMetadataValue>();
        let mut header = header.map_err(|_| Error::Setup("a token from `hospes account add`"))?;
        header.set_sensitive(true);
        Ok(Self(Some(header)))
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}
