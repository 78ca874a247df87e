//! `realmgate broker login` and `token`, as a user meets them.

use std::os::unix::fs::PermissionsExt;

use super::support::*;
use crate::support::*;

pub const TOKEN: [&str; 8] = ["broker", "token", "--resource", RESOURCE, "--client", APP, "--state", "state.json"];

pub fn login(server: &TestServer, url: &str, more: &str, stdin: &str) -> CommandOutput {
    let line = format!("broker login --issuer {url} --user {JANE} --key laptop.key --certificate laptop.cer {more}");
    run(&mut server.command(&line.split_whitespace().collect::<Vec<_>>()), stdin)
}

pub const USUAL: &str = "--transport-key transport.key --state state.json";

#[track_caller]
pub fn fails(output: CommandOutput, code: i32, words: &str) {
    assert!(output.code == code && output.err.contains(words) && output.out.is_empty(), "{output:?}");
}

#[test]
fn a_user_signs_in_by_password_or_key_and_gets_tokens() {
    let (server, url) = reachable_broker();
    for (more, stdin, method) in [("", format!("{PASSWORD}\r\n"), "pwd"), ("--user-key jane.key", String::new(), "ngc")]
    {
        let output = login(&server, &format!("{url}/"), &format!("{USUAL} {more}"), &stdin);
        assert_eq!((output.code, &*output.err), (0, ""));
        let stored = server.read("state.json");
        assert!(stored.contains("\"kdf2\": true") && !stored.contains("battery"));
        let output = server.run(&[&TOKEN[..], &["--scope", "write"]].concat());
        assert_eq!((output.code, output.out.lines().count(), &*output.err), (0, 1, ""));
        let claims = token_part(&output.out, 1);
        assert_eq!([&claims["upn"], &claims["scp"], &claims["amr"][0]], [JANE, "write", method]);
        assert_eq!(server.read("state.json"), stored, "no renewal was due");
    }
}

#[test]
fn the_usual_state_file_is_its_owners_alone() {
    let (mut server, url) = reachable_broker();
    server.env.push(("XDG_STATE_HOME".into(), server.path("home").to_str().unwrap().into()));
    assert_eq!(login(&server, &url, "--transport-key transport.key", PASSWORD).code, 0);
    let mode = |name| std::fs::metadata(server.path(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(["home/realmgate", "home/realmgate/broker.json"].map(mode), [0o700, 0o600]);
    assert_eq!(server.run(&TOKEN[..6]).code, 0);
}

#[test]
fn each_failure_says_what_to_do_and_keeps_the_sign_in() {
    let (mut server, url) = reachable_broker();
    fails(server.run(&TOKEN), 1, "nobody is signed in");
    assert_eq!(login(&server, &url, USUAL, PASSWORD).code, 0);
    let stored = server.read("state.json");
    fails(login(&server, &url, USUAL, "wrong"), 1, "check the user's name and password");
    fails(login(&server, &url, USUAL, "\n"), 2, "password is empty");
    fails(login(&server, &url, "--state state.json", PASSWORD), 1, "--transport-key");
    fails(server.run(&TOKEN.map(|word| if word == RESOURCE { "urn:other" } else { word })), 1, "invalid_resource");
    fails(server.run(&TOKEN.map(|word| if word == APP { OTHER_APP } else { word })), 1, "invalid_client");
    reload(&server, "directory.toml", &directory().replace(JANE, "other@example.test"));
    fails(server.run(&TOKEN), 1, "run `realmgate broker login`");
    server.process = None;
    fails(server.run(&TOKEN), 1, "cannot ask");
    assert_eq!(server.read("state.json"), stored);
}

#[test]
fn only_a_server_without_discovery_gets_the_first_derivation() {
    let (server, _) = reachable_broker();
    let port = server.ports("broker")[0];
    let url = format!("{}/adfs", server.backend.url);
    let discovery_answers = |status| {
        server.backend.answer(move |request, _| {
            Some(if request.method == "GET" { response(status) } else { call(port, request) })
        });
    };
    discovery_answers(503);
    fails(login(&server, &url, USUAL, PASSWORD), 1, "503");
    discovery_answers(404);
    assert_eq!(login(&server, &url, USUAL, PASSWORD).code, 0);
    assert!(server.read("state.json").contains("\"kdf2\": false"));
    assert_eq!(server.run(&TOKEN).code, 0);
}

#[test]
fn a_sealing_key_is_never_overwritten() {
    let server = files();
    let before = server.read("first.key");
    assert_eq!((server.run(&["broker", "sealing-key", "first.key"]).code, server.read("first.key")), (2, before));
}
