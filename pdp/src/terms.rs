//! A situation in the terms of `schema.cedarschema`.

use std::collections::HashSet;
use std::error::Error;

use cedar_policy::{Context, Entities, Entity, EntityUid, Request, RestrictedExpression};
use hospes_store::{Record, RecordLabels};
use jiff::SignedDuration;

use crate::AccessSettings;
use crate::care::{Sent, StayEnd};
use crate::situation::{Post, Situation};
use crate::will::Blocked;

pub(crate) type Fault = Box<dyn Error + Send + Sync>;

type Attribute = (String, RestrictedExpression);

/// What is decided on.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Record { record: &'a Record, open_to_delegator: bool },
    Peer(&'a str),
    Application(&'a str),
}

/// One asking of the policies: a request for each of the doctor's posts, in order.
pub(crate) struct Query {
    pub(crate) requests: Vec<Request>,
    pub(crate) entities: Entities,
}

/// Policies go by attributes, so the names in a request never vary.
pub(crate) struct Names {
    principal: EntityUid,
    /// Each an action and its resource.
    read: [EntityUid; 2],
    ask: [EntityUid; 2],
    use_application: [EntityUid; 2],
}

pub(crate) struct Terms<'a> {
    pub(crate) names: &'a Names,
    pub(crate) settings: &'a AccessSettings,
    pub(crate) situation: &'a Situation,
    /// Whether the doctor's exceptions show.
    pub(crate) exceptional: bool,
}

impl Names {
    pub(crate) fn new() -> Result<Self, Fault> {
        let pair = |action: &str, resource: &str| -> Result<_, Fault> {
            Ok([format!("Action::{action:?}").parse()?, format!("{resource}::\"asked\"").parse()?])
        };
        Ok(Self {
            principal: r#"Practitioner::"asking""#.parse()?,
            read: pair("read", "Record")?,
            ask: pair("ask", "Peer")?,
            use_application: pair("use", "Application")?,
        })
    }
}

