//! The operator's commands, on good input and bad.

use std::fs;

use serde_json::{Value, json};

use crate::support::cli::{PASSWORD, Site, edit};
use crate::support::{example, files_under, write_files};

const ISSUE: [&str; 4] = ["id", "issue", "--kind", "patient"];

fn write_key(site: &Site, version: u16, byte: &str) -> String {
    let (name, secret) = (format!("key-{version}-{byte}.json"), byte.repeat(32));
    let key = json!({"version": version, "suite": "compact", "encryption_key": secret, "mac_key": secret});
    fs::write(site.path(&name), key.to_string()).unwrap();
    name
}

#[test]
fn the_outside_vectors_pass_through_the_commands() {
    let Some(path) = hospes_testdata::shared("id-vectors.json") else { return };
    let vectors: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    let cases = vectors["valid"].as_array().unwrap();
    let context = cases[0]["context"].as_str().unwrap();
    let site = Site::new();
    site.init(context, &[]);
    let mut checked = 0;
    for key in vectors["keys"].as_array().unwrap() {
        fs::write(site.path("key.json"), key.to_string()).unwrap();
        site.run(context, &["keys", "import", "key.json"]).success();
        let wanted = |it: &&Value| {
            it["context"] == context && it["version"] == key["version"] && it["kind"] == "patient"
        };
        let column = |name| -> String {
            cases
                .iter()
                .filter(wanted)
                .map(|it| format!("{}\n", it[name].as_str().unwrap()))
                .collect()
        };
        if !column("local_id").is_empty() {
            assert_eq!(
                site.pipe(context, &ISSUE, column("global_id")).success(),
                column("local_id")
            );
            checked += 1;
        }
    }
    assert!(checked > 1);
}

#[test]
fn lines_keep_their_places_and_a_bad_one_is_named_by_number_alone() {
    let site = Site::new();
    site.init("north", &[]);
    let input = "\u{feff}us-ssn:999-40-1001\r\n\r\nus-ssn:12345\rUS-SSN: 999401001\ntext:a b";
    let ran = site.pipe("north", &ISSUE, input).fails_with("line 3: not a valid `us-ssn`");
    assert!(!ran.err.contains("12345"));
    let ids: Vec<_> = ran.out.lines().collect();
    assert_eq!((ids.len(), ids[0].len(), ids[1], ids[2], ids[3]), (5, 57, "", "", ids[0]));

    let recovered = site.pipe("north", &["id", "recover"], ran.out.to_lowercase()).success();
    assert_eq!(recovered, "us-ssn:999401001\n\n\nus-ssn:999401001\ntext:a b\n");
    site.pipe("north", &ISSUE, "\n").fails_with("no identifier");
    site.pipe("north", &ISSUE, "x".repeat(100_000)).fails_with("at most 1024 bytes");
    site.pipe("north", &["id", "recover", "--context", "north.none"], ids[0])
        .fails_with("no context");
}

#[test]
fn lines_may_be_utf16_or_padded() {
    let site = Site::new();
    site.init("north", &[]);
    let globals = "text:1\r\ntext:Zoë\r\n";
    let ids = site.pipe("north", &ISSUE, globals).success();
    assert_eq!(site.pipe("north", &ISSUE, " text:1 \ntext:Zoë\t\n").success(), ids);
    for (mark, order) in [("\u{feff}", u16::to_le_bytes as fn(_) -> _), ("", u16::to_be_bytes)] {
        let utf16 =
            |text| -> Vec<u8> { format!("{mark}{text}").encode_utf16().flat_map(order).collect() };
        assert_eq!(site.pipe("north", &ISSUE, utf16(globals)).success(), ids);
        let recovered = site.pipe("north", &["id", "recover"], utf16(&ids)).success();
        assert_eq!(recovered, "text:1\ntext:Zoë\n");
    }
}

#[test]
fn an_imported_key_replaces_only_an_unused_first_key_and_is_staged_while_served() {
    let site = Site::new();
    site.init("north", &[]);
    let import = |key: &str| site.run("north", &["keys", "import", key]);
    site.pipe("north", &ISSUE, "not an identifier").fails_with("line 1");
    assert_eq!(import(&write_key(&site, 1, "11")).success(), "key version 1 is active\n");
    let first = site.pipe("north", &ISSUE, "text:a").success();
    import(&write_key(&site, 1, "22")).fails_with("already has another key of version 1");
    assert!(!import(&write_key(&site, 2, "zz")).fails_with("64 hexadecimal").err.contains("zz\""));

    let server = site.serve("north", &[]);
    assert_eq!(import(&write_key(&site, 2, "22")).success(), "key version 2 is staged\n");
    assert_eq!(site.pipe("north", &ISSUE, "text:a").success(), first);
    server.stop();
    import(&write_key(&site, 3, "33")).success();
    assert!(site.pipe("north", &ISSUE, "text:a").success().starts_with("P103-"));
    assert_eq!(site.pipe("north", &["id", "recover"], first).success(), "text:a\n");

    site.init("south", &[]);
    site.pipe("south", &ISSUE, "text:a").success();
    site.run("south", &["keys", "import", "key-1-11.json"]).fails_with("already has another key");
}

#[test]
fn init_overwrites_nothing_and_leaves_nothing_when_it_fails() {
    let site = Site::new();
    site.init("north", &[]);
    let before = files_under(&site.path(""));
    site.run("north", &["init", "--member", "north"]).fails_with("already has");
    for (args, words) in [
        (["--time-zone", "Mars/Olympus"], "time zone"),
        (["--role", "pdp"], "needs the role idp"),
        (["--port", "65530"], "ten ports"),
        (["--host", "0.0.0.0"], "cannot reach"),
        (["--key-file", "north/card.toml/key"], "card.toml"),
    ] {
        site.run("south", &[&["init", "--member", "south"], &args[..]].concat()).fails_with(words);
    }
    assert_eq!(files_under(&site.path("")), before);
}

