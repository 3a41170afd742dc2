//! TLS to the server: whom to trust, what to show, and what to do about a refusal.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{AlertDescription, CertificateError, ClientConfig, InconsistentKeys, RootCertStore};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::options::{Options, fault};
use crate::Error;

pub(super) struct Tls {
    config: ClientConfig,
    /// The files of the client's certificate and its key.
    identity: Option<(PathBuf, PathBuf)>,
}

impl Tls {
    /// Relative paths start at `folder`. Unless `is_used`, the system's CAs are not loaded.
    pub(super) fn new(
        options: &Options,
        ca_file: Option<&Path>,
        folder: &Path,
        is_used: bool,
    ) -> Result<Self, Error> {
        let file = |name| options.get(name).map(|path| folder.join(path));
        let named = file("sslrootcert").filter(|_| options.get("sslrootcert") != Some("system"));
        let mut roots = RootCertStore::empty();
        for file in ca_file.map(|path| folder.join(path)).iter().chain(&named) {
            let certificates: Vec<CertificateDer<'_>> = read_all(file, "certificate")?;
            if roots.add_parsable_certificates(certificates).0 == 0 {
                return Err(unreadable(file, "certificate"));
            }
        }
        if roots.is_empty() && is_used {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .map_err(|error| fault(error.to_string()))?;
        let builder = match file("sslcrl") {
            None => builder.with_root_certificates(roots),
            Some(file) => {
                let lists: Vec<CertificateRevocationListDer<'_>> =
                    read_all(&file, "revocation list")?;
                let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider);
                let verifier = verifier.with_crls(lists).build();
                let unusable = |error| fault(format!("cannot use {}: {error}", file.display()));
                builder.with_webpki_verifier(verifier.map_err(unusable)?)
            }
        };
        let mut config = builder.with_no_client_auth();
        config.enable_sni = options.get("sslsni") != Some("0");
        if options.get("sslnegotiation") == Some("direct") {
            config.alpn_protocols = vec![b"postgresql".into()];
        }
        let certificate = file("sslcert").filter(|_| options.get("sslcertmode") != Some("disable"));
        let identity = certificate.map(|it| (it.clone(), file("sslkey").unwrap_or(it)));
        let tls = Self { config, identity };
        tls.connector().map(|_| tls)
    }

    /// Reads the client's certificate each time, so that a renewal needs no restart.
    pub(super) fn connector(&self) -> Result<MakeRustlsConnect, Error> {
        let mut config = self.config.clone();
        if let Some((certificate, key)) = &self.identity {
            let identity = read_identity(certificate, key, config.crypto_provider())?;
            config.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(identity));
        }
        Ok(MakeRustlsConnect::new(config))
    }
}

/// What to do, if a connection failed over a certificate or over TLS itself.
pub(super) fn remedy(error: &tokio_postgres::Error) -> Option<&'static str> {
    use CertificateError as Server;
    use rustls::Error::{AlertReceived, InvalidCertificate, PeerIncompatible};
    const CLIENT: &str = "name a client certificate with sslcert and sslkey in the URL: one that \
        has not expired, from a CA in the server's ssl_ca_file, with the user as its common name";
    if let Some(refusal) = error.as_db_error() {
        return refusal.message().contains("certificate").then_some(CLIENT);
    }
    let cause = error.source()?.downcast_ref::<std::io::Error>()?.get_ref()?;
    Some(match cause.downcast_ref()? {
        InvalidCertificate(Server::UnknownIssuer | Server::BadSignature) => {
            "name the CA that issued the server's certificate with --ca-file, ca_file or \
             sslrootcert, and have the server send any intermediate ones"
        }
        InvalidCertificate(Server::NotValidForName | Server::NotValidForNameContext { .. }) => {
            "the URL's host must be a subjectAltName of the server's certificate, and a common name \
             does not count; use that name, with hostaddr if it does not resolve, or reissue it"
        }
        InvalidCertificate(
            Server::Expired
            | Server::ExpiredContext { .. }
            | Server::NotValidYet
            | Server::NotValidYetContext { .. }
            | Server::Revoked,
        ) => "renew the server's certificate, or correct this host's clock",
        InvalidCertificate(Server::UnknownRevocationStatus) => {
            "sslcrl must have a list from each CA above the server's certificate"
        }
        InvalidCertificate(_) => {
            "give the server an X.509 v3 certificate that has its name as a subjectAltName and is \
             not itself a CA, as `openssl req -x509` makes it unless given \
             `-addext basicConstraints=CA:FALSE`"
        }
        PeerIncompatible(_) | AlertReceived(AlertDescription::ProtocolVersion) => {
            "have the server allow TLS 1.3"
        }
        AlertReceived(_) => CLIENT,
        _ => return None,
    })
}

fn read_identity(
    certificate: &Path,
    key_file: &Path,
    provider: &CryptoProvider,
) -> Result<CertifiedKey, Error> {
    let chain = read_all(certificate, "certificate")?;
    let key = PrivateKeyDer::from_pem_file(key_file).ok();
    let key = key.and_then(|key| provider.key_provider.load_private_key(key).ok());
    let key = key.ok_or_else(|| unreadable(key_file, "private key, unencrypted,"))?;
    let identity = CertifiedKey::new(chain, key);
    // Any other fault is the server's to find: it takes X.509 v1, which rustls cannot read.
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        let (key, certificate) = (key_file.display(), certificate.display());
        return Err(fault(format!(
            "{key} is not the key of the first certificate in {certificate}"
        )));
    }
    Ok(identity)
}

fn read_all<T: PemObject>(file: &Path, what: &str) -> Result<Vec<T>, Error> {
    let items = T::pem_file_iter(file).into_iter().flatten().map_while(Result::ok);
    Some(Vec::from_iter(items)).filter(|it| !it.is_empty()).ok_or_else(|| unreadable(file, what))
}

fn unreadable(file: &Path, what: &str) -> Error {
    fault(format!(
        "cannot read a PEM {what} from {}; in the URL and in hospes.toml, a relative path starts \
         at the member's folder",
        file.display()
    ))
}
