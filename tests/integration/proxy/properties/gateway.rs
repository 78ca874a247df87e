//! The gateway under test, and the comparison of what it forwarded with what it authorized.

use std::collections::HashMap;

use rustix::process::Signal;

use super::servers::{Request, mask, read_with_hyper, read_with_pingora};
use crate::proxy::recording::RecordingBackend;
use crate::proxy::roles::{BOTH_SCHEMES, hint, port_of};
use crate::proxy::secure::TLS;
use crate::proxy::wire::{ONE_THREAD, exit_code};
use crate::support::*;

/// The most bytes of body that a request may have.
pub const BODY_LIMIT: usize = 1024;

/// A gateway on which `/open` needs no token, which keeps messages short, and `/_api` needs one.
pub struct Gateway {
    server: TestServer,
    pub port: u16,
    pub tls_port: u16,
}

impl Gateway {
    pub fn start(backend_url: &str) -> Self {
        let server = TestServer::serving(Config {
            top: &format!("{BOTH_SCHEMES}\n{ONE_THREAD}"),
            site: &format!("backend = '{backend_url}'\n[[site.route]]\npath = '/open'\naccess = 'public'"),
            rest: &format!("{TLS}\n[limits]\nbody = '{BODY_LIMIT}B'\nheader_timeout = '1h'"),
            ..Config::default()
        });
        Self { port: port_of(&server, "gateway", "http"), tls_port: port_of(&server, "gateway", "https"), server }
    }

    /// Stops the gateway, and returns by id the requests that the backend got, whole or in part.
    ///
    /// It asserts that hyper and Pingora read the same requests with no byte left over, that an audit record
    /// authorizes each of them once, and that each request recorded as answered by the backend is whole among them.
    pub fn stop_and_compare(mut self, backend: &RecordingBackend) -> HashMap<String, Request> {
        self.server.signal(Signal::TERM);
        assert_eq!(exit_code(&mut self.server), Some(0), "{}", self.server.log());
        let mut forwarded = HashMap::new();
        for request in backend.connections().iter().flat_map(|bytes| read_with_both(bytes)) {
            let [id] = &request.ids[..] else { panic!("the gateway did not write {request:?}") };
            assert_eq!(forwarded.insert(id.clone(), request), None, "a request arrived twice");
        }
        let mut unrecorded = forwarded.clone();
        for record in self.server.records(0) {
            let request = unrecorded.remove(record["request_id"].as_str().unwrap());
            let is_whole = request.as_ref().is_some_and(|request| request.body.is_some());
            assert!(is_whole || record["status"] != 200, "{record} arrived as {request:?}");
            let Some(request) = request else { continue };
            let path = request.target.split('?').next().unwrap();
            let is_authorized = record["decision"] == "allowed" || record["decision"] == "passed";
            assert!(is_authorized || (!is_whole && is_refused_in_mid_body(&record)), "{record} arrived as {request:?}");
            assert_eq!(record["method"], request.method, "{record}");
            assert_eq!(mask(record["path"].as_str().unwrap().as_bytes()), path.as_bytes(), "{record}: {request:?}");
        }
        assert!(unrecorded.is_empty(), "no record authorizes {unrecorded:?}");
        forwarded
    }
}

/// Returns once the gateway's one thread has had a turn, in which it reads what has reached it so far.
/// That keeps the pieces of a message apart. No assertion depends on it.
pub fn let_gateway_read(port: u16) {
    call(port, &get("/"));
}

/// An authorized head goes on before its chunks are read. If they then break a rule, the record says "refused".
fn is_refused_in_mid_body(record: &Value) -> bool {
    record["status"] == 413 || (record["status"] == 400 && hint(record).contains("chunk"))
}

fn read_with_both(bytes: &[u8]) -> Vec<Request> {
    super::runtime().block_on(async {
        let by_hyper = read_with_hyper(bytes).await;
        assert_eq!(by_hyper.error, None, "in {}", bytes.escape_ascii());
        assert_eq!(read_with_pingora(bytes).await, by_hyper, "in {}", bytes.escape_ascii());
        by_hyper.requests
    })
}