#[test]
fn a_misspelt_setting_or_a_bad_policy_stops_doctor_and_serve_alike() {
    let site = Site::new();
    let port = site.init("north", &[]);
    site.run("north", &["doctor"]).success();
    let (old_port, new_port) = (format!(":{port}\""), format!(":{}\"", port + 3));
    for (file, good, bad, words) in [
        ("hospes.toml", "time_zone", "timezone", "line 4: unknown field `timezone`"),
        ("hospes.toml", &old_port, &new_port, "hospes card renew"),
        ("card.toml", "serial = 1", "serial = 2", "changed after it was signed"),
        ("policy/gp.cedar", "context.registered", "context.registred", "gp.cedar: line 4"),
        ("policy/gp.cedar", "permit (", "permit ((", "gp.cedar: line 3"),
    ] {
        let path = site.path("north").join(file);
        edit(&path, good, bad);
        assert!(site.run("north", &["doctor"]).fails_with("1 fault").out.contains(words));
        site.run("north", &["serve"]).fails_with(words);
        edit(&path, bad, good);
    }
    edit(&site.path("north/hospes.toml"), &old_port, &new_port);
    site.run("north", &["card", "renew"]).success();
    site.run("north", &["doctor"]).success();

    fs::remove_dir_all(site.path("north/policy")).unwrap();
    site.run("north", &["serve"]).fails_with("policy");
    fs::create_dir(site.path("north/policy")).unwrap();
    site.run("north", &["serve"]).fails_with("there is no policy");
}

#[test]
fn whoever_joins_a_card_decides_its_rights_and_a_renewed_card_never_widens_them() {
    let site = Site::new();
    site.init("north", &["--scheme", "be-niss"]);
    site.init("south", &["--scheme", "nl-bsn"]);
    site.init("hub", &["--role", "mediator"]);
    let join = |more: &[&str]| site.run("north", &[&["join"], more].concat());
    assert!(join(&["hub/card.toml"]).success().ends_with("allowed mediate\n"));
    let joined = join(&["south/card.toml"]);
    assert!(
        joined.err.contains("shares no scheme") && joined.success().ends_with("allowed query\n")
    );

    fs::copy(site.path("south/card.toml"), site.path("old.toml")).unwrap();
    let with_mediator = "[roles.mediator]\naddress = \"127.0.0.1:9\"\n\n[roles.idp]";
    edit(&site.path("south/hospes.toml"), "[roles.idp]", with_mediator);
    site.run("south", &["card", "renew"]).success();
    assert!(join(&["south/card.toml"]).success().ends_with("allowed query\n"));
    join(&["old.toml"]).fails_with("no newer");

    site.run("impostor", &["init", "--member", "south"]).success();
    join(&["impostor/card.toml"]).fails_with("is not signed by");
    let shown = site.run("impostor", &["card", "show"]).success();
    let fingerprint = shown.trim().rsplit(' ').next().unwrap();
    join(&["hub/card.toml", "--fingerprint", fingerprint]).fails_with("not one that you gave");
    join(&["impostor/card.toml", "--fingerprint", fingerprint]).success();
}

#[test]
fn a_load_is_all_or_nothing_and_a_served_member_sees_it_at_once() {
    let site = Site::new();
    site.init("general", &[]);
    let _server = site.serve("general", &[]);
    site.pipe("general", &["user", "password", "adams"], PASSWORD).fails_with("load the staff");
    for _ in 0..2 {
        site.run("general", &["load", &example("general")]).success();
    }
    site.pipe("general", &["user", "password", "adams"], "short").fails_with("at least 8");
    site.pipe("general", &["user", "password", "adams"], PASSWORD).success();
    let ask = |more: &[&str]| {
        let args = ["records", "--user", "adams", "--patient", "us-ssn:999401001"];
        site.pipe("general", &[&args, more].concat(), PASSWORD)
    };

    let good =
        "id,patient,domain,text,file\n../x,us-ssn:999-40-1001,somatic,\u{1b}[2Jscan,scan.bin\n";
    let bad = format!("{good}g4,us-ssn:999-40-100,somatic,,\n");
    let scan = "0123456789".repeat(600_000);
    write_files(&site.path("more"), &[("records.csv", &bad), ("scan.bin", &scan)]);
    let refused =
        site.run("general", &["load", "more"]).fails_with("records.csv, line 3, column patient");
    assert!(!refused.err.contains("40-100"));
    assert_eq!(ask(&[]).success().lines().count(), 1);

    write_files(&site.path("more"), &[("records.csv", good)]);
    site.run("general", &["load", "more"]).success();
    let ran = ask(&["--save", "saved", "--overrule", "too short"]);
    assert!(ran.err.contains("the overrule was ignored") && !ran.out.contains('\u{1b}'));
    assert_eq!(ran.success().lines().count(), 2);
    assert_eq!(
        files_under(&site.path("saved")),
        [(site.path("saved/general/%2E.%2Fx"), scan.into())]
    );
}

#[test]
fn the_mediator_depends_on_neither_crypto_nor_store() {
    let args = ["tree", "--locked", "-p", "hospes-mediator", "-e", "normal", "--prefix", "none"];
    let tree = std::process::Command::new(env!("CARGO")).args(args).output().unwrap();
    let tree = String::from_utf8(tree.stdout).unwrap();
    assert!(tree.contains("hospes-federation"), "{tree}");
    assert!(!tree.contains("hospes-crypto") && !tree.contains("hospes-store"), "{tree}");
}
