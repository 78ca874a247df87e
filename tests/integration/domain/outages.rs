//! What causes a search, and what a slow, stopped or refusing directory does.

use rustix::process::Signal;

use super::support::*;
use crate::load::support::begin;
use crate::proxy::wire::*;

/// The calls to the directory so far, once the first has read the domain.
fn calls(server: &TestServer) -> f64 {
    let count = || server.metric("realmgate_service_calls_total", &["\"directory\""]);
    eventually(|| count() > 0.0, true);
    count()
}

#[test]
fn only_a_verified_token_causes_a_search_and_one_search_serves_all() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("hal", "");
    let relay = domain.relay(636);
    let server = domain.gateway(&[&relay], "", &format!("[block]\napps = '{OTHER_APP}'"));
    let before = calls(&server);
    let forged = outer(&actor().signed_by(key("stranger"))).with("nameid", sid.as_str()).unsigned();
    let other = at_realm(OTHER_APP);
    let blocked = outer(&actor().with("nameid", other.as_str()).signed()).with("iss", other).unsigned();
    assert_eq!([forged, blocked].map(|token| server.verdict(&api(&token))), ["401 unknown_key", BLOCKED]);
    assert_eq!(calls(&server), before);

    relay.set(Link::Silent);
    let mut waiting: Vec<_> = (0..50).map(|_| begin(server.port(), &as_user(&sid))).collect();
    relay.set(Link::Open);
    assert!(waiting.iter_mut().all(|client| client.head().status == 200));
    assert_eq!([(); 3].map(|()| server.verdict(&as_user("nobody@example.test"))), [NO_USER; 3]);
    assert_eq!(calls(&server), before + 2.0);
    assert!(server.metric("realmgate_service_cache_bytes", &["directory"]) > 0.0);
}

#[test]
fn a_directory_that_is_silent_or_stopped_holds_up_no_cached_user() {
    let Some(domain) = domain() else { return };
    let [known, new] = ["ida", "ivo"].map(|name| domain.add_user(name, ""));
    let relay = domain.relay(636);
    let server = domain.gateway(&[&relay], "", "");
    assert_eq!(server.verdict(&as_user(&known)), "200");
    relay.set(Link::Silent);
    let mut waiting: Vec<_> = (0..40).map(|n| begin(server.port(), &as_user(&format!("n{n}@example.test")))).collect();
    assert_eq!(server.verdict(&as_user(&known)), "200");
    assert_eq!(server.records(2).len(), 2, "the others still wait");
    assert!(waiting.iter_mut().all(|client| client.head().verdict() == UNAVAILABLE));

    relay.set(Link::Stopped);
    server.signal(Signal::HUP);
    eventually(|| server.log().contains("reloaded"), true);
    assert_eq!(server.verdict(&as_user(&known)), "200");
    server.assert_refuses(&as_user(&new), UNAVAILABLE, "cannot be asked");
    assert!(server.alerts().contains("The directory is not available"));
    assert_eq!(server.metric("realmgate_service_up", &["directory"]), 0.0);
    relay.set(Link::Open);
    eventually(|| server.verdict(&as_user(&new)), "200");
    eventually(|| server.alerts(), "[]");
}

#[test]
fn one_apps_unknown_names_do_not_starve_anothers() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("jon", "");
    let relay = domain.relay(636);
    let server = domain.gateway(&[&relay], "", "");
    calls(&server);
    raise_file_limit();
    let signed = app_token();
    let names = (0..1100).map(|n| {
        api(&outer(&signed).with("nameid", format!(r"other\n{n}@a")).with("upn", format!("n{n}@a.test")).unsigned())
    });
    let crowd: Vec<_> = names.collect();
    let other = at_realm(OTHER_APP);
    let token = outer(&actor().with("nameid", other.as_str()).signed()).with("iss", other).with("nameid", sid);
    relay.set(Link::Silent);
    let _crowd: Vec<_> = crowd.iter().map(|request| begin(server.port(), request)).collect();
    eventually(|| server.read("out.log").contains("too many names waiting"), true);
    let mut good = begin(server.port(), &api(&token.unsigned()));
    relay.set(Link::Open);
    assert_eq!(good.head().status, 200);
}

#[test]
fn the_next_server_takes_over_from_one_that_is_stopped_or_silent() {
    let Some(domain) = domain() else { return };
    let sids = ["kai", "kim", "kit"].map(|name| domain.add_user(name, ""));
    let relays = [(); 3].map(|()| domain.relay(636));
    let server = domain.gateway(&relays.each_ref(), "", "");
    assert_eq!(server.verdict(&as_user(&sids[0])), "200");
    assert_eq!(relays.each_ref().map(Relay::connections), [1, 0, 0]);
    relays[0].set(Link::Stopped);
    assert_eq!(server.verdict(&as_user(&sids[1])), "200");
    relays[1].set(Link::Silent);
    assert_eq!(server.verdict(&as_user(&sids[2])), "200");
    assert!(relays[2].bytes() > 0);
}

#[test]
fn a_stale_password_is_tried_once_and_locks_nothing() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("searcher", "");
    let relays = [(); 2].map(|()| domain.relay(636));
    let keys = domain.ldap(&relays.each_ref()).replace("gateway@", "searcher@").replace(&domain.password, "stale");
    let rest = format!("[directory]\n{keys}");
    let config = Config { site: "lookup = true", rest: &rest, ..Config::default() };
    let server = TestServer::serving(config);
    for group in ["a", "b", "c", "d"] {
        server.assert_refuses(&as_user(&sid), UNAVAILABLE, "the next try is in 40 minute");
        server.reload(Config { rest: &format!("{rest}[block]\ngroups = '{group}'"), ..config });
    }
    assert_eq!(domain.read("searcher", "badPwdCount"), "1");
    assert!(server.alerts().contains("refuses `bind_dn`"));
    server.reload(Config { rest: &rest.replace("stale", &domain.password), ..config });
    assert_eq!(server.verdict(&as_user(&sid)), "200");
}
