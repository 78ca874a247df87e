//! Work whose caller has left.

use super::support::*;
use crate::outbound::support as calling;

#[test]
fn a_request_that_leaves_a_sites_queue_never_reaches_the_backend() {
    let backend = ScriptedBackend::start();
    let site = format!("{}\nconcurrency = 1\nqueue_timeout = '1h'", backend.site);
    let server = TestServer::serving(Config { site: &site, ..Config::default() });
    let _first = begin(server.port(), &as_app(APP));
    let (_, peer) = backend.next();
    drop(begin(server.port(), &good("DELETE", "/_api/gone").body(vec![0; 100_000])));
    let record = record_with(&server, "left while its request waited");
    assert_eq!((&record["status"], &record["app"]), (&json!(499), &json!(APP)));
    answer(peer);
    let _next = begin(server.port(), &good("GET", "/_api/next"));
    assert_eq!(backend.next().0.target, "/_api/next");
}

#[test]
fn outbound_calls_that_were_given_up_hold_nothing_and_are_never_sent() {
    let target = Backend::start();
    let (recover, recovered) = std::sync::mpsc::channel::<()>();
    let recovered = std::sync::Mutex::new(recovered);
    target.answer(move |request, _| {
        let _ = recovered.lock().unwrap().recv();
        Some(if calling::is_probe(request) { calling::challenge(OTHER_REALM) } else { response(200) })
    });
    let server = calling::start_outbound_to(&target.url, "[admin]\nlisten = 'http://127.0.0.1:0'");
    for _ in 0..20 {
        drop(begin(server.ports("outbound")[0], &calling::for_jane("DELETE", "/_api/web")));
    }
    assert!(server.records(20).iter().all(|record| record["status"] == 499));
    eventually(|| server.metric("realmgate_connections", &[]), 0.0);
    drop(recover);
    assert_eq!(calling::send(&server, &calling::read()).status, 200);
    assert!(!calling::traffic(&target).contains("DELETE"));
}
