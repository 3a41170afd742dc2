//! From what an officer typed to a search. Each part is noted in the entry that logs the read.

use hospes_audit::report::Scope;
use hospes_audit::{Entry, Event, Search};
use hospes_crypto::{Kind, LocalId};
use hospes_federation::MemberName;
use hospes_proto::Refusal;
use hospes_proto::v1::{LogFilter, LogPeriod};

use super::{Audit, within};
use crate::people::short_text;

impl Audit {
    pub(super) async fn filter(
        &self,
        filter: LogFilter,
        entry: &mut Entry,
    ) -> Result<Search, Refusal> {
        let LogFilter { period, patient, user, member, events, flagged, denied } = filter;
        let mut search = Search { flagged, denied, ..within(&self.scope(period, entry)?) };
        // Only space is a mistake, and must not bring up every patient.
        if !patient.is_empty() {
            search.patient = self.patient(&patient, entry).await?;
        }
        let mut note = |name: &str, value: &str| entry.details.insert(name.into(), value.into());
        if !user.is_empty() {
            let user = short_text("a user name", &user)?;
            // What is typed as an unknown name may be an identifier.
            let known = self.idp.id_of_user(user).await?.is_some();
            note("user", if known { user } else { "(not on the staff)" });
            search.user = Some(user.into());
        }
        if !member.is_empty() {
            let member: MemberName = member.trim().parse().map_err(Refusal::bad_request)?;
            note("member", member.as_str());
            search.member = Some(member.to_string());
        }
        for event in Event::ALL {
            search.events.extend(events.iter().any(|it| it == event.name()).then_some(event));
        }
        if !events.iter().all(|name| search.events.iter().any(|event| event.name() == name)) {
            let names = Event::ALL.map(Event::name).join(", ");
            return Err(Refusal::bad_request(format!("an event is one of {names}")));
        }
        let mut only = Vec::from_iter(search.events.iter().map(|event| event.name()));
        only.extend(flagged.then_some("flagged").into_iter().chain(denied.then_some("denied")));
        if !only.is_empty() {
            note("only", &only.join(" "));
        }
        Ok(search)
    }

    pub(super) fn scope(
        &self,
        period: Option<LogPeriod>,
        entry: &mut Entry,
    ) -> Result<Scope, Refusal> {
        let (LogPeriod { from, until }, calendar) =
            (period.unwrap_or_default(), &self.cells.calendar);
        let given = |text: String| Some(text).filter(|text| !text.trim().is_empty());
        let from = given(from).map(|text| calendar.start(text.trim())).transpose();
        let until = given(until).map(|text| calendar.end(text.trim())).transpose();
        let from = from.map_err(|why| Refusal::bad_request(why).at("from"))?;
        let until = until.map_err(|why| Refusal::bad_request(why).at("until"))?;
        if from.zip(until).is_some_and(|(from, until)| until <= from) {
            return Err(Refusal::bad_request("the period ends before it starts"));
        }
        for (name, time) in [("from", from), ("until", until)] {
            entry.details.extend(time.map(|time| (name.into(), time.to_string())));
        }
        Ok(Scope { member: self.idp.node.member().to_string(), from, until })
    }

    /// The IDs of each of the patient's identities, under every key version that is still held.
    pub(super) async fn patient(
        &self,
        named: &str,
        entry: &mut Entry,
    ) -> Result<Vec<LocalId>, Refusal> {
        let (idp, keys) = (&self.idp, self.idp.keys.get());
        let (context, named) = (idp.node.member().main_context(), idp.patient(&keys, named)?);
        let identities = idp.identities(&keys, &named).await?;
        let main = identities.first().unwrap_or(&named);
        entry.patient = Some(idp.patient_ids(&keys, main)?.active);
        let context = keys.context(&context)?;
        Ok(identities.iter().flat_map(|it| context.every_id(Kind::Patient, it)).collect())
    }
}
