//! A member on each release, with a mediator of either.

use super::{Hospes, both_releases};
use crate::support::cli::PASSWORD;
use crate::support::write_files;

const PATIENT: &str = "shared:one";
const LONG_PATIENT: &str = "shared:MRN-2024-000123456789";
const LONG_DOCTOR: &str = "shared:STAFF-2020-000123456789";

#[test]
fn old_and_new_members_work_together_through_an_old_mediator() {
    let Some((first, today)) = both_releases("hub") else { return };
    work_together(&first.at("old"), &today.at("new"), &first);
}

#[test]
fn old_and_new_members_work_together_through_a_new_mediator() {
    let Some((first, today)) = both_releases("hub") else { return };
    work_together(&first.at("old"), &today.at("new"), &today);
}

fn work_together(old: &Hospes, new: &Hospes, hub: &Hospes) {
    hub.init("mediator");
    let pairs = [(old, new), (new, old)];
    for (hospital, peer) in pairs {
        hospital.init("idp,pdp,repository");
        load(hospital, peer.member);
    }
    for member in [old, new, hub] {
        member.ok("join old/card.toml new/card.toml hub/card.toml");
    }
    let _servers = [old, new, hub].map(Hospes::serve);

    for (hospital, peer) in pairs {
        query(hospital, peer);
        link(hospital, peer);
    }
    long_identifiers_fail_clearly(old, new);
    for (hospital, peer) in pairs {
        // A promotion is refused until every peer has taken the new card.
        for secret in ["sealing", "ca"] {
            hospital.ok(&format!("keys stage {secret}"));
            hospital.ok(&format!("keys promote {secret}"));
        }
        query(hospital, peer);
    }
    for (hospital, peer) in pairs {
        hospital.ok("audit checkpoint");
        hospital.ok("audit verify --witnesses 1");
        hospital.site.appoint(hospital.member);
        assert_eq!(hospital.ok(&format!("audit reconcile {} --json", peer.member)), "");
    }
}

/// A doctor named for the member, and three records. The peer's doctor treats the patient in two,
/// one of which is blocked.
fn load(hospital: &Hospes, peer: &str) {
    let own = hospital.member;
    let staff = format!("practitioner,user,role,start\nshared:{own},doctor,physician,2020-01-01\n");
    let treatments = format!(
        "treatment,patient,practitioner,start,via\nt,{PATIENT},shared:{peer},2024-01-01,{peer}\n"
    );
    let records = format!(
        "id,patient,domain,treatment\n\
         open-at-{own},{PATIENT},psychiatric,t\n\
         blocked,{PATIENT},psychiatric,t\n\
         closed,{PATIENT},psychiatric,other\n"
    );
    let blocks = format!("patient,record,start\n{PATIENT},blocked,2024-01-01\n");
    let files: [(_, &str); 4] = [
        ("staff.csv", &staff),
        ("treatments.csv", &treatments),
        ("records.csv", &records),
        ("blocks.csv", &blocks),
    ];
    write_files(&hospital.site.path(&format!("{own}-facts")), &files);
    hospital.ok(&format!("load {own}-facts"));
    hospital.ok("user password doctor");
}

fn query(hospital: &Hospes, peer: &Hospes) {
    assert_eq!(hospital.record_ids("doctor", PATIENT), [format!("open-at-{}", peer.member)]);
    assert!(hospital.records("doctor", "shared:stranger").is_empty());
}

fn link(target: &Hospes, source: &Hospes) {
    let terms = "--purpose registry --until 2999-01-01 --budget 100";
    source.ok(&format!("grant add --to {} {terms}", target.member));
    let people = format!("{PATIENT}\nshared:two\n");
    let translate = format!("translate --from {}", source.member);
    assert_eq!(target.pipe(&translate, &issue(source, &people)).success(), issue(target, &people));
}

fn long_identifiers_fail_clearly(old: &Hospes, new: &Hospes) {
    let post = format!("practitioner={LONG_DOCTOR} user=long role=physician start=2020-01-01");
    new.ok(&format!("fact write staff {post}"));
    new.ok("user password long");
    for (user, patient) in [("doctor", LONG_PATIENT), ("long", PATIENT)] {
        let ran = new.pipe(&format!("records --user {user} --patient {patient}"), PASSWORD);
        let warning = ran.err.lines().find(|line| line.contains("old is unreachable"));
        assert!(warning.is_some_and(|it| it.contains("longer than 19 bytes")), "{}", ran.err);
    }
    let asked = old.pipe(&format!("records --user doctor --patient {LONG_PATIENT}"), PASSWORD);
    asked.fails_with("at most 19 bytes");

    // The long ID's neighbours keep their places, so no one is taken for another.
    let ids = issue(new, &format!("{PATIENT}\n{LONG_PATIENT}\nshared:two\n"));
    let ran = old.pipe("translate --from new", &ids).fails_with("line 2: not a valid local ID");
    assert_eq!(ran.out, format!("{}\n{}", issue(old, PATIENT), issue(old, "shared:two")));
}

fn issue(hospital: &Hospes, people: &str) -> String {
    hospital.pipe("id issue --kind patient", people).success()
}
