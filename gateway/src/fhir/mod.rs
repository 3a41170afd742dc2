//! The FHIR R4 operations: PIXm and MII under one base, and gPAS under another, because gPAS and
//! MII each define a `$pseudonymize` of their own.

mod batch;
mod capability;
mod domain;
mod feed;
mod format;
mod gpas;
mod mii;
mod outcome;
mod parameters;
mod pixm;
mod systems;
mod xml;

use std::borrow::Cow;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::routing::any;
use http::StatusCode;
use http::header::ALLOW;
use http::request::Parts;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use self::domain::Operation;
use self::format::Format;
use self::outcome::Outcome;
use self::parameters::Parameters;
pub(crate) use self::systems::SystemSettings;
use crate::json::{self, Object};
use crate::{Error, Gateway};

/// A success's status and resource.
type Reply = (StatusCode, Value);

/// What is served under the main base.
#[derive(Clone, Copy)]
enum Route {
    Batch,
    Feed,
    Pix,
    Mii(Operation),
}

#[derive(Clone, Copy, PartialEq)]
enum Base {
    Main,
    Gpas,
}

impl Base {
    fn path(self) -> &'static str {
        match self {
            Self::Main => "/fhir",
            // Where gPAS has it, so that a client changes only the host.
            Self::Gpas => "/ttp-fhir/fhir/gpas",
        }
    }
}

/// One handler takes all that is under a base, so that no error there lacks an OperationOutcome.
pub(crate) fn routes() -> Router<Arc<Gateway>> {
    let mut routes = Router::new();
    for base in [Base::Main, Base::Gpas] {
        for rest in ["", "/", "/{*rest}"] {
            let handler = move |State(gateway), request| handle(gateway, base, request);
            routes = routes.route(&format!("{}{rest}", base.path()), any(handler));
        }
    }
    routes
}

/// For a request that is turned away before it is routed: nothing unless it is under a base.
pub(crate) fn refuse(request: &Parts, error: &Error) -> Option<Response> {
    [Base::Main, Base::Gpas].iter().find(|base| request.uri.path().starts_with(base.path()))?;
    let outcome = Outcome::from(error.clone());
    Some(Format::wanted(request).unwrap_or(Format::Json).reply(outcome.status, &outcome.resource()))
}

async fn handle(gateway: Arc<Gateway>, base: Base, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let (format, answer) = match Format::wanted(&head) {
        Ok(mut format) => {
            let answer = dispatch(&gateway, base, &head, body, &mut format).await;
            (format, answer)
        }
        Err(outcome) => (Format::Json, Err(outcome)),
    };
    match answer {
        Ok((status, resource)) => format.reply(status, &resource),
        Err(outcome) => {
            let allow = AppendHeaders(outcome.allow.map(|methods| (ALLOW, methods)));
            (allow, format.reply(outcome.status, &outcome.resource())).into_response()
        }
    }
}

async fn dispatch(
    gateway: &Gateway,
    base: Base,
    head: &Parts,
    body: Body,
    format: &mut Format,
) -> Result<Reply, Outcome> {
    let path = head.uri.path().strip_prefix(base.path()).unwrap_or_default();
    let (method, ok) = (head.method.as_str(), |resource| (StatusCode::OK, resource));
    if decoded(path) == "metadata" {
        gateway.admit_to_metadata(head).await?;
        require(method, "GET")?;
        return Ok(ok(capability::statement(gateway, base)));
    }
    let caller = gateway.authenticate(head).await?;
    if base == Base::Gpas {
        let operation = gpas::operation(&decoded(path))?;
        require(method, "POST")?;
        let request = resource(head, body).await?;
        return gpas::convert(&caller, operation, &Parameters::of(&request)?).await.map(ok);
    }
    let route = Route::of(path)?;
    route.require(method)?;
    let query = || parameters::from_query(head.uri.query().unwrap_or_default());
    let request = if method == "GET" { query()? } else { resource(head, body).await? };
    match route {
        Route::Batch => batch::run(&caller, &request).await.map(ok),
        Route::Feed => feed::update(&caller, &Parameters::of(&query()?)?, &request).await,
        Route::Pix => {
            let request = Parameters::of(&request)?;
            // The profile makes it a parameter of the operation, so it may be in the body.
            if method == "POST"
                && let Some(name) = request.optional("_format")?
            {
                *format = Format::of_parameter(name.value)?;
            }
            pixm::query(&caller, &request).await.map(ok)
        }
        Route::Mii(operation) => mii::single(&caller, operation, &request).await.map(ok),
    }
}

impl Route {
    fn of(path: &str) -> Result<Self, Outcome> {
        let path = decoded(path);
        let is_named = |(name, ..): &(&str, _, _)| path.strip_prefix('$') == Some(name);
        match (path.as_ref(), mii::OPERATIONS.into_iter().find(is_named)) {
            (_, Some((.., operation))) => Ok(Self::Mii(operation)),
            ("", _) => Ok(Self::Batch),
            ("Patient", _) => Ok(Self::Feed),
            ("Patient/$ihe-pix", _) => Ok(Self::Pix),
            _ => Err(Outcome::unsupported(
                StatusCode::NOT_FOUND,
                "this server has no such operation; its metadata lists those that it has",
            )),
        }
    }

    fn require(self, method: &str) -> Result<(), Outcome> {
        let allowed = match self {
            Self::Batch | Self::Mii(_) => "POST",
            Self::Feed => "PUT",
            Self::Pix => "GET, POST",
        };
        require(method, allowed)
    }
}

fn decoded(path: &str) -> Cow<'_, str> {
    percent_decode_str(path.trim_matches('/')).decode_utf8_lossy()
}

async fn resource(head: &Parts, body: Body) -> Result<Object, Outcome> {
    match Format::named(&json::media_type(&head.headers)) {
        Some(Format::Json) => Ok(json::read(body).await?),
        Some(Format::Xml) => Ok(xml::read(&json::bytes(body).await?)?),
        None => Err(Outcome::unsupported(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send Content-Type: application/fhir+json, or application/fhir+xml",
        )),
    }
}

fn require(method: &str, allowed: &'static str) -> Result<(), Outcome> {
    match allowed.split(", ").any(|it| it == method) {
        true => Ok(()),
        false => Err(Outcome::wrong_method(allowed)),
    }
}
