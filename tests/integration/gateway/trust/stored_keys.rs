//! `state_dir`: the last good keys, over a restart and over an upgrade.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use aws_lc_rs::digest::{SHA256, digest};

use super::discovery::{access_token, discovering, jwk};
use crate::support::trust::*;
use crate::support::*;

pub fn file_name(kind: &str, url: &str) -> String {
    let hash = digest(&SHA256, url.as_bytes());
    let hex: String = hash.as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect();
    format!("state/{kind}-{hex}.json")
}

fn keeping(issuer: &str) -> Config<'_> {
    Config { top: "state_dir = 'state'", issuer, ..Config::default() }
}

pub fn failing() -> Backend {
    let source = Backend::start();
    source.answer(|_, _| Some(response(503)));
    source
}

pub fn with_state(name: &str, content: &str) -> TestServer {
    let server = TestServer::new();
    fs::create_dir(server.path("state")).unwrap();
    server.write(name, content);
    server
}

#[test]
fn the_last_good_keys_survive_a_restart_for_their_own_url() {
    let source = publishing(&["issuer"]);
    let mut server = TestServer::serving(keeping(&fetching_from(&source.url)));
    await_keys(&server);
    publish(&source, metadata(&["next"]));
    eventually(|| server.verdict(&by("next")), OK);

    let name = file_name("metadata", &format!("{}/metadata/json/1", source.url));
    let stored: Value = serde_json::from_str(&server.read(&name)).unwrap();
    assert_eq!((&stored["version"], &stored["document"]), (&json!(1), &metadata(&["next"])));
    assert_eq!(fs::metadata(server.path(&name)).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(fs::read_dir(server.path("state")).unwrap().count(), 1);

    publish(&source, metadata(&[]));
    for _ in 0..2 {
        server.start();
        assert_eq!([server.verdict(&by("next")), server.verdict(&by("issuer"))], [OK, UNKNOWN_KEY]);
        await_log(&server, "cannot fetch keys");
    }
    server.serve(keeping(&fetching_from(&format!("{}/other", source.url))));
    assert_eq!(server.verdict(&by("next")), NO_KEYS);
}

/// These files are on users' disks. Add a test for a new version; do not change this one.
#[test]
fn version_1_is_read() {
    let source = failing();
    let url = format!("{}/metadata/json/1", source.url);
    let file = r#"{"version":1,"source":"<url>","fetched":1700000000,"iss":null,"document":
        {"keys":[{"usage":"Signing","keyValue":{"type":"x509certificate","value":"<der>"}}]}}"#;
    let file = file.replace("<url>", &url).replace("<der>", &base64(&key("issuer").der));
    let mut server = with_state(&file_name("metadata", &url), &file);
    server.serve(keeping(&fetching_from(&source.url)));
    assert_eq!(server.verdict(&by("issuer")), OK);
    assert_eq!(server.metric("realmgate_key_fetch_last_success_timestamp_seconds", &[]), 1.7e9);

    let url = format!("{}/openid-configuration", source.url);
    let file = r#"{"version":1,"source":"<url>","fetched":1700000000,"iss":"https://idp.example.test","document":
        {"keys":[{"kty":"RSA","kid":"one","n":"<n>","e":"AQAB"}]}}"#;
    let file = file.replace("<url>", &url).replace("<n>", jwk("issuer", json!({}))["n"].as_str().unwrap());
    server.write(&file_name("discovery", &url), file);
    server.serve(keeping(&discovering(&source.url)));
    assert_eq!(server.verdict(&api(&access_token("https://idp.example.test").header("kid", "one").signed())), OK);
}

#[test]
fn a_damaged_file_is_replaced_and_a_later_version_is_left_alone() {
    let later = json!({"version": 2, "source": "", "fetched": 1, "iss": null, "document": metadata(&["issuer"])});
    for (content, stays) in [(r#"{"version":1,"sou"#.to_string(), false), (later.to_string(), true)] {
        let source = failing();
        let name = file_name("metadata", &format!("{}/metadata/json/1", source.url));
        let mut server = with_state(&name, &content);
        server.serve(keeping(&fetching_from(&source.url)));
        assert_eq!(server.verdict(&by("issuer")), NO_KEYS);
        await_log(&server, "damaged or from a later release");
        publish(&source, metadata(&["issuer"]));
        eventually(|| server.verdict(&by("issuer")), OK);
        assert_eq!(server.read(&name) == content, stays);
    }
}

#[test]
fn keys_that_cannot_be_stored_still_apply() {
    let source = publishing(&["issuer"]);
    let server = TestServer::serving(keeping(&fetching_from(&source.url)));
    await_keys(&server);
    fs::remove_dir_all(server.path("state")).unwrap();
    server.write("state", "a file");
    publish(&source, metadata(&["next"]));
    eventually(|| server.verdict(&by("next")), OK);
    await_log(&server, "cannot keep the keys");
}
