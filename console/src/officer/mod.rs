//! A privacy officer reviews exceptions, reads the log and its reports, and serves patients.

mod entry;
mod exceptions;
mod log;
mod outliers;
mod patient;
mod period;
mod queue;
mod wishes;

use axum::Router;
use axum::routing::{get, post};

pub(crate) fn routes() -> Router {
    Router::new()
        .route(queue::PATH, get(queue::show).post(queue::judge))
        .route(log::PATH, get(log::show).post(log::search))
        .route(exceptions::PATH, get(exceptions::show))
        .route(outliers::PATH, get(outliers::show))
        .route(patient::FIND, get(patient::find_form).post(patient::find))
        .route(patient::REPORT, get(patient::report).post(patient::narrow))
        .route(wishes::PATH, get(wishes::show).post(wishes::record))
        .route(wishes::END, post(wishes::end))
        .route(wishes::RESTORE, post(wishes::restore))
}
