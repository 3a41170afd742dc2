//! The keyring, and the copies of its keys that roles hold.

use std::time::Duration;

use hospes_audit::WriterKey;
use hospes_custody::{Custody, Unlock, Vault};
use hospes_federation::{Card, PublicKey, Role};
use hospes_idp::{KeyState, Keyring, Secret};
use hospes_proto::v1::DescribeCustodyRequest;
use hospes_proto::v1::custody_service_client::CustodyServiceClient;
use tokio::time::timeout;

use super::Report;
use crate::files::read_secret;
use crate::home::AUDIT_KEY;
use crate::publish::Layout;
use crate::{Error, Home};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
const FETCH_SECRETS: &str =
    "run `hospes card renew` where the keyring is, and bring this role's secrets here";

/// Returns the keyring, if it is here and opens without custodians.
pub(super) fn examine(home: &Home, card: &Card, report: &mut Report) -> Option<Keyring> {
    for role in [Role::Idp, Role::Pdp].into_iter().filter(|&role| home.hosts(role)) {
        report.need(read_secret::<WriterKey>(&home.secret(role, AUDIT_KEY)), FETCH_SECRETS);
    }
    if home.hosts(Role::Pdp) {
        pdp_sealing_key(home, card, report);
    }
    if !home.hosts(Role::Idp) && !home.keyring_path().exists() {
        report.ok("the keyring is not on this host");
        return None;
    }
    let keyring = open(home, report)?;
    let implied = home.next_card(&keyring, Layout::Kept);
    if !implied.is_ok_and(|it| it.fingerprint() == card.fingerprint()) {
        report.fault(
            "the card does not have the keyring's keys and revocations",
            "if the keyring is an old copy, put the latest back; otherwise run `hospes card renew`",
        );
    }
    unfinished_rotations(&keyring, report);
    backed_up(&keyring.not_backed_up(), report);
    Some(keyring)
}

/// Only the served IdP can say this of a keyring that has custodians.
pub(super) async fn examine_sealed(home: &Home, report: &mut Report) {
    let ask = async {
        let channel = home.lone_node(Role::Operator).ok()?.own_channel(Role::Idp).ok()?;
        let mut keeper = CustodyServiceClient::new(channel);
        let reply = timeout(ANSWER_TIMEOUT, keeper.describe_custody(DescribeCustodyRequest {}));
        Some(reply.await.ok()?.ok()?.into_inner()).filter(|it| it.missing_shares == 0)
    };
    // The check of the services says why there is no answer.
    if matches!(home.custody(), Ok(Custody::Custodians(_)))
        && let Some(custody) = ask.await
    {
        backed_up(&custody.not_backed_up, report);
    }
}

fn backed_up(lacking: &[String], report: &mut Report) {
    if lacking.is_empty() {
        return report.ok("every key has been backed up");
    }
    report.warn(
        format_args!("these keys are in no backup: {}", lacking.join(", ")),
        "run `hospes backup FILE`, or `hospes keys backup FILE`",
    );
}

fn pdp_sealing_key(home: &Home, card: &Card, report: &mut Report) {
    let Some(held) = report.need(home.pdp_sealing_keys(), FETCH_SECRETS) else { return };
    let published = card.services.get(&Role::Pdp).and_then(|pdp| pdp.sealing_keys.first());
    if held.get().iter().any(|key| Some(&PublicKey(key.public().to_bytes())) == published) {
        report.ok("pdp: it has the sealing key that the card names");
    } else {
        report.fault("pdp: it lacks the sealing key that the card names", FETCH_SECRETS);
    }
}

fn open(home: &Home, report: &mut Report) -> Option<Keyring> {
    let remedy = "put the file back, or restore a key backup with `hospes keys restore`";
    let custody = report.need(home.custody(), remedy)?;
    if let Custody::Custodians(_) = custody {
        report.ok(format_args!("the keyring is sealed by {custody}, and was not opened"));
        return None;
    }
    let remedy = format!("make {custody} available, or restore a key backup");
    // Not through the database, which would bring the file up to date.
    let read = || -> Result<_, Error> {
        Ok(Keyring::from_bytes(&Vault::open(&home.keyring_path(), Unlock::Unattended)?.read()?)?)
    };
    let keyring = report.need(read(), remedy)?;
    report.ok(format_args!("the keyring opens with {custody}"));

    if home.key_file_in_folder().is_some() {
        report.warn(
            "the key file is in the member's folder, so a copy of that is a copy of the keys",
            "move to a key file elsewhere, custodians or a token with `hospes keys custody`",
        );
    }
    Some(keyring)
}

fn unfinished_rotations(keyring: &Keyring, report: &mut Report) {
    for secret in Secret::ALL.into_iter().filter(|&secret| keyring.overlap(secret).is_some()) {
        report.warn(
            format_args!("a rotation of the {secret} key is unfinished"),
            format_args!(
                "`hospes keys promote {secret}` if it is staged, then `keys drop {secret}`"
            ),
        );
    }
    for (context, records) in &keyring.contexts {
        for staged in records.iter().filter(|record| record.state == KeyState::Staged) {
            report.warn(
                format_args!(
                    "key version {} of {context} is staged, and not in use",
                    staged.key.version
                ),
                "promote or destroy it; `hospes keys status` shows the versions",
            );
        }
    }
}
