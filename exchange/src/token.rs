//! JSON Web Tokens, signed with Ed25519 by a member's IdP for that member's services alone.

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use hospes_crypto::LocalId;
use hospes_federation::{Node, PublicKey, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenKey {
    /// In hexadecimal.
    pkcs8: Zeroizing<String>,
    public: PublicKey,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Claims<T> {
    iss: String,
    aud: String,
    /// The user's name.
    pub sub: String,
    pub exp: i64,
    #[serde(flatten)]
    pub private: T,
}

/// A session, which only the IdP accepts.
#[derive(Clone, Serialize, Deserialize)]
pub struct SessionClaims {
    /// A keyed tag of the password's hash or the provider, so that a change ends the session.
    pub credential: String,
    /// Of a session that the store keeps, and that can therefore end early.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
}

/// A token for one patient, which only the PDP accepts.
#[derive(Clone, Serialize, Deserialize)]
pub struct AccessClaims {
    /// Local IDs under every staged, active and retired key version that has room, the active first.
    pub doctor: Vec<String>,
    pub patient: Vec<String>,
    pub purpose: String,
    /// Empty unless the doctor overrules.
    pub overrule: String,
    /// The IdP's MAC over the IDs and the expiry. Empty if either ID cannot cross to a peer.
    #[serde(with = "hex")]
    pub proof: Vec<u8>,
}

impl AccessClaims {
    /// Whether the doctor's or the patient's value has more than 19 bytes.
    pub fn has_long_identifier(&self) -> bool {
        let ids = self.doctor.first().into_iter().chain(self.patient.first());
        ids.flat_map(|id| id.parse()).any(|id: LocalId| id.is_long())
    }
}

impl TokenKey {
    pub fn generate() -> Option<Self> {
        let pair = Ed25519KeyPair::generate().ok()?;
        let public = PublicKey(pair.public_key().as_ref().try_into().ok()?);
        Some(Self { pkcs8: hex::encode(pair.to_pkcs8().ok()?).into(), public })
    }

    pub fn public(&self) -> PublicKey {
        self.public
    }

    pub fn sign<T: Serialize>(&self, claims: &Claims<T>) -> Result<String, Refusal> {
        let header = Header { kid: Some(key_id(self.public)), ..Header::new(Algorithm::EdDSA) };
        let der = hex::decode(&*self.pkcs8).map(Zeroizing::new).ok();
        der.and_then(|der| {
            jsonwebtoken::encode(&header, claims, &EncodingKey::from_ed_der(&der)).ok()
        })
        .ok_or_else(|| Refusal::unavailable("the token key is unusable"))
    }
}

impl<T> Claims<T> {
    pub fn new(issuer: &Node, audience: Role, user: &str, expires: i64, private: T) -> Self {
        let service = |role| issuer.member().service(role).to_string();
        Self {
            iss: service(Role::Idp),
            aud: service(audience),
            sub: user.into(),
            exp: expires,
            private,
        }
    }
}

/// Accepts a token only if the member's own IdP signed it, for this very service, and it has not
/// expired by the service's clock.
pub fn verify<T: DeserializeOwned>(node: &Node, token: &str) -> Result<Claims<T>, Refusal> {
    let mut validation = Validation::new(Algorithm::EdDSA);
    validation.set_issuer(&[node.member().service(Role::Idp)]);
    validation.set_audience(&[node.name()]);
    validation.set_required_spec_claims(&["iss", "aud", "sub", "exp"]);
    // The library would ask the system's clock.
    validation.validate_exp = false;

    let directory = node.directory();
    let named = jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid);
    let key = directory.own().token_keys.iter().find(|&&key| Some(key_id(key)) == named);
    key.map(|key| DecodingKey::from_ed_der(&key.0))
        .and_then(|key| jsonwebtoken::decode::<Claims<T>>(token, &key, &validation).ok())
        .map(|token| token.claims)
        .filter(|claims| node.now().as_second() < claims.exp)
        .ok_or_else(|| {
            Refusal::new(
                ErrorReason::BadToken,
                "the token is not valid or has expired; sign in again",
            )
        })
}

fn key_id(key: PublicKey) -> String {
    hex::encode(&key.0[..8])
}
