//! A signed-in backend connection belongs to one client connection.

use std::collections::HashSet;
use std::io::Write;
use std::sync::RwLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::iis::{Iis, backends, page, sign_in};
use crate::gateway::{SHARED, TRIAL};
use crate::proxy::wire::{ScriptedBackend, Steps, wire};
use crate::support::*;

const THREADS: &str = "threads = 4";
const UNCHECKED: &str = "[[site.route]]\npath = '/'\naccess = 'unchecked'\nfrom = '127.0.0.0/8'";

fn before(iis: &[&Iis], more: &str) -> TestServer {
    TestServer::serving(site(&format!("{}\n{more}", backends(iis))))
}

fn signed_in(server: &TestServer, name: &str) -> Client {
    let mut client = Client::connect(server.port());
    assert_eq!(client.send(&sign_in(name)).text(), name);
    client
}

#[test]
fn a_login_serves_no_other_client_and_no_token_and_ends_with_its_client() {
    for mode in [SHARED, UNCHECKED, TRIAL] {
        let iis = Iis::start();
        let server = before(&[&iis], mode);
        for credential in ["NTLM jane", "Negotiate jane", "nTlM \t jane", "NEGOTIATE\tjane"] {
            let mut jane = Client::connect(server.port());
            let mut other = Client::connect(server.port());
            assert_eq!(jane.send(&page().header("Authorization", credential)).text(), "jane");
            for _ in 0..3 {
                assert_eq!(other.send(&page()).verdict(), "401", "{mode}");
                assert_eq!(jane.send(&api(&app_token())).text(), if mode == SHARED { APP } else { "" });
                assert_eq!(jane.send(&page()).text(), "jane");
                assert_eq!(jane.send(&page().header("Authorization", "Bearer")).text(), "jane");
            }
            assert_eq!(iis.signed_in(), ["jane"]);
            drop(jane);
            eventually(|| iis.signed_in().len(), 0);
            assert_eq!(other.send(&page()).verdict(), "401");
        }
    }
}

#[test]
fn a_credential_of_an_unknown_kind_gets_a_connection_for_one_request() {
    for mode in [UNCHECKED, TRIAL] {
        let iis = Iis::start();
        let server = before(&[&iis], mode);
        let mut client = Client::connect(server.port());
        for credential in ["Digest jane", "NTLM jane!", "NTLM jane, Bearer x"] {
            assert!(client.send(&page().header("Authorization", credential)).text().starts_with("jane"));
            eventually(|| iis.signed_in().len(), 0);
            assert_eq!(server.call(&page()).verdict(), "401");
        }
    }
}

#[test]
fn a_login_does_not_reach_routes_that_are_not_the_backends() {
    let iis = Iis::start();
    let routes = "[[site.route]]\npath = '/open'\naccess = 'public'\n[[site.route]]\npath = '/apps'\naccess = 'token'";
    let server = before(&[&iis], &format!("{SHARED}\n{routes}"));
    let mut jane = signed_in(&server, "jane");
    for request in [get("/open"), get("/open").header("Authorization", "NTLM kim")] {
        let reply = jane.send(&request);
        assert_eq!((reply.status, reply.get("WWW-Authenticate")), (401, None));
    }
    assert_eq!(jane.send(&get("/apps")).verdict(), "401 no_token");
    assert_eq!(iis.signed_in(), ["jane"]);
}

#[test]
fn a_login_ends_when_a_balancer_sends_another_client_down_its_connection() {
    let iis = Iis::start();
    let keys = format!("{}\n{SHARED}", backends(&[&iis]));
    let server = TestServer::serving(Config { top: "trusted_proxies = '127.0.0.1'", ..site(&keys) });
    let mut balancer = Client::connect(server.port());
    assert_eq!(balancer.send(&sign_in("jane").header("X-Forwarded-For", "10.0.0.1")).text(), "jane");
    assert_eq!(balancer.send(&page().header("X-Forwarded-For", "10.0.0.1")).text(), "jane");
    assert_eq!(balancer.send(&page().header("X-Forwarded-For", "10.0.0.2")).verdict(), "401");
    eventually(|| iis.signed_in().len(), 0);
}

