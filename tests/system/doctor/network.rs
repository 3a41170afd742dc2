//! What is found by asking the member's services and its peers'.

use std::fs;

use jiff::SignedDuration;

use super::{amiss_with_clock, assert_found};
use crate::support::cli::Site;

#[test]
fn a_peer_that_is_down_or_has_not_joined_is_a_fault_until_that_is_mended() {
    let site = Site::new();
    site.sound("north", &[]);
    site.sound("south", &[]);
    site.sound("hub", &["--role", "mediator"]);
    site.run("north", &["join", "south/card.toml", "hub/card.toml"]).success();
    let (_north, _south) = (site.serve("north", &[]), site.serve("south", &[]));
    let expected = [
        "fault peers: hub mediator cannot be reached at 127.0.0.1:*firewalls",
        "fault peers: south repository does not answer*joined",
    ];
    assert_found(site.amiss("north", &[]), &expected);
    assert_found(site.amiss("north", &["--offline"]), &[]);

    site.run("south", &["join", "north/card.toml"]).success();
    site.run("hub", &["join", "north/card.toml"]).success();
    let _hub = site.serve("hub", &[]);
    assert_found(site.amiss("north", &[]), &[]);
    let text = site.run("hub", &["doctor"]).success();
    assert!(text.contains("north idp is serving") && text.contains("2 service(s) agree"), "{text}");
}

#[test]
fn a_role_that_is_down_sealed_or_displaced_is_a_fault() {
    let site = Site::new();
    let port = site.sound("north", &[]).to_string();
    let custodians = ["keys", "custody", "custodians", "ann", "ben", "--threshold", "2"];
    site.run("north", &[&custodians[..], &["--shares-to", "shares"]].concat()).success();
    site.run("other", &["init", "--member", "other", "--port", &port]).success();
    let _servers =
        [site.serve("north", &["--role", "idp"]), site.serve("other", &["--role", "pdp"])];
    let expected = [
        "fault services: north idp*sealed*shares",
        "fault services: north pdp does not answer*certificate*whatever else has its port",
        "fault services: north repository cannot be reached*--role repository",
    ];
    assert_found(site.amiss("north", &[]), &expected);

    // Any other role of the member is told too.
    fs::remove_dir_all(site.path("north/secrets/operator")).unwrap();
    let unexplained = "fault services: north idp is not serving: the IdP is sealed";
    assert_found(site.amiss("north", &[]), &[unexplained, expected[1], expected[2]]);
}

#[test]
fn a_gateway_with_the_hospitals_own_certificate_is_known_by_that_certificate() {
    let site = Site::new();
    site.init("north", &[]);
    site.run("north", &["gateway", "enable"]).success();
    let certify = || {
        let made = rcgen::generate_simple_self_signed(["records.example.org".into()]).unwrap();
        fs::write(site.path("north/own.crt"), made.cert.pem()).unwrap();
        fs::write(site.path("north/own.key"), made.signing_key.serialize_pem()).unwrap();
    };
    certify();
    let settings = site.path("north/hospes.toml");
    let tls = "\n[gateway.tls]\ncertificate = \"own.crt\"\nprivate_key = \"own.key\"\n";
    fs::write(&settings, fs::read_to_string(&settings).unwrap() + tls).unwrap();
    let _server = site.serve("north", &[]);
    assert_eq!(site.run("north", &["status"]).success().matches(" serving").count(), 4);
    certify();
    let status = site.run("north", &["status"]).fails_with("not every service").out;
    assert!(status.contains("north's gateway at") && status.contains("another certif"), "{status}");
}

#[test]
fn a_host_with_one_roles_secrets_is_examined_for_that_role() {
    let site = Site::new();
    site.sound("north", &[]);
    let _server = site.serve("north", &[]);
    for folder in ["host/secrets", "host/peers"] {
        fs::create_dir_all(site.path(folder)).unwrap();
    }
    for file in ["hospes.toml", "card.toml"] {
        fs::copy(site.path("north").join(file), site.path("host").join(file)).unwrap();
    }
    assert!(
        std::process::Command::new("chmod")
            .args(["-R", "go-w"])
            .arg(site.path("host"))
            .status()
            .unwrap()
            .success()
    );
    assert_found(
        site.amiss("host", &[]),
        &["fault certificates: this folder has no role's secrets"],
    );

    let share = |name: &str| {
        std::os::unix::fs::symlink(site.path("north").join(name), site.path("host").join(name))
            .unwrap();
    };
    share("secrets/repository");
    assert_found(site.amiss("host", &[]), &["fault store: "]);
    share("data");
    let text = site.run("host", &["doctor"]).success();
    assert!(text.contains("north pdp is serving") && !text.contains("warning"), "{text}");
    site.run("host", &["status"]).success();
}

#[tokio::test]
async fn a_clock_that_drifts_is_warned_of_and_one_that_breaks_tickets_is_a_fault() {
    let site = Site::new();
    site.sound("hub", &["--role", "mediator"]);
    let _server = site.serve("hub", &[]);
    let ahead =
        async |by| amiss_with_clock(&site.path("hub"), false, SignedDuration::from_secs(by)).await;
    assert_found(ahead(2).await, &[]);
    assert_found(ahead(14).await, &["warning clock: the clock of hub mediator*s behind*NTP"]);
    assert_found(
        ahead(-17).await,
        &["fault clock: *s ahead of this host's, and tickets allow 15s"],
    );
    assert_found(ahead(600).await, &["fault clock: *at least 59*s behind"]);
}
