//! A Bundle of calls, each of which succeeds or fails alone.

use std::collections::BTreeMap;

use http::StatusCode;
use serde_json::{Value, json};

use super::domain::Operation;
use super::mii::Call;
use super::outcome::Outcome;
use super::parameters::{self, Parameters};
use super::{Reply, Route, feed, pixm};
use crate::Error;
use crate::caller::Caller;
use crate::json::{self, Object};

/// An entry whose request fits a route.
struct Entry<'a> {
    route: Route,
    method: &'a str,
    query: &'a str,
    resource: Option<&'a Value>,
}

pub(super) async fn run(caller: &Caller<'_>, bundle: &Object) -> Result<Value, Outcome> {
    parameters::expect_type(bundle, "Bundle")?;
    if json::text(bundle.get("type"), "Bundle.type")? != "batch" {
        return Err(Outcome::unsupported(StatusCode::BAD_REQUEST, "Bundle.type must be batch"));
    }
    let entries = json::list(bundle.get("entry"), "Bundle.entry")?;
    Error::unless_within_batch(entries.len())?;

    let (mut answers, mut about_patients) = (BTreeMap::new(), Vec::new());
    let (mut groups, mut added) = (BTreeMap::<_, Vec<_>>::new(), 0_usize);
    for (position, entry) in entries.iter().enumerate() {
        let call = Entry::read(entry).and_then(|entry| match entry.route {
            Route::Mii(operation) => Call::read(operation, entry.resource()?).map(Some),
            _ => {
                about_patients.push((position, entry));
                Ok(None)
            }
        });
        match call {
            Ok(Some(call)) => {
                if let Operation::Multiple { count } = call.conversion.operation {
                    added = added.saturating_add(count as usize);
                }
                groups.entry(call.conversion).or_default().push((position, call));
            }
            Ok(None) => {}
            Err(outcome) => drop(answers.insert(position, Err(outcome))),
        }
    }
    Error::unless_within_batch(added)?;

    for (position, entry) in about_patients {
        answers.insert(position, entry.call(caller).await);
    }
    for (conversion, calls) in groups {
        let inputs: Vec<_> = calls.iter().map(|(_, call)| call.input).collect();
        let results = conversion.apply(caller, &inputs).await;
        let results = results.unwrap_or_else(|outcome| vec![Err(outcome); calls.len()]);
        for ((position, call), result) in calls.into_iter().zip(results) {
            let answer = result.and_then(|found| call.answer(caller.settings(), &found));
            answers.insert(position, answer.map(|resource| (StatusCode::OK, resource)));
        }
    }

    let entries: Vec<_> = answers.into_values().map(response_entry).collect();
    Ok(match entries.is_empty() {
        true => json!({"resourceType": "Bundle", "type": "batch-response"}),
        false => json!({"resourceType": "Bundle", "type": "batch-response", "entry": entries}),
    })
}

impl<'a> Entry<'a> {
    fn read(entry: &'a Value) -> Result<Self, Outcome> {
        let request = json::object(entry.get("request"), "entry.request")?;
        let url = json::text(request.get("url"), "request.url")?;
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        let route = Route::of(path)?;
        let method = json::text(request.get("method"), "request.method")?;
        route.require(method)?;
        Ok(Self { route, method, query, resource: entry.get("resource") })
    }

    async fn call(&self, caller: &Caller<'_>) -> Result<Reply, Outcome> {
        let query = parameters::from_query(self.query)?;
        match self.route {
            Route::Feed => feed::update(caller, &Parameters::of(&query)?, self.resource()?).await,
            Route::Pix => {
                let request = if self.method == "GET" { &query } else { self.resource()? };
                Ok((StatusCode::OK, pixm::query(caller, &Parameters::of(request)?).await?))
            }
            Route::Batch | Route::Mii(_) => {
                Err(Outcome::unsupported(StatusCode::BAD_REQUEST, "a batch cannot hold a batch"))
            }
        }
    }

    fn resource(&self) -> Result<&'a Object, Error> {
        json::object(self.resource, "entry.resource")
    }
}

/// MII's guide has an error as the entry's resource; FHIR clients look in `response.outcome`.
fn response_entry(answer: Result<Reply, Outcome>) -> Value {
    match answer {
        Ok((status, resource)) => {
            json!({"resource": resource, "response": {"status": status.to_string()}})
        }
        Err(outcome) => json!({
            "resource": outcome.resource(),
            "response": {"status": outcome.status.to_string(), "outcome": outcome.resource()},
        }),
    }
}
