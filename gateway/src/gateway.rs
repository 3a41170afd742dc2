//! The routes, and what they share.

use std::sync::Arc;

use axum::Router;
use axum::middleware::map_response;
use axum::response::Response;
use http::header::{CACHE_CONTROL, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use jiff::Timestamp;

use crate::caller::Caller;
use crate::{Backend, Context, Error, Settings, SettingsError, authzen, fhir};

const CHALLENGE: &str = r#"Bearer realm="hospes", Basic realm="hospes""#;

pub struct Gateway {
    /// The member's main context.
    pub(crate) home: Context,
    pub(crate) url: String,
    pub(crate) started: Timestamp,
    pub(crate) settings: Settings,
    backend: Arc<dyn Backend>,
}

impl Gateway {
    /// `default_url` is the gateway's address unless the settings name another.
    pub fn new(
        home: Context,
        default_url: &str,
        settings: Settings,
        backend: Arc<dyn Backend>,
    ) -> Result<Self, SettingsError> {
        settings.check(home.member())?;
        let url = settings.url.as_deref().unwrap_or(default_url).trim_end_matches('/').to_owned();
        Ok(Self { home, url, started: backend.now(), settings, backend })
    }

    /// They have no fallback, so any other router can be merged with them.
    pub fn routes(self) -> Router {
        let routes = fhir::routes().merge(authzen::routes());
        routes.route_layer(map_response(add_common_headers)).with_state(Arc::new(self))
    }

    pub(crate) async fn authenticate(&self, request: &Parts) -> Result<Caller<'_>, Error> {
        Caller::authenticate(self, self.backend.as_ref(), request).await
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
