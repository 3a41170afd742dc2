//! A record that another system keeps, as that system describes it.

use hospes_federation::MemberName;
use hospes_proto::{Refusal, v1};
use hospes_store::{Record, RecordLabels, Revision};
use hospes_tabular::cell::label;

use crate::AccessSettings;

/// Its labels are read as loaded ones are, or another spelling of a domain would pass a block.
pub(crate) fn described(
    record: v1::RecordLabels,
    own: &MemberName,
    settings: &AccessSettings,
) -> Result<Record, Refusal> {
    let department = label(&record.department);
    let at_home = department.split_once('/');
    let at_home =
        at_home.filter(|(member, name)| member.trim() == own.as_str() && !name.contains('/'));
    let labels = RecordLabels {
        domain: label(&record.domain),
        treatment: record.treatment.trim().into(),
        department: at_home.map_or(&*department, |(_, name)| name.trim()).into(),
        discipline: label(&record.discipline),
        category: label(&record.category),
    };
    if labels.domain.is_empty() {
        return Err(Refusal::bad_request("each record needs a domain"));
    }
    if !settings.domains.is_empty() && !settings.domains.contains(&labels.domain) {
        let known = settings.domains.join(", ");
        return Err(Refusal::bad_request(format!("a record's domain is one of: {known}")));
    }
    Ok(Record { id: record.id.trim().into(), revision: Revision::default(), labels })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_has_one_spelling_and_must_be_known() {
        let settings =
            AccessSettings { domains: vec!["child care".into()], ..AccessSettings::default() };
        let domain = |domain: &str| {
            let record = v1::RecordLabels { domain: domain.into(), ..Default::default() };
            described(record, &"north".parse().unwrap(), &settings).map(|it| it.labels.domain).ok()
        };
        assert_eq!(domain(" Child\u{a0} care").as_deref(), Some("child care"));
        assert_eq!(domain("childcare"), None);
    }
}
