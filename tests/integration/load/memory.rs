//! What clients without a token can make the process hold.

use std::io::Write;

use super::support::*;

const LIMITS: &str = "[limits]\nanonymous_memory = '8MiB'\nheader_timeout = '1h'\n";
const BUDGET: f64 = (8 << 20) as f64;

fn evictions(server: &TestServer) -> f64 {
    server.metric("realmgate_evictions_total", &["memory"])
}

fn unfinished_head() -> Vec<u8> {
    let mut head = (0..15).fold(get("/_api/web"), |head, n| head.header(&format!("X-{n}"), "a".repeat(8000))).head();
    head.truncate(head.len() - 2);
    head
}

/// Sends the bytes on each of `count` connections. One that is evicted meanwhile may not take them all.
fn flood<S: std::io::Read + Write>(count: usize, connect: impl Fn() -> Client<S>, bytes: &[u8]) -> Vec<Client<S>> {
    let send = |_| {
        let mut client = connect();
        let _ = client.0.get_mut().write_all(bytes);
        client
    };
    (0..count).map(send).collect()
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

fn http2(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let start = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec(), frame(4, 0, 0, b"")];
    start.into_iter().chain(frames).flatten().collect()
}

/// The header block of a POST to `/`.
fn post_block() -> Vec<u8> {
    [b"\x83\x87\x84\x01", &[HOST.len() as u8][..], HOST.as_bytes()].concat()
}

#[test]
fn the_oldest_unfinished_head_gives_way_and_a_good_caller_is_served() {
    let server = TestServer::serving(rest(LIMITS));
    let mut keeping = Client::connect(server.port());
    assert_eq!(keeping.send(&api(&app_token())).status, 200);
    let mut strangers = flood(150, || Client::connect(server.port()), &unfinished_head());
    assert_eq!(strangers[0].rest(), "");
    assert_eq!(record_with(&server, "`anonymous_memory`")["reason"], "overloaded");
    let large = api(&app_token()).header("X-Large", "a".repeat(100_000));
    assert_eq!([server.call(&large).status, keeping.send(&large).status], [200; 2]);
    assert!(server.metric("realmgate_anonymous_memory_bytes", &[]) <= BUDGET);
    drop(strangers);
    eventually(|| server.metric("realmgate_anonymous_memory_bytes", &[]) < 100_000.0, true);
}

#[test]
fn the_admin_listener_draws_on_the_same_budget() {
    let server = TestServer::serving(rest(LIMITS));
    let mut strangers = flood(150, || Client::connect(server.ports("admin")[0]), &unfinished_head());
    assert_eq!(strangers[0].rest(), "");
    assert!(evictions(&server) > 0.0);
}

#[test]
fn an_unfinished_handshake_counts() {
    let server = TestServer::serving(Config { rest: &format!("{TLS}\n{LIMITS}"), ..https() });
    let hello = [&[1, 0, 0xf0, 0][..], &[0; 48_000]].concat();
    let records: Vec<u8> = hello
        .chunks(16_000)
        .flat_map(|part| [&[22, 3, 1][..], &(part.len() as u16).to_be_bytes(), part].concat())
        .collect();
    let _strangers = flood(200, || Client::connect(server.port()), &records);
    eventually(|| evictions(&server) > 0.0, true);
    assert_eq!(connect_tls(server.port(), "http/1.1").send(&api(&app_token())).status, 200);
}

#[test]
fn what_http2_makes_of_a_few_bytes_counts() {
    // One field of 4,000 bytes joins the table, and each later byte repeats it.
    let repeated = [post_block(), b"\x40\x01a\x7f\xa1\x1e".to_vec(), vec![b'a'; 4000], vec![0xbe; 28]].concat();
    let tiny_fields = [post_block(), b"\x40\x01a\x00".to_vec(), vec![0xbe; 4000]].concat();
    let ignored = frame(0xee, 0, 0, &[0; 16_000]);
    let floods = [
        ("repeated fields", http2((0..100).map(|n| frame(1, 4, 2 * n + 1, &repeated)))),
        ("an unfinished block", http2([frame(1, 0, 1, &tiny_fields)])),
        (
            "table entries that keep buffers alive",
            http2((0..60).flat_map(|n| {
                [frame(1, 5, 2 * n + 1, &[post_block(), b"\x40\x01a\x01b".to_vec()].concat()), ignored.clone()]
            })),
        ),
    ];
    for (name, bytes) in floods {
        let backend = ScriptedBackend::start();
        let site = format!("{}\n[[site.route]]\npath = '/'\naccess = 'public'", backend.site);
        let server = TestServer::serving(Config { site: &site, rest: &format!("{TLS}\n{LIMITS}"), ..https() });
        let _strangers = flood(20, || connect_tls(server.port(), "h2"), &bytes);
        eventually(|| (name, evictions(&server) > 0.0), (name, true));
    }
}

#[test]
fn downloads_that_nobody_reads_count_and_a_verified_one_is_never_cut() {
    let server =
        TestServer::serving(Config { site: "[[site.route]]\npath = '/open'\naccess = 'public'", ..rest(LIMITS) });
    server.backend.answer(|_, _| Some(response(200).body(vec![0; 12 << 20])));
    let mut verified = begin(server.port(), &api(&app_token()));
    let mut strangers = Vec::new();
    while evictions(&server) == 0.0 {
        assert!(strangers.len() < 400, "nothing was evicted");
        strangers.push(begin(server.port(), &get("/open")));
        assert_eq!(strangers.last_mut().unwrap().head().status, 200);
    }
    let cut = record_with(&server, "`anonymous_memory`");
    assert_eq!((&cut["path"], &cut["reason"]), (&json!("/open"), &json!("overloaded")));
    assert_eq!(verified.message().body.len(), 12 << 20);
}
