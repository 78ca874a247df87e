//! `[block]` at an outbound listener.

use super::support::*;

const BLOCKED: &str = "401 blocked";

fn naming(header: &str, value: &str) -> Message {
    api(SECRET).header(&format!("X-Realmgate-{header}"), value)
}

/// A listener that has served a user and the app alone, so that it holds tokens, and has then been given this block.
fn blocking(keys: &str) -> (TestServer, Backend) {
    let (server, target) = start_outbound("app_only = true\n");
    for request in [read(), api(SECRET)] {
        assert_eq!(send(&server, &request).verdict(), "200");
    }
    reload(&server, &format!("{}[block]\n{keys}\n", server.read("realmgate.toml")));
    (server, target)
}

#[track_caller]
fn assert_blocked(server: &TestServer, target: &Backend, request: &Message) {
    let before = target.count();
    assert_eq!(send(server, request).verdict(), BLOCKED, "{:?}", request.headers);
    assert_eq!(target.count(), before, "the target was called");
}

#[test]
fn a_blocked_user_is_refused_by_any_of_its_names() {
    let (server, target) = blocking(&format!("users = ['{JANE}', '*@gone.example.test']"));
    for header in ["User", "Upn", "Smtp", "Sip"] {
        for name in [JANE, "JANE@Example.Test", "jane%40example.test", "lee@gone.example.test"] {
            assert_blocked(&server, &target, &naming(header, name));
        }
    }
    for header in ["X-Realmgate-Upn", "X-Realmgate-Smtp", "X-Realmgate-Sip", "X-Realmgate-Msexchuid"] {
        assert_blocked(&server, &target, &naming("User", "kim@example.test").header(header, JANE));
    }
    for claim in ["nid", "upn", "smtp", "sip", "msexchuid"] {
        let idk = base64(format!("nameid\r\nkim@example.test\r\n{claim}\r\n{JANE}\r\n"));
        let info = json!({"typ": 1, "idk": idk, "idp": "windows"});
        assert_blocked(&server, &target, &naming("User-Info", &info.to_string()));
    }
    for request in [naming("User", "kim@example.test"), api(SECRET)] {
        assert_eq!(send(&server, &request).verdict(), "200");
    }
}

#[test]
fn a_listener_whose_app_or_key_is_blocked_calls_for_nobody() {
    for keys in [format!("apps = '{OTHER_APP}'"), format!("keys = '{}'", key("me").thumbprint)] {
        let (server, target) = blocking(&keys);
        assert_blocked(&server, &target, &read());
        assert_blocked(&server, &target, &api(SECRET));
    }
}

#[test]
fn a_block_on_another_certificate_of_the_signers_key_stops_it() {
    let (server, target) = start_outbound("");
    let twin = key("me").valid_between(now() - DAY, now() + DAY);
    server.write("twin.cer", &twin.pem);
    let publishing = server.read("realmgate.toml").replace("name = 'me'", "name = 'me'\npublish = 'twin.cer'");
    reload(&server, &format!("{publishing}[block]\nkeys = '{}'\n", twin.thumbprint));
    assert_blocked(&server, &target, &read());
}

#[test]
fn a_block_on_another_app_or_key_changes_nothing() {
    let (server, _target) = blocking(&format!("apps = '{APP}'\nkeys = '{}'", key("issuer").thumbprint));
    assert_eq!(send(&server, &read()).verdict(), "200");
}

#[test]
fn a_caller_without_the_secret_does_not_learn_of_a_block() {
    let (server, _target) = blocking(&format!("users = '{JANE}'\napps = '{OTHER_APP}'"));
    assert_eq!(send(&server, &api("another secret").header("X-Realmgate-User", JANE)).verdict(), "401 bad_secret");
}
