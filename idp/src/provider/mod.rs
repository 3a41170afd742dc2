//! The hospital's OpenID Connect provider: the code flow, with PKCE. The IdP redeems the code and
//! checks the ID token itself, so the console that carries the code can name no user.

mod attempt;
mod id_token;
mod settings;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use data_encoding::BASE64;
use hospes_crypto::MacKey;
use hospes_federation::Clock;
use hospes_proto::Refusal;
use hospes_proto::v1::{BeginProviderSignInResponse, ErrorReason, FinishProviderSignInRequest};
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::{Request, request};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::{ClientConfig, RootCertStore};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;
use zeroize::Zeroizing;

use attempt::Attempt;
use id_token::Expected;
pub use settings::ProviderSettings;
use settings::protected_url;

const PATIENCE: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: usize = 1 << 20;
const METADATA_LIFETIME: Duration = Duration::from_secs(10 * 60);

#[derive(Debug)]
pub struct Provider {
    settings: ProviderSettings,
    secret_file: PathBuf,
    redirect_uri: String,
    http: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    metadata: Mutex<Option<(Instant, Arc<Metadata>)>>,
}

#[derive(Debug, Deserialize)]
struct Metadata {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
}

#[derive(Deserialize)]
struct Tokens {
    id_token: Zeroizing<String>,
}