impl Terms<'_> {
    pub(crate) fn query(&self, subject: Subject<'_>) -> Result<Query, Fault> {
        let Self { names, situation, .. } = self;
        let ([action, resource], attributes) = match subject {
            Subject::Record { record, open_to_delegator } => {
                (&names.read, self.record(record, open_to_delegator))
            }
            Subject::Peer(name) => {
                let blocked = block(situation.blocks_asking(name));
                (&names.ask, blocked.into_iter().chain([text("name", name)]).collect())
            }
            Subject::Application(name) => (&names.use_application, vec![text("name", name)]),
        };
        let entity = |name: &EntityUid, attributes: Vec<Attribute>| -> Result<_, Fault> {
            Ok(Entity::new(name.clone(), attributes.into_iter().collect(), HashSet::new())?)
        };
        let entities = [entity(&names.principal, self.principal())?, entity(resource, attributes)?];
        let request = |post| -> Result<_, Fault> {
            let (principal, context) = (names.principal.clone(), self.context(subject, post)?);
            Ok(Request::new(principal, action.clone(), resource.clone(), context, None)?)
        };
        Ok(Query {
            requests: situation.doctor.posts.iter().map(request).collect::<Result<_, _>>()?,
            entities: Entities::from_entities(entities, None)?,
        })
    }

    fn principal(&self) -> Vec<Attribute> {
        let Situation { occasion, doctor, .. } = self.situation;
        vec![
            text("member", occasion.origin.as_str()),
            set("roles", doctor.posts.iter().map(|post| &post.role)),
            set("users", doctor.users.iter()),
        ]
    }

    fn record(&self, record: &Record, open_to_delegator: bool) -> Vec<Attribute> {
        let Situation { care, will, .. } = self.situation;
        let RecordLabels { domain, treatment, department, discipline, category } = &record.labels;
        let involvement = care.treatments.get(treatment);
        let mut attributes = vec![
            text("domain", domain),
            flag("protected", !self.settings.unprotected_domains.contains(domain)),
            flag("treatedByPrincipal", involvement.is_some_and(|it| it.doctor)),
            set("treatingDepartments", involvement.iter().flat_map(|it| &it.departments)),
            flag("tasked", care.tasks.contains(treatment)),
            flag("openToDelegator", open_to_delegator),
            flag("underContract", care.is_under_contract(&record.labels)),
            flag("consented", will.consents_to_doctor(domain)),
            flag("sharedWithMember", will.consents_to_member(domain)),
        ];
        attributes.extend(block(self.situation.blocks_record(record)));
        attributes.extend(unless_empty("category", category));
        attributes.extend(unless_empty("department", department));
        attributes.extend(unless_empty("discipline", discipline));
        attributes
    }

    fn context(&self, subject: Subject<'_>, post: &Post) -> Result<Context, Fault> {
        let Situation { occasion, care, exceptions, .. } = self.situation;
        let mut context = vec![nested("post", self.post(post))?];
        if !matches!(subject, Subject::Application(_)) {
            context.push(text("purpose", &occasion.purpose));
            context
                .push(flag("overrule", self.exceptional && !exceptions.overrule_reason.is_empty()));
        }
        if let Subject::Record { record, .. } = subject {
            let emergency = exceptions.emergency_records.contains(&record.id);
            context.extend([
                nested("care", self.care(post, &record.labels.domain))?,
                flag("atHome", occasion.at_home()),
                flag("registered", care.registered),
                flag("consentRequired", self.settings.require_consent),
                flag("emergency", self.exceptional && emergency),
            ]);
            context
                .extend(unless_empty("opening", &exceptions.opening).filter(|_| self.exceptional));
        }
        Ok(Context::from_pairs(context)?)
    }

    fn post(&self, post: &Post) -> Vec<Attribute> {
        let Situation { occasion, care, .. } = self.situation;
        let since_stay = care.stay_at(post).map(|end| match end {
            StayEnd::At(end) => occasion.now.duration_since(end),
            StayEnd::Open => SignedDuration::ZERO,
        });
        let mut attributes = vec![
            flag("own", post.own),
            text("role", &post.role),
            set("attributes", post.attributes.iter()),
            flag("treatsAtSource", post.treats_at_source),
        ];
        attributes.extend(unless_empty("department", &post.department));
        attributes.extend(unless_empty("discipline", &post.discipline));
        attributes.extend(since_stay.map(|it| duration("sinceStay", it)));
        attributes
    }

    fn care(&self, post: &Post, domain: &str) -> Vec<Attribute> {
        let Situation { occasion, care, .. } = self.situation;
        let first = |all: &[Sent], in_domain: bool| {
            let theirs = all.iter().filter(|it| it.is_for(&post.department));
            theirs.filter(|it| !in_domain || it.domain == domain).map(|it| it.start).min()
        };
        let until = |name, in_domain| {
            first(&care.visits, in_domain).map(|it| duration(name, it.duration_since(occasion.now)))
        };
        let mut attributes = vec![
            flag("referred", first(&care.referrals, false).is_some()),
            flag("referredInDomain", first(&care.referrals, true).is_some()),
            flag("inTeam", care.team_domains().next().is_some()),
            flag("inTeamInDomain", care.team_domains().any(|it| it == domain)),
        ];
        attributes.extend(until("untilVisit", false));
        attributes.extend(until("untilVisitInDomain", true));
        attributes
    }
}

fn block(blocked: Blocked) -> [Attribute; 2] {
    [
        flag("blocked", blocked != Blocked::No),
        flag("blockYields", blocked == Blocked::ButForEmergencies),
    ]
}

fn flag(name: &str, value: bool) -> Attribute {
    (name.into(), RestrictedExpression::new_bool(value))
}

fn text(name: &str, value: &str) -> Attribute {
    (name.into(), RestrictedExpression::new_string(value.into()))
}

fn unless_empty(name: &str, value: &str) -> Option<Attribute> {
    (!value.is_empty()).then(|| text(name, value))
}

/// Never below zero.
fn duration(name: &str, value: SignedDuration) -> Attribute {
    (name.into(), RestrictedExpression::new_duration(format!("{}ms", value.as_millis().max(0))))
}

fn set<'a>(name: &str, values: impl Iterator<Item = &'a String>) -> Attribute {
    let values = values.cloned().map(RestrictedExpression::new_string);
    (name.into(), RestrictedExpression::new_set(values))
}

fn nested(name: &str, attributes: Vec<Attribute>) -> Result<Attribute, Fault> {
    Ok((name.into(), RestrictedExpression::new_record(attributes)?))
}
