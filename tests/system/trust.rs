//! Who may connect, and who may call what.

use std::fs;
use std::sync::Arc;

use hospes_demo::Sandbox;
use hospes_federation::{
    Audience, Clock, Health, Identity, Listener, Metrics, Node, Right, Role, Validity,
    staff_channel,
};
use hospes_member::Joining;
use hospes_probe::calls::{HEALTH, empty as call};
use hospes_probe::forgeries::old_tls_hello;
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use jiff::SignedDuration;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_util::sync::CancellationToken;
use tonic::Code;
use tonic::service::Routes;

use crate::support::federation::{allow, reason, start};
use crate::support::rogue::{Rogue, service};
use crate::support::{files_under, holds};

fn certificate(sandbox: &Sandbox, issuer: &str, name: &str, validity: Validity) -> String {
    let keys = sandbox.home(issuer).unwrap().keys().unwrap().get();
    keys.ring.authority().unwrap().issue(&service(name), vec![], validity).unwrap().to_string()
}

fn usual() -> Validity {
    Validity::usual(Clock::REAL.now())
}

/// A node that trusts whom `north` trusts, and shows whatever certificate it is given.
fn showing(sandbox: &Sandbox, pem: &str) -> Node {
    let (identity, home) = (Identity::from_pem(pem).unwrap(), sandbox.home("north").unwrap());
    Node::new(Role::Pdp, identity, home.directory().unwrap(), Clock::REAL, Metrics::default())
}