#[test]
fn a_login_outlives_a_reload_but_not_its_route_or_its_backend() {
    let first = Iis::start();
    let second = Iis::start();
    let server = before(&[&first], SHARED);
    let mut jane = signed_in(&server, "jane");
    server.reload(site(&format!("{}\n{SHARED}", backends(&[&second, &first]))));
    for _ in 0..4 {
        assert_eq!(jane.send(&page()).text(), "jane");
        assert_eq!(server.call(&page()).verdict(), "401");
    }
    server.reload(site(&backends(&[&first])));
    assert_eq!(jane.send(&page()).verdict(), "401 no_token");
    assert_eq!(jane.send(&api(&app_token())).text(), APP);
    server.reload(site(&format!("{}\n{SHARED}", backends(&[&second]))));
    assert_eq!(jane.send(&page()).verdict(), "401");
    drop(jane);
    eventually(|| first.signed_in().len(), 0);
}

#[test]
fn after_a_fail_over_the_new_login_is_as_private_as_the_old() {
    let mut both = vec![Iis::start(), Iis::start()];
    let server = before(&[&both[0], &both[1]], SHARED);
    let mut jane = signed_in(&server, "jane");
    both.retain(|iis| iis.signed_in().is_empty());
    eventually(|| server.metric("realmgate_backend_up", &[]), 1.0);
    assert_eq!(jane.send(&page()).verdict(), "401");
    assert_eq!(jane.send(&sign_in("jane")).text(), "jane");
    for _ in 0..4 {
        assert_eq!(server.call(&page()).verdict(), "401");
        assert_eq!(jane.send(&page()).text(), "jane");
    }
    drop(jane);
    eventually(|| both[0].signed_in().len(), 0);
}

#[test]
fn a_401_during_an_upload_keeps_the_connection_that_is_signing_in() {
    let iis = Iis::start();
    let server = before(&[&iis], SHARED);
    let mut client = Client::connect(server.port());
    let upload = request("POST", "/early").header("Authorization", "NTLM first").body(vec![b'x'; 300_000]);
    client.0.get_mut().write_all(&[&upload.head(), &upload.body[..1000]].concat()).unwrap();
    let challenge = Message::read_head(&mut client.0).unwrap();
    assert_eq!((challenge.status, challenge.get("WWW-Authenticate")), (401, Some("NTLM")));
    client.0.get_mut().write_all(&upload.body[1000..]).unwrap();
    let reply = client.send(&sign_in("jane"));
    assert_eq!((reply.text().as_str(), reply.get("X-Connection")), ("jane", challenge.get("X-Connection")));
}

#[test]
fn a_client_that_leaves_in_mid_upload_takes_its_login_along() {
    let iis = Iis::start();
    let server = before(&[&iis], SHARED);
    for target in ["/early", "/upload"] {
        let mut jane = signed_in(&server, "jane");
        jane.0.get_mut().write_all(&request("POST", target).header("Content-Length", 1000).head()).unwrap();
        drop(jane);
        eventually(|| iis.signed_in().len(), 0);
        assert_eq!(server.call(&page()).verdict(), "401");
    }
}

/// The users whose backend connection was dropped, or whose backend was removed. Only they may be asked to sign in
/// again. Signing in holds the lock, so that no login begins between the listing of these users and their loss.
type LostLogins = RwLock<HashSet<String>>;

/// Signs in, uses the login beside a token, and sends `last_page`, which may end the backend's connection.
/// Returns whether the login lasted until then.
fn visit(port: u16, name: &str, token: &str, last_page: &str, lost: &LostLogins) -> bool {
    let mut client = Client::connect(port);
    // Until there is a login, a request may meet a shared connection just as it is dropped.
    let anonymous = client.send(&page());
    assert!(matches!(anonymous.status, 401 | 502), "{name} was taken for {}", anonymous.text());
    if anonymous.status == 502 {
        return false;
    }
    let signing_in = lost.read().unwrap();
    let welcome = client.send(&sign_in(name));
    drop(signing_in);
    if welcome.status == 502 {
        return false;
    }
    assert_eq!(welcome.text(), name);

    let as_app = client.send(&api(token));
    assert!(as_app.status == 502 || as_app.text() == APP, "{name}'s token got {as_app:?}");
    let mut has_ended_it = false;
    for target in ["/a.aspx", "/b.aspx", last_page, "/c.aspx"] {
        has_ended_it |= target == "/drop";
        let is_lost = || has_ended_it || lost.read().unwrap().contains(name);
        match client.try_send(&get(target)) {
            Ok(reply) if reply.status == 200 => assert_eq!(reply.text(), name),
            Ok(reply) => {
                assert!(matches!(reply.status, 401 | 502) && is_lost(), "{name} got {reply:?} for {target}");
                return has_ended_it;
            }
            Err(error) => {
                assert!(is_lost(), "{name} got {error} for {target}");
                return has_ended_it;
            }
        }
        has_ended_it |= target == "/close";
    }
    true
}

