//! Putting a situation to Cedar, in the terms of `schema.cedarschema`.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::error::Error;
use std::sync::Arc;

use cedar_policy::{
    Authorizer, Context, Decision, Entities, Entity, EntityUid, Request, RestrictedExpression,
};
use hospes_store::RecordLabels;

use crate::Policy;
use crate::situation::{Asking, Involvement, Post, Situation, StayEnd};

pub(crate) type Fault = Box<dyn Error + Send + Sync>;

type Attribute = (String, RestrictedExpression);

/// Closed, unless it has rules.
#[derive(Default)]
pub(crate) struct Verdict {
    pub(crate) rules: Vec<String>,
    /// No ordinary rule opened the record.
    pub(crate) exception: bool,
}

/// The three names of every request. Policies go by attributes, so these never vary.
pub(crate) struct Names {
    principal: EntityUid,
    action: EntityUid,
    resource: EntityUid,
}

/// All that a policy can tell one record from another by.
#[derive(PartialEq, Eq, Hash)]
struct Likeness<'a> {
    domain: &'a str,
    optional: [(&'static str, &'a str); 3],
    treatment: Option<&'a Involvement>,
}

impl Names {
    pub(crate) fn new() -> Result<Self, Fault> {
        Ok(Self {
            principal: r#"Practitioner::"asking""#.parse()?,
            action: r#"Action::"read""#.parse()?,
            resource: r#"Record::"asked for""#.parse()?,
        })
    }
}

impl Policy {
    /// A verdict for each record, in order. Records that look alike are judged once.
    pub(crate) fn judge<'a>(
        &self,
        asking: &Asking,
        situation: &'a Situation,
        records: impl Iterator<Item = &'a RecordLabels>,
    ) -> Result<Vec<Arc<Verdict>>, Fault> {
        let principal = self.principal(asking, situation)?;
        let requests = |overrule| -> Result<Vec<Request>, Fault> {
            let posts = situation.posts.iter();
            posts.map(|post| self.request(asking, situation, post, overrule)).collect()
        };
        let ordinary = requests(false)?;
        let overruling =
            if situation.overrule_reason.is_empty() { vec![] } else { requests(true)? };

        let mut judged = HashMap::<Likeness<'_>, Arc<Verdict>>::new();
        let judge = |labels: &'a RecordLabels| {
            let likeness = Likeness::of(labels, situation);
            if let Some(verdict) = judged.get(&likeness) {
                return Ok(verdict.clone());
            }
            let entities =
                Entities::from_entities([principal.clone(), self.resource(&likeness)?], None)?;
            let mut verdict = Verdict { rules: self.ask(&ordinary, &entities)?, exception: false };
            if verdict.rules.is_empty() {
                verdict = Verdict { rules: self.ask(&overruling, &entities)?, exception: true };
            }
            Ok(judged.entry(likeness).or_insert(Arc::new(verdict)).clone())
        };
        records.map(judge).collect()
    }

    /// The rules that permit any of the requests, unless one of them is forbidden.
    fn ask(&self, requests: &[Request], entities: &Entities) -> Result<Vec<String>, Fault> {
        let (mut rules, mut forbidden) = (BTreeSet::new(), false);
        for request in requests {
            let answer = Authorizer::new().is_authorized(request, &self.set, entities);
            // Cedar skips a policy that fails, even a forbid, and may then allow.
            if let Some(error) = answer.diagnostics().errors().next() {
                return Err(error.clone().into());
            }
            let mut reasons = answer.diagnostics().reason();
            match answer.decision() {
                Decision::Allow => rules.extend(reasons.filter_map(|id| self.rules.get(id))),
                Decision::Deny => forbidden |= reasons.next().is_some(),
            }
        }
        Ok(if forbidden { Vec::new() } else { rules.into_iter().cloned().collect() })
    }

    fn principal(&self, asking: &Asking, situation: &Situation) -> Result<Entity, Fault> {
        let roles = set("roles", situation.posts.iter().map(|post| &post.role));
        let attributes = [text("member", asking.origin.as_str()), roles];
        Ok(Entity::new(self.names.principal.clone(), attributes.into(), HashSet::new())?)
    }

    fn resource(&self, likeness: &Likeness<'_>) -> Result<Entity, Fault> {
        let Likeness { domain, optional, treatment } = likeness;
        let always = [
            text("domain", domain),
            flag("treatedByPrincipal", treatment.is_some_and(|treatment| treatment.doctor)),
            set("treatingDepartments", treatment.iter().flat_map(|it| &it.departments)),
        ];
        let attributes = always.into_iter().chain(unless_empty(optional)).collect();
        Ok(Entity::new(self.names.resource.clone(), attributes, HashSet::new())?)
    }

    fn request(
        &self,
        asking: &Asking,
        situation: &Situation,
        post: &Post,
        overrule: bool,
    ) -> Result<Request, Fault> {
        let since_stay = situation.stays.get(&post.department).map(|end| {
            let millis = match end {
                StayEnd::At(end) => asking.now.duration_since(*end).as_millis().max(0),
                StayEnd::Open => 0,
            };
            ("sinceStay".into(), RestrictedExpression::new_duration(format!("{millis}ms")))
        });
        let optional = [("department", post.department.as_str()), ("discipline", &post.discipline)];
        let always = [flag("own", post.own), text("role", &post.role)];
        let post = always.into_iter().chain(unless_empty(&optional)).chain(since_stay);
        let context = Context::from_pairs([
            ("post".into(), RestrictedExpression::new_record(post)?),
            flag("atHome", asking.at_home),
            flag("registered", situation.registered),
            text("purpose", &situation.purpose),
            flag("overrule", overrule),
        ])?;
        let Names { principal, action, resource } = &self.names;
        Ok(Request::new(principal.clone(), action.clone(), resource.clone(), context, None)?)
    }
}

impl<'a> Likeness<'a> {
    fn of(labels: &'a RecordLabels, situation: &'a Situation) -> Self {
        let RecordLabels { domain, treatment, department, discipline, category } = labels;
        let optional = [
            ("category", category.as_str()),
            ("department", department),
            ("discipline", discipline),
        ];
        Self { domain, optional, treatment: situation.treatments.get(treatment) }
    }
}

fn flag(name: &str, value: bool) -> Attribute {
    (name.into(), RestrictedExpression::new_bool(value))
}

fn text(name: &str, value: &str) -> Attribute {
    (name.into(), RestrictedExpression::new_string(value.into()))
}

fn set<'a>(name: &str, values: impl Iterator<Item = &'a String>) -> Attribute {
    (
        name.into(),
        RestrictedExpression::new_set(values.cloned().map(RestrictedExpression::new_string)),
    )
}

fn unless_empty(texts: &[(&str, &str)]) -> impl Iterator<Item = Attribute> {
    texts.iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| text(name, value))
}
