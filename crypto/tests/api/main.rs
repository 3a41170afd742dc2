#![cfg(test)]

mod envelopes;
mod global_ids;
mod local_ids;

use hospes_crypto::Reading;

const TESTING: Reading = Reading { test_identifiers: true, current_year: 2026 };
const PRODUCTION: Reading = Reading { test_identifiers: false, ..TESTING };
