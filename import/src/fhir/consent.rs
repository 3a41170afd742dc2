//! The blocks and consents that a Consent stands for.
//!
//! Rows cannot say all that a provision can. So a denial may come out wider than it was written,
//! and a permission that would come out wider is left out.

use hospes_store::EVERY_PEER;
use serde_json::Value;

use super::directory::Directory;
use super::element::{Element, first_day, last_day};
use super::reference::Target;
use super::rows::ALWAYS;
use super::security::Domain;
use crate::cells::{Entry, Fault};
use crate::form::{BLOCKS, CONSENTS};

/// The system of an identifier whose value is a member's name.
const MEMBER_SYSTEM: &str = "urn:hospes:member";
/// The elements that narrow a provision, beside its period and its purpose.
const NARROWING: [&str; 6] = ["actor", "securityLabel", "data", "class", "code", "dataPeriod"];

/// A column and its value. The empty one narrows nothing.
type Cell = (&'static str, String);

/// A provision, and then each one that it is nested in.
#[derive(Clone)]
struct Nested<'a>(Vec<&'a Value>);

struct Rows<'a> {
    directory: &'a Directory<'a>,
    patient: String,
    /// Lets a later edition of the resource replace all of an earlier one's rows.
    key: String,
    blocks: Vec<Entry>,
    consents: Vec<Entry>,
}

pub(super) fn rows(directory: &Directory, consent: &Value) -> Result<Vec<Entry>, Fault> {
    let scopes = codes(consent.each("scope"));
    if !scopes.is_empty() && !scopes.contains(&"patient-privacy") {
        return Ok(Vec::new());
    }
    let (patient, _) = (directory.person("Patient", ("patient", consent.at("patient")))?)
        .ok_or_else(|| Fault::new("patient", "this refers to no Patient"))?;
    let key = directory.stored_id(consent)?;
    let mut rows = Rows { directory, patient, key, blocks: Vec::new(), consents: Vec::new() };
    match consent.text("status") {
        "active" => rows.add_all(consent)?,
        "draft" | "proposed" | "rejected" | "inactive" | "entered-in-error" => {}
        _ => return Err(Fault::new("status", "expected the status of an R4 Consent")),
    }
    let Rows { patient, key, blocks, consents, .. } = rows;
    let or_withdrawn = |(form, rows): (_, Vec<Entry>)| {
        let cells = [("patient", &*patient), ("key", &key), ("start", ALWAYS), ("member", "*")];
        let withdrawal = || vec![Entry { withdrawn: true, ..Entry::named(form, &cells) }];
        if rows.is_empty() { withdrawal() } else { rows }
    };
    Ok([(&BLOCKS, blocks), (&CONSENTS, consents)].into_iter().flat_map(or_withdrawn).collect())
}

