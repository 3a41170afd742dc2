//! What holds for every FHIR operation.

use serde_json::json;

use crate::client::{
    Client, GPAS, SSN, SSN_SYSTEM, URL, identifier, parameters, string, strings, with_header,
};

const MII: &str = "/fhir/$pseudonymize";

/// Each operation that takes a value, with that value's name.
const OPERATIONS: [(&str, &str); 10] = [
    ("/ttp-fhir/fhir/gpas/$pseudonymize", "original"),
    ("/ttp-fhir/fhir/gpas/$pseudonymizeAllowCreate", "original"),
    ("/ttp-fhir/fhir/gpas/$dePseudonymize", "pseudonym"),
    ("/fhir/$pseudonymize", "original"),
    ("/fhir/$get-pseudonym", "original"),
    ("/fhir/$de-pseudonymize", "pseudonym"),
    ("/fhir/$pseudonymize-multiple", "original"),
    ("/fhir/$delete-pseudonym", "original"),
    ("/fhir/$anonymize-original", "original"),
    ("/fhir/Patient/$ihe-pix", "sourceIdentifier"),
];

#[tokio::test]
async fn an_absent_a_null_and_an_empty_value_each_have_their_own_error() {
    let client = Client::new();
    for (uri, name) in OPERATIONS {
        let within = |identifier| json!({"name": name, "valueIdentifier": identifier});
        for (parameter, failure) in [
            (string("other", "7"), "400 VALUE_ABSENT"),
            (json!({"name": name}), "400 VALUE_ABSENT"),
            (json!({"name": name, "_valueString": {"id": "a"}}), "400 VALUE_ABSENT"),
            (within(json!({"system": SSN_SYSTEM})), "400 VALUE_ABSENT"),
            (json!({"name": name, "valueString": null}), "400 VALUE_NULL"),
            (within(json!(null)), "400 VALUE_NULL"),
            (within(json!({"system": SSN_SYSTEM, "value": null})), "400 VALUE_NULL"),
            (string(name, ""), "400 VALUE_EMPTY"),
            (string(name, " \t\u{a0}"), "400 VALUE_EMPTY"),
            (identifier(name, SSN_SYSTEM, ""), "400 VALUE_EMPTY"),
            (json!({"name": name, "valueString": 7}), "400 BAD_REQUEST"),
            (json!({"name": name, "valueInteger": 7}), "400 BAD_REQUEST"),
            (json!({"name": name, "valueString": "7", "valueUri": "8"}), "400 BAD_REQUEST"),
            (identifier(name, "no uri", "7"), "400 BAD_REQUEST"),
        ] {
            let body = parameters([string("target", "numbers"), parameter.clone()]);
            assert_eq!(client.post(uri, &body).await.failure(), failure, "{uri} {parameter}");
        }
    }
    assert!(client.calls().is_empty());
}

#[tokio::test]
async fn a_malformed_body_gets_an_outcome_that_does_not_quote_it() {
    let client = Client::new();
    for uri in OPERATIONS.map(|(uri, _)| uri).into_iter().chain(["/fhir"]) {
        for body in [
            &b""[..],
            b"999-12-3456",
            br#""999-12-3456""#,
            b"{\"resourceType\": \"999-12-3456\xFC\"}",
            br#"{"resourceType": "999-12-3456"}"#,
            br#"{"resourceType": "Parameters", "parameter": "999-12-3456"}"#,
            br#"{"resourceType": "Parameters", "parameter": ["999-12-3456"]}"#,
            br#"{"resourceType": "Parameters", "999-12-3456": 1, "999-12-3456": 2}"#,
        ] {
            let reply = client.send(client.request("POST", uri, body)).await;
            assert_eq!(reply.failure(), "400 BAD_REQUEST");
            assert!(!reply.body.contains(SSN));
        }
    }
}

#[tokio::test]
async fn a_wrong_path_method_type_or_size_gets_an_outcome() {
    let client = Client::new();
    for (method, uri, status, allowed) in [
        ("GET", "/fhir/Patient/1", 404, None),
        ("GET", "/fhir/%FF", 404, None),
        ("POST", "/ttp-fhir/fhir/gpas", 404, None),
        ("POST", "/ttp-fhir/fhir/gpas/$pseudonymize-allow-create", 404, None),
        ("GET", "/fhir/", 405, Some("POST")),
        ("GET", MII, 405, Some("POST")),
        ("DELETE", "/fhir/metadata", 405, Some("GET")),
        ("PUT", "/fhir/Patient/$ihe-pix", 405, Some("GET, POST")),
        ("DELETE", "/fhir/Patient?identifier=a|1", 405, Some("PUT")),
        ("GET", "/fhir/metadata?_format=turtle", 406, None),
    ] {
        let reply = client.send(client.request(method, uri, "")).await;
        assert_eq!(reply.status, status, "{method} {uri}");
        assert_eq!(reply.headers.get("allow").map(|it| it.to_str().unwrap()), allowed);
    }
    let turtle = with_header(client.request("POST", MII, "<a>"), "content-type", "text/turtle");
    assert_eq!(client.send(turtle).await.status, 415);
    let huge = client.request("POST", MII, vec![b' '; (8 << 20) + 1]);
    assert_eq!(client.send(huge).await.failure(), "413 LIMIT");
}

