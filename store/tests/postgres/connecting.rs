//! Several hosts, libpq's options, and certificates.

use std::net::TcpListener;
use std::path::Path;

use hospes_store::{Server, ServerSettings, Store};
use hospes_testdata::Postgres;

use crate::{new_store, server, settings};

#[test]
fn hosts_that_are_frozen_or_down_are_passed_over_and_then_not_tried_first() {
    let (_store, place) = new_store();
    // The system accepts its connections, and nothing answers them.
    let frozen = TcpListener::bind("127.0.0.1:0").unwrap();
    let down = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let hosts = format!("@{},{down},", frozen.local_addr().unwrap());
    let store = Store::connect(&server(&settings(place.postgres, &place.url.replace('@', &hosts))));
    store.unwrap().check_logging().unwrap();
    frozen.set_nonblocking(true).unwrap();
    assert_eq!(frozen.incoming().map_while(Result::ok).count(), 1, "for both schemas");

    let url = format!("postgresql://hospes{}/main?connect_timeout=1", hosts.trim_end_matches(','));
    let error = Store::connect(&server(&settings(place.postgres, &url))).err().unwrap().to_string();
    assert!(error.contains("no answer in time") && error.contains("refused"), "{error}");
}

#[test]
fn the_usual_options_of_libpq_are_taken_and_reach_the_server() {
    let (_store, place) = new_store();
    let url = format!(
        "{}?sslmode=verify-full&sslrootcert={}&target_session_attrs=primary&connect_timeout=60\
         &gssencmode=disable&client_encoding=UTF8&keepalives_count=3&channel_binding=require\
         &ssl_min_protocol_version=TLSv1.2&sslsni=0&application_name=ward%20records",
        place.url,
        place.postgres.ca_file().display()
    );
    let _open = Store::connect(&server(&ServerSettings { url, ..Default::default() })).unwrap();
    let sql = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'ward records'";
    assert_eq!(place.sql(sql), "2");
}

#[test]
fn a_client_certificate_stands_in_for_a_password_and_each_refusal_has_its_remedy() {
    let (_store, place) = new_store();
    let folder = place.postgres.ca_file().parent().unwrap().to_owned();
    let url = place.url.replace("hospes@", &format!("{}@", Postgres::CERTIFIED_USER));
    let connect = |url: &str, options: &str| {
        let settings = ServerSettings { url: format!("{url}?{options}"), ..Default::default() };
        let settings = ServerSettings { timeout_ms: 60_000.try_into().ok(), ..settings };
        let server = Server::new(&settings, Path::new(&folder), None);
        server.and_then(|it| Store::connect(&it)).map(drop).map_err(|error| error.to_string())
    };
    connect(&url, "sslrootcert=ca.pem&sslcert=client.crt&sslkey=client.key").unwrap();

    let by_name = url.replace("127.0.0.1", "localhost");
    for (url, options, remedy) in [
        (&url, "sslrootcert=ca.pem", "name a client certificate with sslcert"),
        (&url, "sslrootcert=ca.pem&sslcert=client.crt&sslkey=data/server.key", "is not the key of"),
        (&url, "sslrootcert=ca.pem&sslcert=client.crt", "cannot read a PEM private key"),
        (&url, "sslrootcert=ca.pem&sslcert=data/server.crt&sslkey=data/server.key", "common name"),
        (&url, "sslrootcert=system", "name the CA that issued"),
        (&by_name, "sslrootcert=ca.pem&hostaddr=127.0.0.1", "must be a subjectAltName"),
    ] {
        let error = connect(url, options).unwrap_err();
        assert!(error.contains(remedy), "{options}: {error}");
    }
}
