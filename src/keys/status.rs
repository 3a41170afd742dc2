//! `hospes keys status`.

use anyhow::Result;
use hospes_federation::{Clock, Role};
use hospes_proto::v1::{DescribeCustodyRequest, KeyVersion, ListKeysRequest, ListKeysResponse};
use jiff::Timestamp;

use super::reply;
use crate::Folder;
use crate::console::print;

const DAY_SECONDS: i64 = 24 * 60 * 60;

pub(super) async fn show(folder: &Folder) -> Result<()> {
    let (home, operator) = folder.operate().await?;
    let custody = reply(operator.custody()?.describe_custody(DescribeCustodyRequest {}).await)?;
    print(format_args!("custody: {}", custody.custody))?;
    if custody.missing_shares > 0 {
        return Ok(print(format_args!("sealed: {} more share(s) needed", custody.missing_shares))?);
    }
    if home.config().has(Role::Idp) {
        show_id_keys(&reply(operator.rotation()?.list_keys(ListKeysRequest {}).await)?)?;
    }
    print("")?;
    for secret in custody.secrets {
        print(format_args!("{:8} {}", secret.name, secret.state))?;
    }
    for name in custody.not_backed_up {
        print(format_args!("in no backup: {name}"))?;
    }
    print(format_args!("\nthe CA {}", expiry(home.card()?.authority()?.expires)))?;
    for it in custody.certificates {
        let expires = expiry(Timestamp::from_second(it.expires_unix_seconds)?);
        let state = if it.revoked { "is revoked" } else { &expires };
        print(format_args!("{:11} certificate {} {state}", it.role, it.serial))?;
    }
    Ok(())
}

/// Such as `expires 2030-01-01, in 12 days`.
fn expiry(time: Timestamp) -> String {
    let (date, left) =
        (time.strftime("%Y-%m-%d"), time.as_second() - Clock::REAL.now().as_second());
    match left {
        ..0 => format!("EXPIRED {date}"),
        _ => format!("expires {date}, in {} days", left / DAY_SECONDS),
    }
}

fn show_id_keys(keys: &ListKeysResponse) -> Result<()> {
    let width = keys.versions.iter().map(|it| it.context.len()).fold("context".len(), usize::max);
    print(format_args!(
        "\n{:width$}  version  suite    state      age (days)    people     facts   records  check",
        "context"
    ))?;
    for key in &keys.versions {
        let KeyVersion { context, version, suite, state, people, facts, records, check, .. } = key;
        let age = (Clock::REAL.now().as_second() - key.created_unix_seconds).max(0) / DAY_SECONDS;
        print(format_args!(
            "{context:width$}  {version:7}  {suite:7}  {state:9}  {age:10} {people:9} {facts:9} {records:9}  {check}"
        ))?;
    }
    for replica in &keys.replicas {
        let has = if replica.has_present_keys { "has" } else { "lacks" };
        print(format_args!("the replica {} {has} the present keyring", replica.name))?;
    }
    Ok(())
}
