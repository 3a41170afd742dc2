//! Issuing and recovering on one thread, from text to text.

use std::hint::black_box;

use anyhow::{Result, ensure};
use hmac::{Hmac, KeyInit, Mac};
use hospes_crypto::{GlobalId, IdCipher, IdKey, KeyVersion, Kind, Reading, Suite};
use sha2::Sha256;

use crate::Comparison;
use crate::timing::{ROUNDS, median, rate};

const PEOPLE: usize = 500_000;
const BASELINE: &str = "one HMAC-SHA-256 call, key prepared";

pub(crate) fn compare() -> Result<Vec<Comparison>> {
    let cipher = IdCipher::new(&IdKey::generate(KeyVersion::FIRST, Suite::Compact)?, "north");
    let reading = Reading { test_identifiers: true, current_year: 2025 };
    let number = |n| format!("us-ssn:999{:02}{:04}\n", 1 + n / 9000, 1 + n % 9000);
    let people: String = (0..PEOPLE).map(number).collect();
    let (mut issued, mut recovered) = (String::with_capacity(58 * PEOPLE), people.clone());
    let prepared = Hmac::<Sha256>::new_from_slice(&[7; 32])?;

    let [mut hmac, mut issue, mut recover] = [const { Vec::new() }; 3];
    for _ in 0..ROUNDS {
        hmac.push(rate(PEOPLE, || {
            for _ in 0..PEOPLE {
                black_box(prepared.clone().chain_update(black_box([1; 20])).finalize());
            }
            Ok(())
        })?);
        issued.clear();
        issue.push(rate(PEOPLE, || {
            for person in people.lines() {
                cipher
                    .issue(Kind::Patient, &GlobalId::parse(person, reading)?)
                    .write_into(&mut issued);
                issued.push('\n');
            }
            Ok(())
        })?);
        recovered.clear();
        recover.push(rate(PEOPLE, || {
            for id in issued.lines() {
                cipher.recover(&id.parse()?)?.expose_into(&mut recovered);
                recovered.push('\n');
            }
            Ok(())
        })?);
        ensure!(recovered == people, "recovering did not undo issuing");
    }
    let baseline = (BASELINE, median(hmac));
    Ok(vec![
        Comparison { key: "issue_vs_hmac", work: "issue an ID", ours: median(issue), baseline },
        Comparison {
            key: "recover_vs_hmac",
            work: "recover an ID",
            ours: median(recover),
            baseline,
        },
    ])
}
