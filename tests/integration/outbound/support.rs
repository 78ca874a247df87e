//! A signer, a target that challenges, and a caller.

use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};

pub use crate::support::trust::{assert_reports, base64, listen};
pub use crate::support::*;

pub const SECRET: &str = "a-secret-that-only-the-caller-knows";
pub const OUR_ISSUER: &str = "5e1f5160-7c2a-4b9d-a3e8-6d0f1b2c3a47";
pub const JANE: &str = "jane@example.test";
pub const UNREACHABLE: &str = "502 backend_unreachable";

/// The signer "me", with the key of this name.
pub fn signer(key: &str) -> String {
    format!(
        "[[signer]]\nname = 'me'\nkey = '{key}.key'\ncertificate = '{key}.cer'\nissuer = '{OUR_ISSUER}'\napp = '{OTHER_APP}'\n"
    )
}

pub fn outbound(target: &str) -> String {
    format!("[[outbound]]\nlisten = 'http://127.0.0.1:0'\ntarget = '{target}'\nsigner = 'me'\nsecret = '{SECRET}'\n")
}

pub fn with_signer() -> TestServer {
    let server = TestServer::new();
    server.write_key("me");
    server
}

/// A site with these keys, beside the signer and these tables.
pub fn proving(site: &str, more: &str) -> TestServer {
    let mut server = with_signer();
    server.serve(Config { site: &format!("signer = 'me'\n{site}"), rest: &(signer("me") + more), ..Config::default() });
    server
}

/// A file with no other role than one outbound listener.
pub fn start_outbound_to(target: &str, more: &str) -> TestServer {
    let mut server = with_signer();
    server.write_key("tls");
    server.write("realmgate.toml", signer("me") + &outbound(target) + more);
    server.start();
    server
}

/// The listener, and its target, which answers 200 to any token.
pub fn start_outbound(more: &str) -> (TestServer, Backend) {
    let target = Backend::start();
    behind_challenge(&target, |_| response(200));
    (start_outbound_to(&target.url, more), target)
}

pub fn challenge(realm: &str) -> Message {
    let value = format!(r#"Bearer realm="{realm}",client_id="{SHAREPOINT}",trusted_issuers="{OUR_ISSUER}@*""#);
    response(401).header("WWW-Authenticate", value)
}

pub fn behind_challenge(target: &Backend, answer: impl Fn(&Message) -> Message + Send + Sync + 'static) {
    target.answer(move |request, _| Some(if is_probe(request) { challenge(OTHER_REALM) } else { answer(request) }));
}

pub fn is_probe(request: &Message) -> bool {
    request.all("Authorization") == ["Bearer"]
}

/// Such as "probe GET", for all that the target has seen.
pub fn traffic(target: &Backend) -> String {
    let word = |request: &Message| if is_probe(request) { "probe".into() } else { request.method.clone() };
    target.seen().iter().map(word).collect::<Vec<_>>().join(" ")
}

pub fn for_jane(method: &str, target: &str) -> Message {
    request(method, target).bearer(SECRET).header("X-Realmgate-User", JANE)
}

pub fn read() -> Message {
    for_jane("GET", "/_api/web")
}

pub fn send(server: &TestServer, request: &Message) -> Message {
    call(server.ports("outbound")[0], request)
}

pub fn token(request: &Message) -> String {
    request.get("Authorization").unwrap().strip_prefix("Bearer ").unwrap().into()
}

pub fn claims(request: &Message) -> Value {
    token_part(&token(request), 1)
}

pub fn actor_of(request: &Message) -> String {
    claims(request)["actortoken"].as_str().unwrap().into()
}

/// The claims of a token, which this key must have signed.
#[track_caller]
pub fn signed_by(name: &str, token: &str) -> Value {
    assert_eq!(key(name).sign(token.rsplit_once('.').unwrap().0), token);
    assert_eq!(token_part(token, 0)["x5t"], key(name).x5t);
    token_part(token, 1)
}

/// A signature made after this differs from any made before.
pub fn next_second() {
    let start = now();
    eventually(|| now() > start, true);
}

#[track_caller]
pub fn assert_refusal(reply: &Message, verdict: &str, words: &str) {
    assert_eq!(reply.verdict(), verdict, "{}", reply.text());
    assert!(reply.json()["error_description"].as_str().unwrap().contains(words), "{words} in {}", reply.text());
}

/// A port that is ours for as long as the socket lives, and on which nothing listens.
pub fn closed_port() -> (Socket, u16) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let port = socket.local_addr().unwrap().as_socket().unwrap().port();
    (socket, port)
}

/// Replaces the whole file, and waits for the reload to succeed.
pub fn reload(server: &TestServer, text: &str) {
    let count = || server.log().matches("reloaded the configuration").count();
    let before = count();
    server.write("realmgate.toml", text);
    server.signal(rustix::process::Signal::HUP);
    eventually(|| count() > before, true);
}