impl Provider {
    /// It trusts the system's certificate authorities, and calls nobody until a user signs in.
    pub fn new(
        settings: ProviderSettings,
        home: &Path,
        redirect_uri: String,
    ) -> Result<Self, Refusal> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let tls = ClientConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()
            .map_err(trouble)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http();
        let http = Client::builder(TokioExecutor::new()).build(connector.enable_http1().build());
        let secret_file = home.join(&settings.client_secret_file);
        let provider = Self { settings, secret_file, redirect_uri, http, metadata: None.into() };
        provider.client_secret().map(|_| provider)
    }

    pub(crate) fn issuer(&self) -> &str {
        &self.settings.issuer
    }

    pub(crate) async fn begin(&self, key: &MacKey) -> Result<BeginProviderSignInResponse, Refusal> {
        // The provider keeps real time, whatever a demo's clock says.
        let attempt = Attempt::begin(key, Clock::REAL.now());
        let challenge = attempt.challenge();
        let mut fields = vec![
            ("response_type", "code"),
            ("client_id", &self.settings.client_id),
            ("redirect_uri", &self.redirect_uri),
            ("scope", self.settings.scope()),
            ("state", &attempt.state),
            ("nonce", &attempt.nonce),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ];
        if self.settings.reauthenticate {
            // A user can take `prompt` out of the address; `max_age` gets us a time to check.
            fields.extend([("prompt", "login"), ("max_age", "1")]);
        }
        let endpoint = &self.metadata().await?.authorization_endpoint;
        let joint = if endpoint.contains('?') { '&' } else { '?' };
        let url = format!("{endpoint}{joint}{}", form(&fields));
        Ok(BeginProviderSignInResponse { url, attempt: attempt.name })
    }

    /// The user whom the provider vouches for.
    pub(crate) async fn finish(
        &self,
        ring: &crate::Keyring,
        reply: &FinishProviderSignInRequest,
    ) -> Result<String, Refusal> {
        let failed = |why: &str| Refusal::new(ErrorReason::SignInFailed, why);
        let resume = |key| Attempt::resume(key, &reply.attempt, &reply.state, Clock::REAL.now());
        let attempt = ring.own_keys().find_map(resume);
        let attempt = attempt.ok_or_else(|| {
            failed("this sign-in took too long, or began in another browser; try again")
        })?;
        let metadata = self.metadata().await?;
        let body = form(&[
            ("grant_type", "authorization_code"),
            ("code", &reply.code),
            ("redirect_uri", &self.redirect_uri),
            ("code_verifier", &attempt.verifier),
        ]);
        let redeem = Request::post(&metadata.token_endpoint)
            .header(AUTHORIZATION, self.basic_credential()?.as_str())
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        let Tokens { id_token } = self.call(redeem, body, "redeeming the code").await?;
        // Fetched each time, so that a key which the provider has withdrawn counts no more.
        let keys = self.call(Request::get(&metadata.jwks_uri), String::new(), "its keys").await?;

        let (settings, now) = (&self.settings, Clock::REAL.now());
        let expected = Expected { settings, nonce: &attempt.nonce, began: attempt.began, now };
        expected.user(&id_token, &keys).map_err(|why| {
            tracing::warn!(why, "an ID token was refused");
            failed(&format!("the provider's token was refused: {why}"))
        })
    }

    async fn metadata(&self) -> Result<Arc<Metadata>, Refusal> {
        let known = self.metadata.lock().await.clone();
        if let Some((_, metadata)) = known.filter(|(read, _)| read.elapsed() < METADATA_LIFETIME) {
            return Ok(metadata);
        }
        let issuer = self.issuer().trim_end_matches('/');
        let request = Request::get(format!("{issuer}/.well-known/openid-configuration"));
        let metadata: Arc<Metadata> =
            Arc::new(self.call(request, String::new(), "discovery").await?);
        let Metadata { issuer, authorization_endpoint, token_endpoint, jwks_uri } = &*metadata;
        if issuer != self.issuer() {
            return Err(trouble(format!("it calls itself {issuer:?}; check provider.issuer")));
        }
        let endpoints = [authorization_endpoint, token_endpoint, jwks_uri];
        // Or a provider elsewhere could have this host call its own loopback.
        let is_downgrade = |url: &str| !url.starts_with("https:") && issuer.starts_with("https:");
        if endpoints.iter().any(|it| protected_url(it).is_none() || is_downgrade(it)) {
            return Err(trouble("it names an endpoint that is not https"));
        }
        *self.metadata.lock().await = Some((Instant::now(), metadata.clone()));
        Ok(metadata)
    }

    /// Follows no redirect. An error quotes nothing of the reply, which may hold a token.
    async fn call<T: DeserializeOwned>(
        &self,
        request: request::Builder,
        body: String,
        step: &str,
    ) -> Result<T, Refusal> {
        let exchange = async {
            let request = request.header(ACCEPT, "application/json").body(body.into())?;
            let reply = self.http.request(request).await?;
            if !reply.status().is_success() {
                return Err(format!("it answered {}", reply.status()).into());
            }
            let bytes = Limited::new(reply.into_body(), MAX_REPLY_BYTES).collect().await?;
            let read = serde_json::from_slice(&bytes.to_bytes());
            read.map_err(|_| "its answer is not that of an OpenID Connect provider".into())
        };
        let result: Result<T, Box<dyn std::error::Error + Send + Sync>> =
            tokio::time::timeout(PATIENCE, exchange).await.unwrap_or_else(|late| Err(late.into()));
        result.map_err(|error| {
            let causes = std::iter::successors(error.source(), |&cause| cause.source());
            let cause = causes.last().map_or_else(|| error.to_string(), ToString::to_string);
            trouble(format!("{step}: {cause}"))
        })
    }

    /// RFC 6749, section 2.3.1.
    fn basic_credential(&self) -> Result<Zeroizing<String>, Refusal> {
        let encode = |it: &str| form_urlencoded::byte_serialize(it.as_bytes()).collect::<String>();
        let (id, secret) = (encode(&self.settings.client_id), self.client_secret()?);
        let pair = Zeroizing::new(format!("{id}:{}", encode(secret.trim())));
        Ok(format!("Basic {}", BASE64.encode(pair.as_bytes())).into())
    }

    /// Read at each use, so that a new secret needs no restart.
    fn client_secret(&self) -> Result<Zeroizing<String>, Refusal> {
        std::fs::read_to_string(&self.secret_file).map(Zeroizing::new).map_err(|cause| {
            Refusal::unavailable(format!("cannot read provider.client_secret_file: {cause}"))
        })
    }
}

fn form(fields: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

fn trouble(cause: impl Display) -> Refusal {
    tracing::warn!(%cause, "the OpenID Connect provider failed");
    Refusal::unavailable(format!("the sign-in provider failed: {cause}"))
}
