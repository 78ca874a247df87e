//! Requests that stay in flight until the test answers them.

pub use crate::proxy::secure::*;
pub use crate::proxy::wire::*;
pub use crate::support::*;

pub const OTHER_HOST: &str = "other.example.test";
pub const OVERLOADED: &str = "503 overloaded";

pub fn as_app(app: &str) -> Message {
    api(&actor().with("nameid", at_realm(app)).signed())
}

pub fn at_other_site() -> Message {
    api(&actor().with("aud", audience(OTHER_HOST)).signed()).host(OTHER_HOST)
}

pub fn other_site(backend: &Backend) -> String {
    format!("[[site]]\nhosts = '{OTHER_HOST}'\nbackend = '{}'\n", backend.url)
}

/// Sends a request on a new connection, and does not wait for its answer.
pub fn begin(port: u16, request: &Message) -> Client {
    let mut client = Client::connect(port);
    client.put(wire(request));
    client
}

/// Answers with 200 and closes, so that the next request comes on a new connection.
pub fn answer(mut peer: Client) {
    peer.put(wire(&response(200).header("Connection", "close").body("")));
}

/// Waits for a record whose hint has these words.
#[track_caller]
pub fn record_with(server: &TestServer, words: &str) -> Value {
    let find = || server.records(0).into_iter().find(|record| record["hint"].to_string().contains(words));
    eventually(|| find().is_some(), true);
    find().unwrap()
}

/// Returns once all that was sent before has been read, on a gateway with one thread.
pub fn settle(server: &TestServer) {
    assert_eq!(server.call(&get("/_api/web")).status, 401);
}