impl Rows<'_> {
    fn add_all(&mut self, consent: &Value) -> Result<(), Fault> {
        let root = consent.at("provision");
        let policy = codes(consent.each("policyRule"));
        let opts = |way: &str| policy.iter().any(|code| code.starts_with(way));
        let narrowed = NARROWING.iter().any(|name| root.get(name).is_some());
        let base = match root.text("type") {
            "" if narrowed || root.is_array() => return Err(untyped()),
            "" if opts("OPTOUT") => "deny",
            "" if policy.contains(&"OPTIN") => "permit",
            "" if root.get("provision").is_none() => return Err(untyped()),
            stated => stated,
        };
        if opts("OPTOUT") && (narrowed || base == "permit") {
            self.deny(&Nested(vec![&serde_json::json!({ "period": root.at("period") })]))?;
        }
        self.add(base, &Nested(vec![root]))
    }

    fn add(&mut self, kind: &str, provision: &Nested<'_>) -> Result<(), Fault> {
        let actions = codes(provision.nearest("action"));
        let reads = |action: &&str| !matches!(*action, "collect" | "correct");
        match kind {
            "permit" | "deny" if !actions.is_empty() && !actions.iter().any(reads) => {}
            "permit" => self.permit(provision)?,
            "deny" => self.deny(provision)?,
            "" if provision.0.len() == 1 => {}
            _ => return Err(untyped()),
        }
        for inner in provision.inner() {
            self.add(inner.text("type"), &Nested([&[inner], &*provision.0].concat()))?;
        }
        Ok(())
    }

    fn deny(&mut self, provision: &Nested<'_>) -> Result<(), Fault> {
        let (mut whom, mut what) = (Vec::<Cell>::new(), Vec::<Cell>::new());
        let recipients = provision.recipients();
        for reference in &recipients {
            whom.extend(self.blocked(reference)?);
        }
        for label in provision.nearest("securityLabel") {
            let domain = Domain::of_label(label);
            what.push(("domain", domain.name().into()));
            // A record with such a label and a psychiatric one is psychiatric.
            if domain == Domain::Restricted {
                what.push(("domain", Domain::Psychiatric.name().into()));
            }
        }
        for data in provision.nearest("data") {
            let record = self.directory.record_id(data.at("reference"));
            let record = record.filter(|_| data.text("meaning") == "instance");
            let why = "only the instance of a clinical resource can be blocked; list each one";
            what.push(("record", record.ok_or_else(|| Fault::new("data", why))?));
        }
        let of_some_data = ["class", "code", "dataPeriod"]
            .into_iter()
            .any(|name| !provision.nearest(name).is_empty())
            || provision.nearest("actor").iter().any(|actor| has_role(actor, "AUT"));
        if of_some_data && recipients.is_empty() && what.is_empty() {
            let why = "a denial by class, code, period or author cannot be kept from the member's own \
                       staff; name the records in `data`, or a `securityLabel`";
            return Err(Fault::new("provision", why));
        }
        if recipients.is_empty() {
            whom.push(("member", if what.is_empty() { EVERY_PEER } else { "" }.into()));
        }
        let yields = if provision.inner().iter().any(excepts_emergencies) { "yes" } else { "no" };
        for cells in self.combine(provision, &whom, &what) {
            let cells = cells.iter().map(|(column, text)| (*column, text.as_str()));
            let cells: Vec<_> = cells.chain([("emergency", yields)]).collect();
            self.blocks.push(Entry::named(&BLOCKS, &cells));
        }
        Ok(())
    }

    fn permit(&mut self, provision: &Nested<'_>) -> Result<(), Fault> {
        let purposes = provision.nearest("purpose");
        let for_care = purposes.is_empty() || purposes.iter().any(|it| it.text("code") == "TREAT");
        let unsaid = ["data", "class", "code", "dataPeriod"].map(|name| provision.nearest(name));
        let by_author = provision.nearest("actor").iter().any(|actor| has_role(actor, "AUT"));
        // An exception within an exception would have to meet the limits of both.
        let twice = |name| provision.0.iter().filter(|it| it.get(name).is_some()).count() > 1;
        let layered = ["actor", "securityLabel"].into_iter().any(twice);
        if !for_care || by_author || layered || unsaid.iter().any(|it| !it.is_empty()) {
            return Ok(());
        }
        let recipients = provision.recipients();
        let mut whom = Vec::from_iter(recipients.is_empty().then(|| ("member", EVERY_PEER.into())));
        for reference in recipients {
            whom.extend(self.named(reference)?);
        }
        let labels = provision.nearest("securityLabel");
        // The domain `restricted` holds far more than any one label.
        let domains = labels.iter().map(Domain::of_label).filter(|&it| it != Domain::Restricted);
        let what: Vec<Cell> = domains.map(|domain| ("domain", domain.name().into())).collect();
        if what.is_empty() && !labels.is_empty() {
            return Ok(());
        }
        for cells in self.combine(provision, &whom, &what) {
            let cells: Vec<_> = cells.iter().map(|(column, text)| (*column, &**text)).collect();
            self.consents.push(Entry::named(&CONSENTS, &cells));
        }
        Ok(())
    }

    /// The member or the practitioner that an actor is, if it is either.
    fn named(&self, reference: &Value) -> Result<Option<Cell>, Fault> {
        if let Some(member) = member(reference) {
            return Ok(Some(member));
        }
        let practitioner = self.directory.person("Practitioner", ("actor", reference))?;
        Ok(practitioner.map(|(id, _)| ("practitioner", id)))
    }

    fn blocked(&self, reference: &Value) -> Result<Vec<Cell>, Fault> {
        if let Some(named) = self.named(reference)? {
            return Ok(vec![named]);
        }
        let place = self.directory.place(reference);
        let department = Some(("department", place.name)).filter(|(_, name)| !name.is_empty());
        match Target::of(reference).resource_type.as_str() {
            // They are not staff, and get nothing in any case.
            "RelatedPerson" | "Patient" => Ok(Vec::new()),
            _ if place.is_unit && department.is_some() => Ok(Vec::from_iter(department)),
            // It could be any member.
            "Organization" => Ok(department.into_iter().chain([("member", "*".into())]).collect()),
            _ => Err(Fault::new("actor", "expected a Practitioner or an Organization to block")),
        }
    }

    /// The cells of a row for each of `whom` and each of `what`.
    fn combine(&self, provision: &Nested<'_>, whom: &[Cell], what: &[Cell]) -> Vec<Vec<Cell>> {
        let common = [
            ("patient", self.patient.clone()),
            ("key", self.key.clone()),
            ("start", first_day(provision.bounds("start").max().unwrap_or(ALWAYS))),
            ("end", provision.bounds("end").map(last_day).min().unwrap_or_default()),
        ];
        let anything = [Cell::default()];
        let what = if what.is_empty() { &anything } else { what };
        let pairs = whom.iter().flat_map(|who| what.iter().map(move |it| [who, it]));
        pairs.map(|pair| common.iter().chain(pair).cloned().collect()).collect()
    }
}

