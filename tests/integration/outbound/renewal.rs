//! What callers share, and what a 401 or a reload changes.

use std::collections::HashSet;
use std::io::Write;
use std::thread;

use super::support::*;

fn demand_realm(target: &Backend, realm: &'static str) {
    let is_good = move |request: &Message| claims(request)["aud"].as_str().unwrap().ends_with(realm);
    target.answer(move |request, _| {
        Some(if !is_probe(request) && is_good(request) { response(200) } else { challenge(realm) })
    });
}

fn probes(target: &Backend) -> usize {
    target.seen().iter().filter(|request| is_probe(request)).count()
}

fn together(server: &TestServer) {
    let port = server.ports("outbound")[0];
    let one = move |number| call(port, &get("/a").bearer(SECRET).header("X-Realmgate-User", format!("u{number}")));
    let callers: Vec<_> = (0..24).map(|number| thread::spawn(move || one(number))).collect();
    callers.into_iter().for_each(|caller| assert_eq!(caller.join().unwrap().verdict(), "200"));
}

#[test]
fn callers_share_one_probe_and_one_signature() {
    let (server, target) = start_outbound("");
    target.answer(|request, _| {
        // So that the others arrive while the probe is under way.
        Some(is_probe(request).then(next_second).map_or(response(200), |()| challenge(REALM)))
    });
    together(&server);
    next_second();
    together(&server);
    let calls: Vec<_> = target.seen().into_iter().filter(|request| !is_probe(request)).collect();
    let actors: HashSet<_> = calls.iter().map(actor_of).collect();
    let users: HashSet<_> = calls.iter().map(|call| claims(call)["nameid"].to_string()).collect();
    assert_eq!((probes(&target), actors.len(), users.len()), (1, 1, 24));
}

#[test]
fn a_changed_realm_is_learnt_with_one_probe_and_reads_do_not_notice() {
    let (server, target) = start_outbound("");
    for (realm, count) in [(REALM, 1), (OTHER_REALM, 2)] {
        demand_realm(&target, realm);
        together(&server);
        assert_eq!(probes(&target), count);
    }
}

#[test]
fn a_read_is_repeated_once() {
    for method in ["GET", "HEAD", "OPTIONS"] {
        let (server, target) = start_outbound("");
        behind_challenge(&target, |_| challenge(OTHER_REALM).header("WWW-Authenticate", "NTLM").header("X-Why", "no"));
        let reply = send(&server, &for_jane(method, "/a?b"));
        assert_eq!((&*reply.verdict(), reply.get("X-Why")), ("401", Some("no")));
        assert_eq!(reply.all("WWW-Authenticate"), challenge(OTHER_REALM).all("WWW-Authenticate"));
        assert_eq!(traffic(&target), format!("probe {method} probe {method}"));
        assert_eq!((&*target.last().target, &claims(&target.last())["nameid"]), ("/a?b", &json!(JANE)));
        assert_eq!(server.records(1)[0]["status"], 401);
    }
}

#[test]
fn a_write_is_never_repeated_but_the_next_one_has_the_new_realm() {
    let (server, target) = start_outbound("");
    send(&server, &read());
    let writes = [
        for_jane("POST", "/a").body("x"),
        for_jane("POST", "/a"),
        for_jane("PUT", "/a").body("x"),
        for_jane("DELETE", "/a"),
        for_jane("GET", "/a").header("X-HTTP-Method", "DELETE"),
        for_jane("GET", "/a").body("x"),
    ];
    for (write, realm) in writes.iter().zip([REALM, OTHER_REALM].into_iter().cycle()) {
        demand_realm(&target, realm);
        let before = target.count();
        assert_eq!((&*send(&server, write).verdict(), target.count() - before), ("401", 1), "{write:?}");
        assert_eq!((&*send(&server, write).verdict(), target.count() - before), ("200", 3), "{write:?}");
    }
}

#[test]
fn a_repeat_whose_probe_fails_gets_one_answer_that_says_why() {
    let (server, target) = start_outbound("");
    send(&server, &read());
    target.answer(|_, _| Some(response(401).header("WWW-Authenticate", "Bearer client_id=a")));
    let mut client = Client::connect(server.ports("outbound")[0]);
    assert_refusal(&client.send(&read()), UNREACHABLE, "Set `realm`");
    let _ = client.0.get_mut().write_all(&get("/").head());
    assert!(Message::read_head(&mut client.0).ok().is_none_or(|next| next.verdict() == "401 no_token"));
    assert_eq!(traffic(&target), "probe GET GET probe");
}

#[test]
fn a_reload_applies_a_new_secret_key_and_target() {
    let (server, old) = start_outbound("");
    let new = Backend::start();
    send(&server, &read());
    behind_challenge(&new, |_| response(200));
    server.write_key("next");
    reload(&server, &(signer("next") + &outbound(&new.url).replace(SECRET, "another-long-enough-secret")));
    assert_eq!(send(&server, &read()).verdict(), "401 bad_secret");
    send(&server, &api("another-long-enough-secret").header("X-Realmgate-User", JANE));
    let audience = format!("{SHAREPOINT}/127.0.0.1:{}@{OTHER_REALM}", new.port);
    assert_eq!(signed_by("next", &actor_of(&new.last()))["aud"], audience);
    assert_eq!(traffic(&old), "probe GET");
}

#[test]
fn a_listener_never_serves_another_entrys_target() {
    let mut server = with_signer();
    let targets = ["a", "b"].map(|name| (name, Backend::start()));
    for (name, target) in &targets {
        let name = *name;
        behind_challenge(target, move |_| response(200).body(name));
    }
    let entry = |number: usize, listen: &str| outbound(&targets[number].1.url).replace("'http://127.0.0.1:0'", listen);
    let a = entry(0, "['unix:a', 'unix:c']");
    let b = entry(1, "'unix:b'");
    server.write("realmgate.toml", signer("me") + &a + &b);
    server.start();
    let answers = || {
        ["a", "b", "c"].map(|socket| {
            let stream = std::os::unix::net::UnixStream::connect(server.path(socket)).unwrap();
            let reply = Client(std::io::BufReader::new(stream)).send(&read());
            if reply.status == 200 { reply.text() } else { reply.status.to_string() }
        })
    };
    reload(&server, &(signer("me") + &b + &a));
    assert_eq!(answers(), ["a", "b", "a"]);
    reload(&server, &(signer("me") + &b));
    assert_eq!(answers(), ["421", "b", "421"]);
    reload(&server, &(signer("me") + &entry(0, "'unix:a'") + &entry(1, "'unix:c'")));
    assert_eq!(answers(), ["421"; 3]);
}
