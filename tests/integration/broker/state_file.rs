//! The client's state file: its first version, renewal, and calls at the same time.

use std::os::unix::fs::PermissionsExt;
use std::sync::{Mutex, mpsc};

use super::client::*;
use super::commands::{TOKEN, USUAL, fails, login};
use super::support::*;
use crate::support::*;

/// As the first release writes it, and due for renewal.
fn version_1(url: &str, expires: i64) -> String {
    let session = sealed_session(json!({"kdf2": true}));
    format!(
        r#"{{"version": 1, "issuer": "{url}/adfs", "user": "jane@example.test", "authorities": null,
            "refresh_token": "{}", "session_key": "{}", "kdf2": true, "renew_at": 1, "expires": {expires}}}"#,
        session.prt,
        standard(&session.key)
    )
}

fn address(server: &TestServer) -> String {
    format!("http://127.0.0.1:{}", server.ports("broker")[0])
}

fn stored(server: &TestServer) -> Value {
    serde_json::from_str(&server.read("state.json")).unwrap()
}

#[test]
fn concurrent_calls_renew_a_version_1_file() {
    let server = broker();
    server.write("state.json", version_1(&address(&server), now() + DAY));
    let old = stored(&server);
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                let output = server.run(&TOKEN);
                assert_eq!((output.code, &*output.err), (0, ""));
                assert_eq!(token_part(&output.out, 1)["upn"], JANE);
            });
        }
    });
    let new = stored(&server);
    assert!(new["refresh_token"] != old["refresh_token"] && new["session_key"] == old["session_key"]);
    assert!(new["expires"].as_i64().unwrap() > now() + 6 * DAY && new["renew_at"].as_i64().unwrap() > now());
    assert_eq!((server.run(&TOKEN).code, stored(&server)), (0, new));
}

#[test]
fn a_slow_renewal_neither_blocks_nor_undoes_a_new_sign_in() {
    let server = broker();
    let port = server.ports("broker")[0];
    let (release, held) = mpsc::channel();
    let held = Mutex::new(held);
    server.backend.answer(move |request, _| held.lock().unwrap().recv().ok().map(|()| call(port, request)));
    server.write("state.json", version_1(&server.backend.url, now() + DAY));
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| server.run(&TOKEN));
        eventually(|| server.backend.count(), 1);
        assert_eq!(login(&server, &format!("{}/adfs", address(&server)), USUAL, PASSWORD).code, 0);
        let newer = stored(&server);
        release.send(()).unwrap();
        assert_eq!((slow.join().unwrap().code, stored(&server)), (0, newer));
    });
}

#[test]
fn a_renewal_that_cannot_be_saved_still_gives_the_token() {
    let server = broker();
    server.write("state.json", version_1(&address(&server), now() + DAY));
    std::fs::create_dir(server.path("state.json.lock")).unwrap();
    let output = server.run(&TOKEN);
    assert!(
        output.code == 0 && output.err.contains("not saved") && token_part(&output.out, 1)["upn"] == JANE,
        "{output:?}"
    );
}

#[test]
fn a_file_that_cannot_be_trusted_is_neither_used_nor_overwritten() {
    let server = files();
    let url = &server.backend.url;
    let good = version_1(&server.backend.url, now() + DAY);
    let version = |number: u8| good.replace("\"version\": 1", &format!("\"version\": {number}"));
    for (content, words) in
        [(&*version(2), "later release"), (&version(0), "damaged"), (&good[..99], "damaged"), ("[]", "damaged")]
    {
        server.write("state.json", content);
        fails(server.run(&TOKEN), 2, words);
        fails(login(&server, url, USUAL, PASSWORD), 2, words);
        assert_eq!(server.read("state.json"), content);
    }
    server.write("state.json", version_1(url, now() - 1));
    fails(server.run(&TOKEN), 1, "has expired");
    server.write("state.json", &good);
    std::fs::set_permissions(server.path("state.json"), std::fs::Permissions::from_mode(0o644)).unwrap();
    fails(server.run(&TOKEN), 2, "chmod 600");
    assert_eq!(run(tool("mkfifo").arg(server.path("pipe")), "").code, 0);
    fails(login(&server, url, "--state pipe", PASSWORD), 2, "not a regular file");
    assert_eq!(server.backend.count(), 0);
}
