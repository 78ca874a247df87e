//! The cost of `Gate::decide`, with no socket around it.

use divan::{Bencher, black_box};
use http::HeaderMap;
use realmgate::harness::{Answer, Call, Harness};

#[allow(dead_code, unreachable_pub)]
#[path = "../tests/integration/support/keys.rs"]
mod keys;
#[allow(dead_code, unreachable_pub)]
#[path = "../tests/integration/support/tokens.rs"]
mod tokens;

use keys::{key, now};
use tokens::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    divan::main();
}

/// This many sites, issuers, apps and routes, and blocked names. The last of each is the one in use.
fn configuration(count: usize, blocked: usize) -> tempfile::TempDir {
    let mut text = format!("realm = '{REALM}'\nlisten = 'http://127.0.0.1:0'\n");
    for index in (0..count).rev() {
        let nth = |name: &str| if index == 0 { name.into() } else { format!("n{index}-{name}") };
        text += &format!("[[issuer]]\nid = '{}'\ncertificates = 'issuer.cer'\napps = '{}'\n", nth(ISSUER), nth(APP));
        text += &format!("[[app]]\nid = '{}'\nissuers = '{}'\nusers = 's-1-5-21-*'\n", nth(APP), nth(ISSUER));
        text += &format!("[[site]]\nhosts = '{}'\nbackend = 'http://127.0.0.1:9'\n", nth(HOST));
    }
    text.extend(
        (0..count)
            .rev()
            .map(|index| format!("[[site.route]]\npath = '/sites/s{index}'\napps = '{APP}'\nmethods = 'GET'\n")),
    );
    let names: Vec<_> = (0..blocked).map(|index| format!("user{index}@example.test")).collect();
    text += &format!("[block]\nusers = {names:?}\n");
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("issuer.cer"), &key("issuer").pem).unwrap();
    std::fs::write(folder.path().join("realmgate.toml"), text).unwrap();
    folder
}

fn load(folder: &tempfile::TempDir) -> Harness {
    Harness::load(&folder.path().join("realmgate.toml")).unwrap()
}

/// Whether the gate may remember a signature from one call to the next.
#[derive(PartialEq)]
enum Cache {
    On,
    Off,
}

fn measure(bencher: Bencher, gate: &Harness, token: &str, cache: Cache, expected: Answer) {
    let headers: HeaderMap =
        [("host", HOST), ("accept", "application/json"), ("authorization", &format!("Bearer {token}"))]
            .into_iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect();
    let call = Call {
        method: "GET",
        host: HOST,
        target: b"/sites/s0/_api/web/lists",
        headers: &headers,
        client: [127, 0, 0, 1].into(),
        now: now(),
        cached: cache == Cache::On,
    };
    assert_eq!(gate.decide(&call), expected);
    bencher.bench_local(|| gate.decide(black_box(&call)));
}

#[divan::bench(min_time = 2)]
fn cached_user_token(bencher: Bencher) {
    measure(bencher, &load(&configuration(1, 1)), &user_token(SID), Cache::On, Answer::Permit);
}

#[divan::bench(min_time = 2)]
fn cached_user_token_among_1000_of_each(bencher: Bencher) {
    measure(bencher, &load(&configuration(1000, 100_000)), &user_token(SID), Cache::On, Answer::Permit);
}

#[divan::bench(min_time = 2)]
fn first_seen_user_token(bencher: Bencher) {
    measure(bencher, &load(&configuration(1, 1)), &user_token(SID), Cache::Off, Answer::Permit);
}

#[divan::bench(min_time = 2)]
fn refusal_of_a_bad_signature(bencher: Bencher) {
    let forged = actor().header("x5t", &*key("issuer").x5t).signed_by(key("stranger"));
    measure(
        bencher,
        &load(&configuration(1, 1)),
        &outer(&forged).unsigned(),
        Cache::On,
        Answer::Reject(401, "bad_signature"),
    );
}

#[divan::bench(sample_count = 5)]
fn load_1000_of_each(bencher: Bencher) {
    let folder = configuration(1000, 100_000);
    bencher.bench_local(|| load(&folder));
}
