use hospes_gateway::Settings;

fn complaint(text: &str) -> String {
    match toml::from_str::<Settings>(text) {
        Ok(settings) => settings.check(&"north".parse().unwrap()).unwrap_err().to_string(),
        Err(error) => error.to_string(),
    }
}

#[test]
fn a_mistake_in_the_settings_is_named() {
    let domain = |context| {
        format!(r#"domains.a = {{ context = "{context}", kind = "patient", scheme = "text" }}"#)
    };
    for (text, expected) in [
        ("open_meta = true", "unknown field `open_meta`"),
        (r#"url = "http://north.example""#, "gateway.url"),
        (r#"url = "https://north.example/pdp""#, "gateway.url"),
        (r#"url = "https://north.example?a""#, "gateway.url"),
        (&domain("south"), "another member's context"),
        (&domain("north.a.b"), "expected a context"),
        (&domain("north."), "expected a context"),
        (r#"systems.mrn = { scheme = "text" }"#, "absolute URI"),
        (r#"systems."urn:a|b" = { scheme = "text" }"#, "absolute URI"),
        (r#"systems."urn:a" = { scheme = "passport" }"#, "unknown scheme"),
        (r#"systems."urn:oid:1.2.246.21" = { scheme = "text" }"#, "fixed meaning"),
        (r#"systems = { "urn:a".scheme = "text", "urn:b".scheme = "text" }"#, "shares its scheme"),
        (
            r#"systems."urn:a" = { scheme = "text", prefix = "a" }
               systems."urn:b" = { scheme = "text", prefix = "ab" }"#,
            "shares its scheme",
        ),
        (r#"systems."urn:a" = { scheme = "uuid", prefix = "a" }"#, "can have a prefix only"),
        (r#"systems."urn:a" = { scheme = "us-ssn", fed_by = "a" }"#, "can have fed_by only"),
        (r#"systems."urn:a" = { scheme = "text", context = "north" }"#, "needs one of"),
        (r#"systems."urn:a".same_as = "urn:a""#, "a listed system"),
        (
            r#"systems = { "urn:a".scheme = "text", "urn:oid:1.2.246.21".same_as = "urn:a" }"#,
            "fixed meaning",
        ),
        (&domain("north").replace(" }", r#", pseudonyms = "stored" }"#), "a context of its own"),
    ] {
        assert!(complaint(text).contains(expected), "{}", complaint(text));
    }
}
