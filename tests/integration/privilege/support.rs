pub use crate::load::support::*;
pub use crate::support::trust::{OK, UNKNOWN_KEY, base64, issuer, issuer_with, utf16};

pub const NO_PATH: &str = "403 path_not_allowed";
pub const NO_METHOD: &str = "403 method_not_allowed";
pub const UNREADABLE: &str = "400 bad_request";
pub const TRIAL: &str = "identity = ['token']\nenforce = false";
pub const CSOM: &str = "/sites/hr/_vti_bin/client.svc/ProcessQuery";

/// An app that reads `/sites/hr`, with more keys of its own.
pub fn reader(keys: &str) -> String {
    format!("[[app]]\nid = '{APP}'\nname = 'Leave'\n{keys}\n[[app.allow]]\npaths = '/sites/hr'\nmethods = 'GET'\n")
}

/// A call by the app itself, from its method and target.
pub fn call_of(line: &str) -> Message {
    let (method, target) = line.split_once(' ').unwrap();
    request(method, target).bearer(&app_token())
}

pub fn other_app_token() -> String {
    actor().with("nameid", at_realm(OTHER_APP)).signed()
}

/// A part from its request line without the version, perhaps with headers on further lines.
pub fn part(head: &str) -> String {
    let (line, headers) =
        head.split_once('\n').map_or((head, String::new()), |(line, rest)| (line, format!("{rest}\r\n")));
    format!("--b\r\nContent-Type: application/http\r\n\r\n{line} HTTP/1.1\r\n{headers}\r\n\r\n")
}

pub fn batch_body(parts: &[&str]) -> String {
    parts.iter().map(|head| part(head)).collect::<String>() + "--b--\r\n"
}

pub fn batch_head(target: &str) -> Message {
    call_of(&format!("POST {target}")).header("Content-Type", "multipart/mixed; boundary=b")
}

pub fn batch(parts: &[&str]) -> Message {
    batch_head("/sites/hr/_api/$batch").body(batch_body(parts))
}

/// The verdict on a request, and its record.
pub fn recorded(server: &TestServer, request: &Message) -> (String, Value) {
    let count = server.records(0).len();
    let verdict = server.call(request).verdict();
    (verdict, server.records(count + 1).pop().unwrap())
}

/// Makes the calls, and saves their records as `audit.jsonl`.
pub fn log_calls(server: &TestServer, calls: &[Message]) {
    let records: Vec<_> = calls.iter().map(|call| format!("{}\n", recorded(server, call).1)).collect();
    server.write("audit.jsonl", records.concat());
}
