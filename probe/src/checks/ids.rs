//! Every bad local ID gets one error, so that a forger cannot tell how close they came.

use std::collections::BTreeSet;

use hospes_crypto::{GlobalId, IdCipher, IdKey, KeyVersion, Kind, Reading, Suite};
use hospes_federation::Role;
use hospes_proto::Refusal;
use hospes_proto::v1::identifier_service_client::IdentifierServiceClient;
use hospes_proto::v1::{RecoverIdsRequest, TransferBody, transfer_body};
use prost::Message;

use super::Ended;
use super::consent::{A_GRANT, linkage};
use crate::calls::Hop;
use crate::scene::Scene;
use crate::trial::Trial;
use crate::unable;
use crate::visit::Visit;

/// Takes a compact ID to the next size, where its first blocks are still genuine.
const ONE_MORE_BLOCK_CHARS: usize = 25;

pub(super) async fn one_error(scene: &Scene<'_>, trial: &mut Trial) -> Ended {
    let (visit, operator) = (Visit::of_no_one()?, scene.member().service(Role::Operator));
    let (local_ids, label) = (one_good_then_bad(scene, &visit)?, String::from("hospes probe"));
    let count = local_ids.len();
    let request =
        RecoverIdsRequest { local_ids, actor: label.clone(), reason: label, ..Default::default() };
    let call =
        async |channel| Ok(IdentifierServiceClient::new(channel).recover_ids(request).await?);
    let results = scene.wire.send((&operator, &scene.examined), call).await?.into_inner().results;
    let recovered = results.first().is_some_and(|it| it.id == *visit.patient.expose_text());
    let errors = results.iter().skip(1).map(|it| it.failure.as_ref().map(|_| it.encode_to_vec()));
    compare(trial, recovered && results.len() == count, errors.collect());
    Ok(())
}

/// What the target of a grant can read in the transfer.
pub(super) async fn one_error_to_peers(scene: &Scene<'_>, trial: &mut Trial) -> Ended {
    scene.stage(A_GRANT)?;
    let (visit, source, target) = (Visit::of_no_one()?, scene.member(), scene.other(0)?);
    let mut ids = one_good_then_bad(scene, &visit)?;
    ids.extend(visit.at(scene, source)?.doctor_ids);
    let ticket = linkage(scene, (source, &target.main_context()), Kind::Patient, &ids)?;
    let transfer = scene.carry(Hop::Convert, source, &ticket).await?;
    let body: TransferBody =
        scene.probe.credentials(target)?.open((&scene.examined, Role::Idp), &transfer)?;
    let Some(transfer_body::Kind::Linkage(linkage)) = body.kind else {
        return Err(unable("the transfer is no linkage"));
    };
    let expected = visit.patient.expose_subject();
    let mut subjects = linkage.subjects.chunks(expected.len());
    let recovered = subjects.len() == ids.len() && subjects.next() == Some(expected);
    compare(trial, recovered, subjects.map(|it| it.starts_with(&[0]).then(|| it.into())).collect());
    Ok(())
}

/// An error is absent where a bad ID was taken for someone's.
fn compare(trial: &mut Trial, recovered: bool, errors: Vec<Option<Vec<u8>>>) {
    trial.confirm("recovering the good ID in the batch", recovered);
    let (count, accepted) = (errors.len(), errors.iter().filter(|it| it.is_none()).count());
    let different = errors.iter().flatten().collect::<BTreeSet<_>>().len();
    let evidence = format!("{count} bad IDs: {accepted} accepted; distinct errors: {different}");
    trial.observe(accepted == 0 && different <= 1, evidence);
}

/// Each bad one fails at another step: its form, its key version, or its tag.
fn one_good_then_bad(scene: &Scene<'_>, visit: &Visit) -> Result<Vec<String>, Refusal> {
    let good = visit.at(scene, scene.member())?.patient_ids.into_iter().next().unwrap_or_default();
    let parsed: hospes_crypto::LocalId = good.parse().map_err(unable)?;
    let reading = Reading { test_identifiers: true, current_year: 2000 };
    let long = GlobalId::parse("shared:a value that needs a long ID", reading).map_err(unable)?;
    let under_another_key = |version, person: &GlobalId| {
        let key = IdKey::generate(version, Suite::Compact).map_err(unable)?;
        let id = IdCipher::new(&key, scene.member().as_str()).issue(Kind::Patient, person);
        Ok::<_, Refusal>(id.to_string())
    };
    let changed_at = |place| {
        let other = |it| if it == 'X' { 'D' } else { 'X' };
        good.chars().enumerate().map(|(at, it)| if at == place { other(it) } else { it }).collect()
    };
    let (kind, ciphertext) = (0, 10);
    Ok(vec![
        good.clone(),
        "no ID at all".into(),
        good.chars().take(good.len() - 1).collect(),
        changed_at(kind),
        changed_at(ciphertext),
        under_another_key(parsed.version(), &visit.patient)?,
        under_another_key(KeyVersion::LAST, &visit.patient)?,
        under_another_key(parsed.version(), &long)?,
        format!("{good}{}", "0".repeat(ONE_MORE_BLOCK_CHARS)),
    ])
}
