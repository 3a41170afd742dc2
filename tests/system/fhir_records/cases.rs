use super::*;
use crate::support::federation::start;

#[tokio::test(flavor = "multi_thread")]
async fn the_shared_cases_on_content_give_their_right_results() {
    let Some(cases) = hospes_testdata::shared("cases") else { return };
    // "Mrs [removed]" in Base64.
    let letter = r#""data":"TXJzIFtyZW1vdmVkXQ==""#;
    for (case, text, in_content) in [
        (
            "coding-with-only-a-display",
            "Penicillin: Anaphylaxis",
            &["Penicillin", "Anaphylaxis"][..],
        ),
        ("refuted-condition", "Myocardial infarction (refuted)", &["refuted"]),
        ("contained-medication", "warfarin", &["warfarin"]),
        ("decimal-precision", "troponin: 0.010", &[":0.010}", ":4.50}"]),
        ("name-in-a-latin-1-letter", "Document reference", &[letter]),
    ] {
        let sandbox = start(&["north"]).await;
        admit(&sandbox, "text:1").await;
        sandbox.load("north", &cases.join(case).join("1")).await.unwrap();
        let records = eva_reads(&sandbox, "text:1", Page::default()).await;
        let [Released { found, content }] = &records[..] else { panic!("{case}: not one record") };
        assert_eq!(found.text, text);
        assert!(in_content.iter().all(|part| content.contains(part)), "{case}: {content}");
    }
}
