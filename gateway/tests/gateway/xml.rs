//! Requests in XML.

use crate::client::{Client, Reply, SSN, strings, with_header};

const FHIR: &str = r#"xmlns="http://hl7.org/fhir""#;
const MII: &str = "/fhir/$pseudonymize";

async fn send(client: &Client, method: &str, uri: &str, body: String) -> Reply {
    let request = client.request(method, uri, body);
    client.send(with_header(request, "content-type", "application/fhir+xml")).await
}

fn parameters(original: &str) -> String {
    format!(
        r#"<Parameters {FHIR}>
             <parameter><name value="context"/><valueString value="numbers"/></parameter>
             <parameter><name value="original"/>{original}</parameter>
           </Parameters>"#
    )
}

#[tokio::test]
async fn a_request_means_what_its_json_does() {
    let client = Client::new();
    let json = client.post(MII, &strings(&[("context", "numbers"), ("original", "é<7")])).await;
    let plain = parameters(r#"<valueString value="&#233;&lt;7"/>"#);
    let prefixed = plain.replace('<', "<f:").replace("<f:/", "</f:").replace("xmlns", "xmlns:f");
    let declared = format!("\u{feff}<?xml version=\"1.0\"?>\r\n<!-- a note -->{plain}\r\n");
    for body in [plain.clone(), prefixed, declared] {
        assert_eq!(send(&client, "POST", MII, body).await.body, json.body);
    }
    let bundle = format!(
        r#"<Bundle {FHIR}><type value="batch"/><entry><resource>{plain}</resource>
           <request><method value="POST"/><url value="$pseudonymize"/></request></entry></Bundle>"#
    );
    let reply = send(&client, "POST", "/fhir", bundle).await;
    assert_eq!(reply.json()["entry"][0]["resource"], json.json());
}

#[tokio::test]
async fn a_patient_is_fed_with_its_narrative_and_a_masked_number() {
    let client = Client::new();
    let mrn = r#"<system value="https://north.example/mrn"/>"#;
    let patient = format!(
        r#"<Patient {FHIR}>
             <text><status value="generated"/>
               <div xmlns="http://www.w3.org/1999/xhtml"><p>Ann &amp; <b>Bo</b></p></div></text>
             <identifier>{mrn}<value value="7"/></identifier>
             <identifier>{mrn}<value><extension url="urn:a"><valueCode value="masked"/></extension></value></identifier>
             <active value="false"/>
             <name><given value="Ann"/><given value="Bo"/></name>
             <link><other><identifier>{mrn}<value value="8"/></identifier></other><type value="replaced-by"/></link>
           </Patient>"#
    );
    let reply =
        send(&client, "PUT", "/fhir/Patient?identifier=https://north.example/mrn|7", patient);
    assert_eq!(reply.await.status, 201);
    assert_eq!(client.calls(), ["feed text:7 into text:8"]);
}

#[tokio::test]
async fn a_malformed_body_is_refused_and_not_quoted() {
    let client = Client::new();
    let value = format!(r#"<valueString value="{SSN}"/>"#);
    let good = parameters(&value);
    for (body, why) in [
        (String::new(), "not FHIR's XML"),
        (good.replace(FHIR, ""), "not FHIR's XML"),
        (good.replace("</Parameters>", ""), "not FHIR's XML"),
        (good.repeat(2), "not FHIR's XML"),
        (format!(r#"<!DOCTYPE a [<!ENTITY e "{SSN}">]>{good}"#), "not FHIR's XML"),
        (parameters(r#"<valueString value="&e;"/>"#), "not FHIR's XML"),
        (parameters(&format!("<valueString>{SSN}</valueString>")), "not FHIR's XML"),
        (parameters(&format!(r#"<valueString value="7" value="{SSN}"/>"#)), "not FHIR's XML"),
        (parameters(&value.repeat(2)), "must be a string"),
        (parameters(&"<a>".repeat(200)), "nests deeper"),
    ] {
        let reply = send(&client, "POST", MII, body).await;
        assert_eq!(reply.failure(), "400 BAD_REQUEST");
        assert!(reply.body.contains(why) && !reply.body.contains(SSN), "{}", reply.body);
    }
    assert!(client.calls().is_empty());
}
