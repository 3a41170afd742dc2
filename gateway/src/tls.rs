//! TLS towards other systems, whose certificates come from authorities that we do not know.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{self, WebPkiSupportedAlgorithms, aws_lc_rs};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::ResolvesServerCert;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme};

use crate::settings::{OwnCertificate, Settings};

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("{} is not a readable PEM file with {holding}", path.display())]
    Unreadable { path: PathBuf, holding: &'static str, source: pem::Error },
    #[error(
        "the gateway's certificate cannot be used; it must come first in its file and match the private key"
    )]
    Unusable(#[from] rustls::Error),
}

pub(crate) fn server_config(
    certificate: Arc<dyn ResolvesServerCert>,
    ask_for_certificates: bool,
) -> Result<ServerConfig, TlsError> {
    let provider = aws_lc_rs::default_provider();
    let verifier = KeyHolder(provider.signature_verification_algorithms);
    let builder = ServerConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[&rustls::version::TLS13])?;
    let builder = match ask_for_certificates {
        true => builder.with_client_cert_verifier(Arc::new(verifier)),
        false => builder.with_no_client_auth(),
    };
    let mut config = builder.with_cert_resolver(certificate);
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

impl Settings {
    /// Fails if the hospital's own certificate is named, and cannot be used.
    pub fn check_certificate(&self, home: &Path) -> Result<(), TlsError> {
        self.tls.iter().try_for_each(|own| own.load(home).map(drop))
    }
}

impl OwnCertificate {
    pub(crate) fn load(&self, home: &Path) -> Result<Arc<dyn ResolvesServerCert>, TlsError> {
        let unreadable =
            |path: PathBuf, holding| move |source| TlsError::Unreadable { path, holding, source };
        let path = home.join(&self.certificate);
        let chain = CertificateDer::pem_file_iter(&path)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .and_then(
                |chain| if chain.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(chain) },
            )
            .map_err(unreadable(path, "a certificate chain"))?;
        let path = home.join(&self.private_key);
        let key = PrivateKeyDer::from_pem_file(&path)
            .map_err(unreadable(path, "an unencrypted private key"))?;
        let certified = CertifiedKey::from_der(chain, key, &aws_lc_rs::default_provider())?;
        Ok(Arc::new(SingleCertAndKey::from(certified)))
    }
}

/// Checks only that a client holds its certificate's key. That opens nothing by itself: an account
/// names one exact certificate, and every request looks for that account.
#[derive(Debug)]
struct KeyHolder(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for KeyHolder {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
