//! Telling the member of refused calls: once a request, however many of its items were refused.

use std::sync::{Arc, OnceLock};

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use http::Extensions;

use crate::{Error, Gateway};

/// A request's first refusal, with the account's name if there is one.
#[derive(Clone, Default)]
pub(crate) struct Refusals(Arc<OnceLock<(Option<String>, Error)>>);

impl Refusals {
    pub(crate) fn of(request: &Extensions) -> Self {
        request.get().cloned().unwrap_or_default()
    }

    pub(crate) fn note(&self, account: Option<&str>, error: Error) -> Error {
        self.0.get_or_init(|| (account.map(String::from), error.clone()));
        error
    }
}

pub(crate) async fn report(
    State(gateway): State<Arc<Gateway>>,
    mut request: Request,
    next: Next,
) -> Response {
    let refusals = Refusals::default();
    request.extensions_mut().insert(refusals.clone());
    let response = next.run(request).await;
    if let Some((account, error)) = refusals.0.get() {
        gateway.backend.refused(account.as_deref(), error).await;
    }
    response
}
