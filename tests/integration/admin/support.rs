//! Helpers for the tests of the admin listener, `explain` and `probe`.

use crate::support::*;

pub const URL: &str = "https://sp.example.test/_api/web";
/// Clears a screen, sets a title, starts a C1 sequence and turns text around.
pub const STEERING: &str = "\u{1b}[2J\u{1b}]0;x\u{7}\u{9b}31m\u{202e}\r";
pub const TRIAL_HOST: &str = "trial.example.test";

pub fn configured(config: Config<'_>) -> TestServer {
    let server = TestServer::new();
    server.configure(config);
    server
}

pub fn explain(server: &TestServer, more: &[&str], pasted: &str) -> CommandOutput {
    run(server.command(&["explain", "--url", URL]).args(more).arg("-"), pasted)
}

#[track_caller]
pub fn parsed(output: &CommandOutput) -> Value {
    serde_json::from_str(&output.out).unwrap_or_else(|_| panic!("{output:?}"))
}

pub fn admin_url(server: &TestServer) -> String {
    format!("http://127.0.0.1:{}", server.ports("admin")[0])
}

/// `/status`, once this many requests are in it. The audit line is the last thing that a request leaves.
pub fn status_after(server: &TestServer, requests: usize) -> Value {
    server.records(requests);
    server.admin("/status").json()
}

pub fn rows(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

#[track_caller]
pub fn has(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is missing from:\n{text}");
    }
}

#[track_caller]
pub fn cannot_steer(text: &str) {
    assert_eq!(text.chars().find(|c| (c.is_control() && *c != '\n') || *c == '\u{202e}'), None, "{text:?}");
}

/// A port that is ours, and on which nothing listens.
pub fn closed_port() -> (socket2::Socket, u16) {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let port = socket.local_addr().unwrap().as_socket().unwrap().port();
    (socket, port)
}

/// A second site, in a trial. The backend answers with the status that a path ends in.
pub fn trial_site(server: &TestServer) -> String {
    server.backend.answer(|request, _| {
        Some(match request.target.rsplit('/').next()?.parse() {
            Ok(status) => response(status).header("x-ms-diagnostics", "3000006;reason=\"<b>the farm says no</b>\""),
            Err(_) => response(200),
        })
    });
    format!("[[site]]\nhosts = '{TRIAL_HOST}'\nbackend = '{}'\nenforce = false\nidentity = 'token'", server.backend.url)
}

pub fn in_trial(token: &Jwt, farm_answers: u16) -> Message {
    get(&format!("/_api/{farm_answers}"))
        .host(TRIAL_HOST)
        .bearer(&token.clone().with("aud", audience(TRIAL_HOST)).signed())
}
