//! Issuing, recovering and translating.

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn ids_are_issued_recovered_and_translated_singly_and_in_batches() {
    let sandbox = start().await;
    let client = admit(&sandbox, "lab", &["south", "north"], &Right::ALL).await;
    let people = [PATIENT.to_owned()];
    let north = issue(&sandbox, "north", &people).await.remove(0);
    let south = issue(&sandbox, "south", &people).await.remove(0);

    let request =
        IssueIdRequest { context: some("south"), kind: some("patient"), global_id: some(PATIENT) };
    assert_eq!(client.stub().issue_id(request).await.unwrap().into_inner().local_id, south);
    let too_long = &*format!("text:{:0260}", 7);
    let issued = client.issue("south", "patient", &[PATIENT, too_long, PATIENT]).await.unwrap();
    assert_eq!([&issued[0], &issued[2]], [&Ok(south.clone()); 2]);
    assert!(issued[1].as_ref().unwrap_err().message.contains("at most 259 bytes"));
    assert_eq!(
        reason(client.issue("south", "patient", &[PATIENT; 10_001]).await),
        ErrorReason::Limit
    );

    let mut request =
        RecoverIdRequest { context: some("south"), local_id: some(&south), reason: None };
    assert_eq!(
        reason(client.stub().recover_id(request.clone()).await),
        ErrorReason::ReasonRequired
    );
    request.reason = some("a finding");
    assert_eq!(client.stub().recover_id(request).await.unwrap().into_inner().global_id, PATIENT);
    let mut recovered = client.recover("south", "a recall", &[&south, &north]).await.unwrap();
    assert_eq!(reason(recovered.remove(1)), ErrorReason::BadLocalId);
    assert_eq!(recovered, [Ok(PATIENT.into())]);
    let recoveries = logged(&sandbox, "south", Event::Recovery).await;
    let who_and_why = recoveries.iter().map(|it| (&*it.actor.user, &*it.reason));
    assert_eq!(Vec::from_iter(who_and_why), [("lab", "a finding"), ("lab", "a recall")]);

    let request = TranslateIdRequest {
        source_context: some("north"),
        target_context: some("south"),
        kind: some("patient"),
        local_id: some(&north),
    };
    assert_eq!(reason(client.stub().translate_id(request.clone()).await), ErrorReason::NoGrant);
    grant(&sandbox, "north", "south", 3).await;
    let single = client.stub().translate_id(request.clone()).await.unwrap();
    assert_eq!(single.into_inner().local_id, south);
    let mut batch = client.translate("north", "south", "patient", &[&south, &north]).await.unwrap();
    assert_eq!(reason(batch.remove(0)), ErrorReason::BadLocalId);
    assert_eq!(batch, [Ok(south)]);
    assert_eq!(reason(client.stub().translate_id(request).await), ErrorReason::OverBudget);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_absent_and_an_empty_value_are_each_an_error_of_their_own() {
    let sandbox = start().await;
    let client = admit(&sandbox, "lab", &["south", "north"], &Right::ALL).await;
    let (mut stub, context, kind) = (client.stub(), some("south"), some("patient"));
    let (absent, empty) = (ErrorReason::ValueAbsent, ErrorReason::ValueEmpty);
    for (value, expected) in [(None, absent), (some(""), empty), (some(" "), empty)] {
        let good = IssueIdRequest {
            context: context.clone(),
            kind: kind.clone(),
            global_id: some(PATIENT),
        };
        for request in [
            IssueIdRequest { global_id: value.clone(), ..good.clone() },
            IssueIdRequest { context: value.clone(), ..good.clone() },
            IssueIdRequest { kind: value.clone(), ..good },
        ] {
            assert_eq!(reason(stub.issue_id(request).await), expected);
        }
        let (context, local_id) = (context.clone(), value.clone());
        let request = RecoverIdRequest { context: context.clone(), local_id, reason: some("why") };
        assert_eq!(reason(stub.recover_id(request).await), expected);
        let request = TranslateIdRequest {
            source_context: some("north"),
            target_context: context,
            kind: kind.clone(),
            local_id: value,
        };
        assert_eq!(reason(stub.translate_id(request).await), expected);
    }
    assert_eq!(reason(client.issue("south", "patient", &[""; 0]).await), absent);
    let issued = client.issue("south", "patient", &["", "text:", "text: "]).await.unwrap();
    assert!(issued.len() == 3 && issued.into_iter().all(|result| reason(result) == empty));
}
