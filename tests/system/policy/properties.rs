//! What holds whatever the facts are. Each patient gets random ones, from a fixed seed.

use std::collections::{BTreeMap, BTreeSet};

use hospes_audit::Event;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::world::{REASON, World};
use crate::support::federation::{load, released};

const SEED: u64 = 6;
const PATIENTS: usize = 60;
const MEMBERS: [&str; 2] = ["north", "south"];
/// Users and their departments. `sam` acts for `ann` at `north`.
const STAFF: [(&str, &str); 5] =
    [("ann", "heart"), ("bob", "lung"), ("gus", ""), ("nia", "heart"), ("sam", "heart")];
/// Running, over, and not yet begun.
const PERIODS: [&str; 4] = [
    "2025-01-01,2025-12-31",
    "2025-02-01,2025-06-30",
    "2024-01-01,2024-06-30",
    "2026-01-01,2026-06-30",
];
const HEADER: &str =
    "patient,start,end,practitioner,department,via,treatment,domain,team,member,record,emergency";

struct Case {
    patient: String,
    user: &'static str,
    overrule: &'static str,
    /// The members at which some running row could tie the user to the patient.
    tied_at: BTreeSet<&'static str>,
}

/// Rows by member and form.
#[derive(Default)]
struct Tables(BTreeMap<(&'static str, &'static str), String>);

#[tokio::test(flavor = "multi_thread")]
async fn nothing_opens_without_a_ground_and_no_block_opens_anything() {
    let (world, mut random) = (World::new().await, Random::seed_from_u64(SEED));
    world.add("north", "delegations", "delegator=ann practitioner=sam").await;
    world.add("south", "contracts", "contract=c member=north domains=psychiatric").await;
    let (mut facts, mut blocks) = (Tables::default(), Tables::default());
    let cases: Vec<_> = (0..PATIENTS).map(|number| case(number, &mut random, &mut facts)).collect();
    for member in MEMBERS {
        for (user, _) in STAFF {
            world.add(member, "teams", &format!("team={user} practitioner={user} via=north")).await;
        }
        let records = cases.iter().enumerate().map(|(number, Case { patient, .. })| {
            format!(
                "{number}a,{patient},somatic,t1,\n{number}b,{patient},psychiatric,t2,\n\
                 {number}c,{patient},genetic,,cardiology\n"
            )
        });
        let records =
            format!("id,patient,domain,treatment,discipline\n{}", String::from_iter(records));
        load(&world.0, member, &[("records.csv", &records)]).await;
    }
    facts.load(&world).await;
    let before = answers(&world, &cases).await;

    let mut flagged = BTreeSet::new();
    for member in MEMBERS {
        let entries = world.logged(member, Event::Decision).await.into_iter();
        let opened = entries.filter(|it| !it.review.is_empty()).flat_map(|it| it.opened);
        flagged.extend(opened.filter(|it| it.exception).map(|it| format!("{member}/{}", it.id)));
    }
    let mut by_rule = 0;
    for (case, opened) in cases.iter().zip(&before) {
        assert!(!case.overrule.is_empty() || opened.is_disjoint(&flagged));
        for record in opened.difference(&flagged) {
            let tied = case.tied_at.iter().any(|member| record.starts_with(member));
            assert!(tied, "{} read {record}", case.user);
            by_rule += 1;
        }
    }

    for (number, case) in cases.iter().enumerate() {
        for _ in 0..2 {
            add_block(number, case, &mut random, &mut blocks);
        }
    }
    blocks.load(&world).await;
    let mut closed = 0;
    for (before, after) in before.iter().zip(answers(&world, &cases).await) {
        assert!(after.is_subset(before), "{before:?} grew to {after:?}");
        closed += before.len() - after.len();
    }
    // Otherwise the facts would prove little.
    let untied = cases.iter().filter(|case| case.tied_at.is_empty()).count();
    let counts = [by_rule, flagged.len(), closed, untied];
    assert!(counts.iter().all(|&count| count >= 10), "{counts:?}");
}

fn case(number: usize, random: &mut Random, facts: &mut Tables) -> Case {
    let (patient, &(user, department)) =
        (format!("shared:p{number}"), STAFF.choose(random).unwrap());
    let mut tied_at = BTreeSet::new();
    for _ in 0..random.random_range(1..6) {
        let forms = [
            "stays",
            "treatments",
            "gps",
            "referrals",
            "visits",
            "assignments",
            "tasks",
            "consents",
        ];
        let (member, form, period) =
            (pick(random, &MEMBERS), pick(random, &forms), pick(random, &PERIODS));
        let (other, ward) = (STAFF.choose(random).unwrap().0, pick(random, &["heart", "lung"]));
        let (named, via) =
            (pick(random, &[user, user, other]), pick(random, &["north", "north", "east"]));
        let (treatment, domain) = (pick(random, &["t1", "t2"]), pick(random, &["", "psychiatric"]));
        let to_ward = form == "stays"
            || (["treatments", "referrals", "visits"].contains(&form) && random.random_bool(0.5));
        let whom = if to_ward { format!(",north/{ward}") } else { format!("shared:{named},") };
        facts.add(
            member,
            form,
            format!("{patient},{period},{whom},{via},{treatment},{domain},{named},,,"),
        );

        let honoured = member == "north" || via == "north" || form == "assignments";
        let is_user = named == user || (member, user, named) == ("north", "sam", "ann");
        if period.starts_with("2025")
            && if to_ward { ward == department } else { is_user && honoured }
        {
            tied_at.insert(member);
            // The source vouches for these.
            tied_at.extend(["stays", "treatments"].contains(&form).then_some("south"));
        }
    }
    Case { patient, user, overrule: pick(random, &["", "", REASON]), tied_at }
}

fn add_block(number: usize, case: &Case, random: &mut Random, blocks: &mut Tables) {
    let (doctor, record) = (format!("shared:{}", case.user), format!("{number}a"));
    let options =
        [&*doctor, "north/heart", "psychiatric", pick(random, &["*", "north", "south"]), &record];
    let chosen = [random.random_range(0..5), random.random_range(0..10)];
    let [doctor, department, domain, member, record] =
        std::array::from_fn(|it| if chosen.contains(&it) { options[it] } else { "" });
    let (patient, period, yields) =
        (&case.patient, pick(random, &PERIODS), pick(random, &["yes", "no"]));
    let row =
        format!("{patient},{period},{doctor},{department},,,{domain},,{member},{record},{yields}");
    blocks.add(pick(random, &MEMBERS), "blocks", row);
}

/// For each case, the records as `member/id`.
async fn answers(world: &World, cases: &[Case]) -> Vec<BTreeSet<String>> {
    let (mut sessions, mut answers) = (BTreeMap::new(), Vec::new());
    for (user, _) in STAFF {
        sessions.insert(user, world.0.sign_in("north", user).await.unwrap());
    }
    for case in cases {
        let records = released(sessions[case.user].records(&case.patient, case.overrule).await);
        answers.push(records.iter().map(|it| it.split(' ').next().unwrap().into()).collect());
    }
    answers
}

fn pick<'a>(random: &mut Random, options: &[&'a str]) -> &'a str {
    options.choose(random).unwrap()
}

impl Tables {
    fn add(&mut self, member: &'static str, form: &'static str, row: String) {
        let table = self.0.entry((member, form)).or_insert_with(|| HEADER.into());
        table.extend(["\n", &row]);
    }

    async fn load(&self, world: &World) {
        for ((member, form), table) in &self.0 {
            load(&world.0, member, &[(&format!("{form}.csv"), table)]).await;
        }
    }
}