impl<'a> Nested<'a> {
    /// An exception holds within the limits of the provision that it is made to.
    fn nearest(&self, name: &str) -> &'a [Value] {
        self.0.iter().map(|it| it.each(name)).find(|it| !it.is_empty()).unwrap_or_default()
    }

    fn inner(&self) -> &'a [Value] {
        self.0.first().map(|it| it.each("provision")).unwrap_or_default()
    }

    fn bounds(&self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.iter().map(move |it| it.at("period").text(name)).filter(|time| !time.is_empty())
    }

    /// Those who would get the records, and not those who keep or wrote them.
    fn recipients(&self) -> Vec<&'a Value> {
        let actors = self.nearest("actor").iter();
        let actors = actors.filter(|actor| !has_role(actor, "CST") && !has_role(actor, "AUT"));
        actors.map(|actor| actor.at("reference")).collect()
    }
}

fn excepts_emergencies(provision: &Value) -> bool {
    let is_emergency = |purpose: &Value| matches!(purpose.text("code"), "ETREAT" | "BTG");
    provision.text("type") == "permit"
        && provision.each("purpose").iter().any(is_emergency)
        && NARROWING.iter().chain(&["period", "provision"]).all(|it| provision.get(it).is_none())
}

fn member(reference: &Value) -> Option<Cell> {
    let identifier = reference.at("identifier");
    let name = Some(identifier.text("value")).filter(|name| !name.is_empty());
    name.filter(|_| identifier.text("system") == MEMBER_SYSTEM).map(|it| ("member", it.into()))
}

fn has_role(actor: &Value, role: &str) -> bool {
    codes(actor.each("role")).contains(&role)
}

fn codes(concepts: &[Value]) -> Vec<&str> {
    concepts.iter().flat_map(|it| it.each("coding")).map(|coding| coding.text("code")).collect()
}

fn untyped() -> Fault {
    Fault::new("provision", "it is unclear what the patient wants; give it the type permit or deny")
}
