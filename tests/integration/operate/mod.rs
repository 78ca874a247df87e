//! Finding out why: `explain`, `probe`, `status`, the audit log, metrics and the admin page.

mod admin;
mod audit;
mod disk;
mod docs;
mod explain;
mod metrics;
mod near_misses;
mod page;
mod probe;
mod secrets;
mod status;

use crate::support::*;

const URL: &str = "https://sp.example.test/_api/web";
/// Clears a screen, sets a title, starts a C1 sequence and turns text around.
const STEERING: &str = "\u{1b}[2J\u{1b}]0;x\u{7}\u{9b}31m\u{202e}\r";
const TRIAL_HOST: &str = "trial.example.test";

fn configured(config: Config<'_>) -> Rig {
    let rig = Rig::new();
    rig.configure(config);
    rig
}

fn explain(rig: &Rig, more: &[&str], pasted: &str) -> Ran {
    run(rig.command(&["explain", "--url", URL]).args(more).arg("-"), pasted)
}

#[track_caller]
fn parsed(ran: &Ran) -> Value {
    serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{ran:?}"))
}

fn admin_url(rig: &Rig) -> String {
    format!("http://127.0.0.1:{}", rig.ports("admin")[0])
}

/// `/status`, once this many requests are in it. The audit line is the last thing that a request leaves.
fn status_after(rig: &Rig, requests: usize) -> Value {
    rig.records(requests);
    rig.admin("/status").json()
}

fn rows(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

#[track_caller]
fn has(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is missing from:\n{text}");
    }
}

#[track_caller]
fn cannot_steer(text: &str) {
    assert_eq!(text.chars().find(|c| (c.is_control() && *c != '\n') || *c == '\u{202e}'), None, "{text:?}");
}

/// A port that is ours, and on which nothing listens.
fn closed_port() -> (socket2::Socket, u16) {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let port = socket.local_addr().unwrap().as_socket().unwrap().port();
    (socket, port)
}

/// A second site, in a trial. The backend answers with the status that a path ends in.
fn trial_site(rig: &Rig) -> String {
    rig.backend.answer(|request, _| {
        Some(match request.target.rsplit('/').next()?.parse() {
            Ok(status) => response(status).header("x-ms-diagnostics", "3000006;reason=\"<b>the farm says no</b>\""),
            Err(_) => response(200),
        })
    });
    format!("[[site]]\nhosts = '{TRIAL_HOST}'\nbackend = '{}'\nenforce = false\nidentity = 'token'", rig.backend.url)
}

fn in_trial(token: &Jwt, farm_answers: u16) -> Message {
    get(&format!("/_api/{farm_answers}"))
        .host(TRIAL_HOST)
        .bearer(&token.clone().with("aud", audience(TRIAL_HOST)).signed())
}
