//! TLS 1.3 in which a certificate is judged by the directory, and by nothing else.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{ResolvesClientCert, Resumption};
use rustls::crypto::{CryptoProvider, aws_lc_rs, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, NoServerSessionStorage, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error as TlsError,
    PeerIncompatible, ServerConfig, SignatureScheme,
};
use webpki::KeyUsage;
use zeroize::Zeroizing;

use crate::{Directory, Error, ServiceName, Watched};

/// A service's certificate and key, which follow their file.
pub struct Identity(Watched<CertifiedKey>);

impl Identity {
    pub fn watch(path: PathBuf) -> Result<Self, Error> {
        Watched::new(vec![path.clone()], move |_| read_identity(&path)).map(Self)
    }

    /// One that is never on disk.
    pub fn from_pem(pem: &str) -> Result<Self, Error> {
        let identity = parse_identity(pem.as_bytes()).map_err(Error::Card)?;
        Watched::new(Vec::new(), move |_| Ok(identity.clone())).map(Self)
    }

    pub(crate) fn get(&self) -> Arc<CertifiedKey> {
        self.0.get()
    }
}

fn read_identity(path: &Path) -> Result<CertifiedKey, Error> {
    let pem = Zeroizing::new(std::fs::read(path).map_err(Error::in_file(path))?);
    parse_identity(&pem).map_err(Error::in_file(path))
}

fn parse_identity(pem: &[u8]) -> Result<CertifiedKey, String> {
    let parts =
        CertificateDer::from_pem_slice(pem).ok().zip(PrivateKeyDer::from_pem_slice(pem).ok());
    let (certificate, key) = parts.ok_or("expected a certificate and its key in PEM")?;
    CertifiedKey::from_der(vec![certificate], key, &provider()).map_err(|error| error.to_string())
}

/// With a directory, every client needs a certificate; without one, none is asked for.
pub(crate) fn server_config(
    identity: Arc<Identity>,
    clients: Option<Arc<Watched<Directory>>>,
) -> Result<ServerConfig, Error> {
    let builder =
        ServerConfig::builder_with_provider(provider()).with_protocol_versions(&[&TLS13])?;
    let builder = match clients {
        Some(directory) => builder.with_client_cert_verifier(Arc::new(AnyMember(directory))),
        None => builder.with_no_client_auth(),
    };
    let mut config = builder.with_cert_resolver(identity);
    config.alpn_protocols = vec![b"h2".into()];
    // A resumed session would skip the check of the certificate.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(config)
}

/// Accepts no server but `expected`.
pub fn client_config(
    identity: Option<Arc<Identity>>,
    directory: Arc<Directory>,
    expected: ServiceName,
) -> Result<ClientConfig, Error> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(OneService { directory, expected }));
    let mut config = match identity {
        Some(identity) => builder.with_client_cert_resolver(identity),
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![b"h2".into()];
    config.resumption = Resumption::disabled();
    Ok(config)
}

/// Accepts no certificate but the first in a PEM file.
pub(crate) fn pinned_config(certificate: &Path) -> Result<ClientConfig, Error> {
    let pinned = CertificateDer::from_pem_file(certificate).map_err(Error::in_file(certificate))?;
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pinned(pinned)))
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".into()];
    Ok(config)
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

struct AnyMember(Arc<Watched<Directory>>);

struct OneService {
    directory: Arc<Directory>,
    expected: ServiceName,
}

struct Pinned(CertificateDer<'static>);

/// The half that all verifiers share: proof that the other side holds its certificate's key.
macro_rules! verify_handshake_signatures {
    () => {
        verify_handshake_signatures!(vec![SignatureScheme::ECDSA_NISTP256_SHA256]);
    };
    ($schemes:expr) => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, TlsError> {
            Err(PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, TlsError> {
            let algorithms = provider().signature_verification_algorithms;
            verify_tls13_signature(message, certificate, signature, &algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            $schemes
        }
    };
}

impl ClientCertVerifier for AnyMember {
    /// Hints would tell a stranger who the members are.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, TlsError> {
        self.0.get().authenticate(certificate, KeyUsage::client_auth(), now)?;
        Ok(ClientCertVerified::assertion())
    }

    verify_handshake_signatures!();
}

impl ServerCertVerifier for OneService {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _host: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, TlsError> {
        if self.directory.authenticate(certificate, KeyUsage::server_auth(), now)? != self.expected
        {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    verify_handshake_signatures!();
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _host: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, TlsError> {
        if *certificate != self.0 {
            let why = "it shows another certificate than its file has; restart it after a renewal";
            return Err(TlsError::General(why.into()));
        }
        Ok(ServerCertVerified::assertion())
    }

    verify_handshake_signatures!(provider().signature_verification_algorithms.supported_schemes());
}

impl ResolvesServerCert for Identity {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.get())
    }
}

impl ResolvesClientCert for Identity {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        Some(self.get())
    }

    fn has_certs(&self) -> bool {
        true
    }
}

/// rustls asks for `Debug`, and none of these has anything to show.
macro_rules! debug_by_name {
    ($($type:ident),+) => {$(
        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(stringify!($type))
            }
        }
    )+};
}

debug_by_name!(Identity, AnyMember, OneService, Pinned);