async fn south_answers(sandbox: &Sandbox, pem: &str) -> bool {
    call(showing(sandbox, pem).channel(&service("south/idp")).unwrap(), HEALTH).await.is_ok()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_certificate_counts_only_from_the_member_that_it_names_and_in_its_time() {
    let sandbox = start(&["north", "south"]).await;
    assert!(south_answers(&sandbox, &certificate(&sandbox, "north", "north/pdp", usual())).await);

    let hours = SignedDuration::from_hours;
    let shifted = |by| Validity {
        from: Clock::REAL.now().checked_add(hours(by)).unwrap(),
        lifetime: hours(1),
    };
    for (issuer, name, validity) in [
        ("north", "hub/mediator", usual()),
        ("north", "south/operator", usual()),
        ("north", "stranger/pdp", usual()),
        ("north", "north/pdp", shifted(-2)),
        ("north", "north/pdp", shifted(2)),
    ] {
        let pem = certificate(&sandbox, issuer, name, validity);
        assert!(!south_answers(&sandbox, &pem).await, "{name} by {issuer}, {validity:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_certificate_has_exactly_one_uri_name() {
    let sandbox = start(&["north", "south"]).await;
    let keys = sandbox.home("north").unwrap().keys().unwrap().get();
    let authority = serde_json::to_value(keys.ring.authority().unwrap()).unwrap();
    let [certificate, key] = ["certificate", "key"].map(|part| authority[part].as_str().unwrap());
    let issuer =
        rcgen::Issuer::from_ca_cert_pem(certificate, rcgen::KeyPair::from_pem(key).unwrap())
            .unwrap();
    for count in 0..=2 {
        let mut params = rcgen::CertificateParams::new(vec!["north.example".into()]).unwrap();
        let uris = ["spiffe://north/pdp", "spiffe://north/idp"].into_iter().take(count);
        params
            .subject_alt_names
            .extend(uris.map(|uri| rcgen::SanType::URI(uri.try_into().unwrap())));
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let pem = params.signed_by(&key, &issuer).unwrap().pem() + &key.serialize_pem();
        assert_eq!(south_answers(&sandbox, &pem).await, count == 1, "{count} names");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revoked_certificate_is_refused_on_a_connection_that_is_already_open() {
    let sandbox = start(&["north", "south"]).await;
    let pem = certificate(&sandbox, "north", "north/pdp", usual());
    let open = showing(&sandbox, &pem).channel(&service("south/idp")).unwrap();
    call(open.clone(), HEALTH).await.unwrap();

    let north = sandbox.home("north").unwrap();
    let der = CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();
    let mut card = north.card().unwrap();
    card.revoked.insert(hex::encode(webpki::EndEntityCert::try_from(&der).unwrap().serial()));
    (card.serial, card.signatures) = (card.serial + 1, Vec::new());
    north.keys().unwrap().get().ring.authority().unwrap().sign(&mut card).unwrap();
    fs::write(north.card_path(), card.to_toml().unwrap()).unwrap();
    let joining = Joining { cards: vec![north.card_path()], ..Joining::default() };
    sandbox
        .home("south")
        .unwrap()
        .join(&joining, &sandbox.operator("south").await.unwrap())
        .await
        .unwrap();

    assert_eq!(reason(call(open, HEALTH).await), ErrorReason::UnknownCaller);
    assert!(!south_answers(&sandbox, &pem).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_talks_only_to_the_service_that_it_meant() {
    let mut sandbox = start(&["north", "south"]).await;
    sandbox.stop("south").await.unwrap();
    let address = &sandbox.home("south").unwrap().config().role(Role::Idp).unwrap().address;
    for (issuer, name, accepted) in
        [("south", "south/idp", true), ("south", "south/pdp", false), ("hub", "south/idp", false)]
    {
        let node = Arc::new(showing(&sandbox, &certificate(&sandbox, issuer, name, usual())));
        let listener = Listener::bind(address.as_str().parse().unwrap()).await.unwrap();
        let stop = CancellationToken::new();
        let serving = listener.serve(
            node,
            Audience::Staff,
            Routes::default(),
            Health::default(),
            stop.clone(),
        );
        let calling = async {
            let _stop = stop.drop_guard();
            call(Rogue(&sandbox).channel("north/pdp", "south/idp"), HEALTH).await
        };
        assert_eq!(tokio::join!(serving, calling).1.is_ok(), accepted, "{name} by {issuer}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn services_need_a_certificate_and_staff_reach_only_their_own_calls() {
    let sandbox = start(&["north"]).await;
    let home = sandbox.home("north").unwrap();
    for (role, for_services, for_staff) in [
        (Role::Idp, "IdentifierService/RecoverIds", "SessionService/IssueToken"),
        (Role::Repository, "PeerService/Fetch", "RecordService/Query"),
    ] {
        let (card, settings) = (home.card().unwrap(), home.config().role(role).unwrap());
        assert!(
            call(staff_channel(&card, role, &settings.address).unwrap(), HEALTH).await.is_err()
        );

        let staff = staff_channel(&card, role, &settings.staff_address().unwrap()).unwrap();
        let absent = call(staff.clone(), &format!("hospes.v1.{for_services}")).await;
        assert_eq!(absent.unwrap_err().code(), Code::Unimplemented);
        assert_eq!(
            reason(call(staff, &format!("hospes.v1.{for_staff}")).await),
            ErrorReason::BadToken
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn tls_1_2_gets_an_alert() {
    let sandbox = start(&["north"]).await;
    let idp = sandbox.home("north").unwrap().config().role(Role::Idp).unwrap();
    for address in [idp.address.clone(), idp.staff_address().unwrap()] {
        let mut tcp = tokio::net::TcpStream::connect(address.as_str()).await.unwrap();
        tcp.write_all(&old_tls_hello(3)).await.unwrap();
        let mut reply = [0; 7];
        tcp.read_exact(&mut reply).await.unwrap();
        assert_eq!((reply[0], reply[6]), (21, 70), "an alert, protocol_version");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_call_admits_only_the_callers_that_it_lists() {
    let sandbox = start(&["north", "south"]).await;
    let (operator_or_gateway, carriers) =
        ("south/gateway south/operator", "north/mediator south/mediator south/pdp");
    let calls = [
        ("south/idp", "ConversionService/Convert", carriers),
        ("south/idp", "ConversionService/Accept", carriers),
        ("south/idp", "IdentifierService/IssueIds", operator_or_gateway),
        ("south/idp", "IdentifierService/RecoverIds", operator_or_gateway),
        ("south/idp", "IdentifierService/RekeyIds", operator_or_gateway),
        ("south/idp", "IdentifierService/IssueTokenFor", "south/gateway"),
        ("south/idp", "CrossReferenceService/ResolvePatient", "south/gateway"),
        ("south/idp", "CrossReferenceService/FeedPatient", "south/gateway"),
        ("south/idp", "PseudonymService/AssignPseudonyms", "south/gateway"),
        ("south/idp", "PseudonymService/RecoverPseudonyms", "south/gateway"),
        ("south/idp", "PseudonymService/ErasePseudonyms", "south/gateway"),
        ("south/idp", "FactService/WriteFact", "south/operator"),
        ("south/idp", "FactService/RemoveFact", "south/operator"),
        ("south/idp", "FactService/RestoreFact", "south/operator"),
        ("south/idp", "LoadService/DeriveGraphKey", "south/operator"),
        ("south/idp", "LoadService/RecordEndedBlocks", "south/operator"),
        ("south/idp", "OperatorService/SetPassword", "south/operator"),
        ("south/idp", "OperatorService/ImportKey", "south/operator"),
        ("south/idp", "OperatorService/RecordAct", "south/operator"),
        ("south/idp", "DutyService/GrantDuty", "south/operator"),
        ("south/idp", "DutyService/RevokeDuty", "south/operator"),
        ("south/idp", "DutyService/ListDuties", "south/operator"),
        ("south/pdp", "DecisionService/AuthorizeLocal", "south/gateway south/repository"),
        ("south/pdp", "DecisionService/AuthorizePeer", "south/repository"),
        ("south/pdp", "DecisionService/DecideRecords", "south/gateway"),
        ("south/pdp", "DecisionService/RedeemTicket", "south/gateway"),
        ("south/pdp", "DecisionService/LinkIds", operator_or_gateway),
        ("south/pdp", "ReceiptService/RecordReceipt", "south/repository"),
        ("south/repository", "RecordService/Query", "south/gateway"),
        ("south/repository", "RecordService/BeginException", "south/gateway"),
        ("south/repository", "PeerService/Fetch", "north/repository south/repository"),
        ("hub/mediator", "MediatorService/Mediate", "north/pdp south/pdp"),
    ];
    for member in ["north", "south"] {
        for role in Role::ALL {
            let name = format!("{member}/{role}");
            let node = showing(&sandbox, &certificate(&sandbox, member, &name, usual()));
            for (to, method, listed) in calls {
                let result =
                    call(node.channel(&service(to)).unwrap(), &format!("hospes.v1.{method}")).await;
                let refusal = result.err().map(|status| Refusal::from(status).reason);
                assert_ne!(refusal, Some(ErrorReason::Unavailable), "{method}");
                let admitted = refusal != Some(ErrorReason::CallerNotAllowed);
                assert_eq!(admitted, listed.contains(&name), "{name} calls {method}");
            }
        }
    }

    allow(&sandbox, "south", "hub", &[Right::Query]).await;
    allow(&sandbox, "south", "north", &[Right::Mediate]).await;
    for (from, to, method) in [
        ("hub/mediator", "south/idp", "ConversionService/Convert"),
        ("hub/mediator", "south/idp", "ConversionService/Accept"),
        ("north/repository", "south/repository", "PeerService/Fetch"),
    ] {
        let result = call(Rogue(&sandbox).channel(from, to), &format!("hospes.v1.{method}")).await;
        assert_eq!(reason(result), ErrorReason::CallerNotAllowed, "{from} without its right");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_certificate_is_of_no_use_without_its_key_and_a_silent_client_loses_its_place() {
    let sandbox = start(&["north", "south"]).await;
    let [own, other] = [(); 2].map(|()| certificate(&sandbox, "north", "north/pdp", usual()));
    let (south, mut roots) = (sandbox.home("south").unwrap(), rustls::RootCertStore::empty());
    roots
        .add(
            CertificateDer::from_pem_slice(south.card().unwrap().authorities[0].as_bytes())
                .unwrap(),
        )
        .unwrap();
    let address = &south.config().role(Role::Idp).unwrap().address;
    let is_answered = async |key_of: &str, greeting: &[u8]| {
        let key = PrivateKeyDer::from_pem_slice(key_of.as_bytes()).unwrap();
        let key = rustls::crypto::aws_lc_rs::sign::any_ecdsa_type(&key).unwrap();
        let shown =
            CertifiedKey::new(vec![CertificateDer::from_pem_slice(own.as_bytes()).unwrap()], key);
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = rustls::ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots.clone())
            .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(shown)));
        let tcp = tokio::net::TcpStream::connect(address.as_str()).await.unwrap();
        let tls = tokio_rustls::TlsConnector::from(Arc::new(config));
        let mut stream =
            tls.connect(address.host().to_owned().try_into().unwrap(), tcp).await.unwrap();
        stream.write_all(greeting).await.is_ok() && stream.read_u8().await.is_ok()
    };
    let preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    let answered = tokio::join!(
        is_answered(&own, preface),
        is_answered(&other, preface),
        is_answered(&own, b"PRI")
    );
    assert_eq!(answered, (true, false, false));
}

#[tokio::test(flavor = "multi_thread")]
async fn no_other_role_has_the_idps_secrets() {
    let sandbox = start(&["north"]).await;
    let home = sandbox.home("north").unwrap();
    let ring = serde_json::to_value(&home.keys().unwrap().get().ring).unwrap();
    let (id_key, authority) =
        (&ring["contexts"]["north"][0]["key"], &ring["authorities"][0]["key"]);
    let secrets =
        [&id_key["encryption_key"], &id_key["mac_key"], &ring["audit_keys"][0], authority];
    for secret in
        secrets.map(|secret| secret.as_str().unwrap().lines().max_by_key(|it| it.len()).unwrap())
    {
        // Even the IdP's own files have them only encrypted.
        assert!(!files_under(home.root()).iter().any(|(_, bytes)| holds(bytes, secret)));
    }
}