#[tokio::test]
async fn the_spellings_of_real_clients_are_read() {
    let client = Client::new();
    let body = strings(&[("target", "patients"), ("original", SSN)]);
    let expected = client.post(MII, &body).await.body;
    for (uri, media_type, mark) in [
        ("/fhir/%24pseudonymize", "application/fhir+json; charset=utf-8; fhirVersion=4.0", ""),
        ("/fhir//$pseudonymize", "application/json+fhir", ""),
        ("/fhir/$pseudonymize?_format=json", "application/json", "\u{feff}"),
    ] {
        let request = client.request("POST", uri, format!("{mark}{body:#}"));
        let reply = client.send(with_header(request, "content-type", media_type)).await;
        assert_eq!((reply.status, &reply.body), (200, &expected));
    }
}

#[tokio::test]
async fn the_format_parameter_outranks_accept() {
    let client = Client::new();
    for (query, accept, first) in [
        ("", "*/*", '{'),
        ("", "application/fhir+xml", '<'),
        ("", "application/fhir+xml, application/fhir+json", '{'),
        ("", "application/fhir+json; q=0.5, application/fhir+xml; q=0.9", '<'),
        ("", "application/fhir+xml; q=0, */*", '{'),
        ("?_format=application/fhir+xml", "application/fhir+json", '<'),
        ("?_format=json", "application/fhir+xml", '{'),
    ] {
        for path in ["/fhir/metadata", "/fhir/Unknown"] {
            let request = client.request("GET", &format!("{path}{query}"), "");
            let reply = client.send(with_header(request, "accept", accept)).await;
            assert!(reply.body.starts_with(first), "{query} {accept}");
        }
    }
}

#[tokio::test]
async fn markup_in_a_value_stays_text() {
    let body = strings(&[("target", "numbers"), ("original", "\"/><b a='&\u{ffff}")]);
    let reply = Client::new().post(&format!("{GPAS}/$pseudonymize?_format=xml"), &body).await;
    assert!(reply.body.contains("<value value=\"&quot;/&gt;&lt;b a=&apos;&amp;\u{fffd}\"/>"));
}

#[tokio::test]
async fn each_operation_in_a_capability_statement_exists() {
    let client = Client::new();
    let mut listed = Vec::new();
    for base in [GPAS, "/fhir"] {
        let statement = client.get(&format!("{base}/metadata")).await.json();
        assert_eq!(statement["implementation"]["url"], format!("{URL}{base}"));
        let rest = &statement["rest"][0];
        for (scope, path) in [(rest, ""), (&rest["resource"][0], "/Patient")] {
            let operations = scope["operation"].as_array().into_iter().flatten();
            listed.extend(
                operations.map(|it| format!("{base}{path}/${}", it["name"].as_str().unwrap())),
            );
        }
    }
    assert_eq!(listed, OPERATIONS.map(|(uri, _)| uri));
}

#[tokio::test]
async fn a_batch_takes_the_calls_on_patient_too() {
    let client = Client::new();
    let entry =
        |method, url: &str, it| json!({"resource": it, "request": {"method": method, "url": url}});
    let source = identifier("sourceIdentifier", SSN_SYSTEM, SSN);
    let patient = json!({"resourceType": "Patient", "identifier": [source["valueIdentifier"]]});
    let entries = [
        entry("PUT", &format!("Patient?identifier={SSN_SYSTEM}|{SSN}"), patient),
        entry("GET", &format!("Patient/$ihe-pix?sourceIdentifier={SSN_SYSTEM}|{SSN}"), json!(null)),
        entry("POST", "Patient/$ihe-pix", parameters([source])),
        entry("DELETE", "Patient?identifier=a|1", json!(null)),
        entry("POST", "/", json!({"resourceType": "Bundle", "type": "batch"})),
    ];
    let bundle = json!({"resourceType": "Bundle", "type": "batch", "entry": entries});
    let reply = client.post("/fhir", &bundle).await.json();
    let statuses = [0, 1, 2, 3, 4].map(|it| &reply["entry"][it]["response"]["status"]);
    assert_eq!(
        statuses,
        ["201 Created", "200 OK", "200 OK", "405 Method Not Allowed", "400 Bad Request"]
    );
    assert_eq!(reply["entry"][1]["resource"]["parameter"][0]["name"], "targetIdentifier");
    assert_eq!(reply["entry"][1], reply["entry"][2]);
}
