//! What a calling system proves itself with.

use data_encoding::{BASE64, HEXLOWER};
use http::header::AUTHORIZATION;
use http::request::Parts;
use jiff::Timestamp;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use secrecy::SecretString;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

/// Lets secret scanners and people recognise a token.
const TOKEN_PREFIX: &str = "hospes_";

/// The digest of a token or of a client certificate, which is all that a member keeps of either.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Credential([u8; 32]);

impl Credential {
    /// Makes a bearer token. With 256 random bits it needs no slow hash.
    pub fn new_token() -> Result<(SecretString, Self), getrandom::Error> {
        let mut random = Zeroizing::new([0; 32]);
        getrandom::fill(random.as_mut())?;
        let token = format!("{TOKEN_PREFIX}{}", HEXLOWER.encode(random.as_ref()));
        let credential = Self::of_token(token.as_bytes());
        Ok((token.into(), credential))
    }

    pub fn of_certificate(der: &[u8]) -> Self {
        Self::labelled("certificate:", der)
    }

    /// The first certificate of a PEM or DER file, and when it expires.
    pub fn read_certificate(file: &[u8]) -> Option<(Self, Timestamp)> {
        // Windows editors put a byte-order mark before it.
        let file = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file);
        let der = CertificateDer::from_pem_slice(file).unwrap_or_else(|_| file.into());
        let (rest, certificate) = x509_parser::parse_x509_certificate(&der).ok()?;
        // A certificate that never expires names a second past the last that a timestamp holds.
        let not_after = Timestamp::from_second(certificate.validity().not_after.timestamp());
        rest.is_empty().then(|| (Self::of_certificate(&der), not_after.unwrap_or(Timestamp::MAX)))
    }

    pub fn digest(&self) -> &[u8; 32] {
        &self.0
    }

    /// An `Authorization` header, even a malformed one, takes precedence over a certificate, so
    /// that a call never runs under another account than the one it asked for.
    pub(crate) fn presented(request: &Parts) -> Option<Self> {
        let mut headers = request.headers.get_all(AUTHORIZATION).iter();
        match (headers.next(), headers.next()) {
            (None, _) => request.extensions.get().copied(),
            (Some(header), None) => Self::of_header(header.to_str().ok()?),
            (Some(_), Some(_)) => None,
        }
    }

    fn of_header(header: &str) -> Option<Self> {
        let (scheme, value) = header.split_once(' ')?;
        let value = value.trim().as_bytes();
        if scheme.eq_ignore_ascii_case("bearer") {
            return Some(Self::of_token(value));
        }
        // Pseudonymisation clients that cannot send a fixed bearer token can send a password.
        let pair = scheme.eq_ignore_ascii_case("basic").then(|| BASE64.decode(value))?.ok()?;
        Zeroizing::new(pair).splitn(2, |byte| *byte == b':').nth(1).map(Self::of_token)
    }

    fn of_token(token: &[u8]) -> Self {
        Self::labelled("token:", token)
    }

    /// A certificate is public. The label keeps its bytes from passing for a token.
    fn labelled(label: &str, bytes: &[u8]) -> Self {
        Self(Sha256::new().chain_update(label).chain_update(bytes).finalize().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn presented(headers: &[&str], certificate: Option<Credential>) -> Option<Credential> {
        let mut request = http::Request::builder();
        for header in headers {
            request = request.header(AUTHORIZATION, *header);
        }
        if let Some(certificate) = certificate {
            request = request.extension(certificate);
        }
        Credential::presented(&request.body(()).unwrap().into_parts().0)
    }

    #[test]
    fn a_certificate_sent_as_a_password_is_not_that_certificate() {
        let header = format!("Basic {}", BASE64.encode(b"lab:der"));
        assert!(presented(&[&header], None) == Some(Credential::of_token(b"der")));
        assert!(presented(&[&header], None) != Some(Credential::of_certificate(b"der")));
    }

    #[test]
    fn a_bad_header_does_not_fall_back_to_the_certificate() {
        let certificate = Some(Credential::of_certificate(b"der"));
        assert!(presented(&[], certificate) == certificate);
        for headers in [&["Bearer"][..], &["Digest x"], &["Basic !"], &["Bearer a", "Bearer b"]] {
            assert!(presented(headers, certificate).is_none(), "{headers:?}");
        }
    }
}