#[test]
fn many_users_never_see_each_other_through_reloads_failures_and_dropped_connections() {
    const USERS: usize = 12;
    let steady = Iis::start();
    let doomed = Iis::start();
    let late = Iis::start();
    let site_of = |all: &[&Iis]| format!("{}\n{SHARED}", backends(all));
    let server = TestServer::serving(Config { top: THREADS, ..site(&site_of(&[&steady, &doomed])) });
    let reload = |all: &[&Iis]| server.reload(Config { top: THREADS, ..site(&site_of(all)) });
    let port = server.port();
    let token = app_token();
    let lost = LostLogins::default();
    let is_done = AtomicBool::new(false);
    let lasting_logins = AtomicUsize::new(0);

    let keep_visiting = |user: usize| {
        for round in (0..).take_while(|_| !is_done.load(Relaxed)) {
            let last_page = ["/drop", "/close", "/d.aspx"][round % 3];
            if visit(port, &format!("u{user}-{round}"), &token, last_page, &lost) {
                lasting_logins.fetch_add(1, Relaxed);
            }
        }
    };
    let let_them_work = || {
        let goal = lasting_logins.load(Relaxed) + 2 * USERS;
        eventually(|| lasting_logins.load(Relaxed) >= goal, true);
    };
    // Excuses this backend's users, and holds new logins back until the guard is dropped.
    let excuse_users_of = |iis: &Iis| {
        let mut guard = lost.write().unwrap();
        guard.extend(iis.signed_in());
        guard
    };
    let make_trouble = || {
        let_them_work();
        reload(&[&doomed, &steady, &late]);
        let_them_work();
        let guard = excuse_users_of(&doomed);
        drop(doomed);
        drop(guard);
        for _ in 0..2 {
            let_them_work();
            let guard = excuse_users_of(&steady);
            steady.drop_connections();
            drop(guard);
            let_them_work();
            let guard = excuse_users_of(&steady);
            reload(&[&late]);
            drop(guard);
            let_them_work();
            reload(&[&steady, &late]);
        }
        let_them_work();
    };
    std::thread::scope(|scope| {
        for user in 0..USERS {
            scope.spawn(move || keep_visiting(user));
        }
        let outcome = scope.spawn(make_trouble).join();
        is_done.store(true, Relaxed);
        outcome.unwrap();
    });
    eventually(|| steady.signed_in().len() + late.signed_in().len(), 0);
}

#[test]
fn a_login_outlasts_a_reload_that_gives_its_site_another_first_host() {
    let iis = Iis::start();
    let server = before(&[&iis], SHARED);
    let mut jane = signed_in(&server, "jane");
    server.reload(site(&format!("hosts = ['new.test', '{HOST}']\n{}\n{SHARED}", backends(&[&iis]))));
    assert_eq!(jane.send(&page()).text(), "jane");
}

#[test]
fn a_login_goes_on_when_its_second_message_comes_in_place_of_100_continue() {
    let backend = ScriptedBackend::start();
    let server = TestServer::serving(site(&format!("{}\n{SHARED}", backend.site)));
    let upload = |message| request("PUT", "/a.docx").header("Authorization", message).body("data");
    for (challenge, goes_on) in [("NTLM TlRMTVNTUAACAAAA", true), ("NTLM", false), ("Negotiate oQcwBaADCgEC", false)] {
        let mut client = Client::connect(server.port());
        client.put(upload("NTLM AAAA").header("Expect", "100-continue").head());
        let (_, mut peer) = backend.next();
        peer.put(wire(&response(401).header("WWW-Authenticate", challenge).body("")));
        assert_eq!(client.message().get("Connection") != Some("close"), goes_on, "{challenge}");
        if goes_on {
            client.put([&b"data"[..], &wire(&upload("NTLM CCCC"))].concat());
            assert_eq!(peer.bytes(4), b"data");
            assert_eq!(peer.message().get("Authorization"), Some("NTLM CCCC"));
        }
    }
}
