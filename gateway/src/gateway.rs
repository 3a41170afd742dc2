//! The routes, and what they share.

use std::sync::Arc;

use axum::Router;
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::Response;
use hospes_federation::ContextName;
use http::header::{CACHE_CONTROL, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use jiff::Timestamp;

use crate::caller::Caller;
use crate::{Backend, Error, Settings, SettingsError, authzen, fhir, grpc, refusals};

const CHALLENGE: &str = r#"Bearer realm="hospes", Basic realm="hospes""#;

pub struct Gateway {
    /// The member's main context.
    pub(crate) home: ContextName,
    pub(crate) url: String,
    pub(crate) started: Timestamp,
    pub(crate) settings: Settings,
    pub(crate) backend: Arc<dyn Backend>,
}

impl Gateway {
    /// `default_url` is the gateway's address unless the settings name another.
    pub fn new(
        home: ContextName,
        default_url: &str,
        settings: Settings,
        backend: Arc<dyn Backend>,
    ) -> Result<Self, SettingsError> {
        settings.check(home.member())?;
        let url = settings.url().unwrap_or(default_url).to_owned();
        Ok(Self { home, url, started: backend.now(), settings, backend })
    }

    /// They have no fallback, so any other router can be merged with them.
    pub fn routes(self) -> Result<Router, tonic_reflection::server::Error> {
        let gateway = Arc::new(self);
        let http = fhir::routes().merge(authzen::routes());
        let routes =
            http.route_layer(map_response(add_common_headers)).merge(grpc::routes(&gateway)?);
        let routes = routes.route_layer(from_fn_with_state(gateway.clone(), refusals::report));
        Ok(routes.with_state(gateway))
    }

    pub(crate) async fn authenticate(&self, request: &Parts) -> Result<Caller<'_>, Error> {
        Caller::authenticate(self, request).await
    }

    pub(crate) async fn admit_to_metadata(&self, request: &Parts) -> Result<(), Error> {
        match self.settings.open_metadata {
            true => Ok(()),
            false => self.authenticate(request).await.map(drop),
        }
    }
}

async fn add_common_headers(mut response: Response) -> Response {
    let challenge = response.status() == StatusCode::UNAUTHORIZED;
    let headers = response.headers_mut();
    // A cache of PIXm's answers would be a linking table.
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if challenge {
        headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static(CHALLENGE));
    }
    response
}
