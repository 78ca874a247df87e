//! The limits on requests in flight: of the process, of a site, of an app, and of one client's connections.

use super::support::*;
use crate::support::trust::assert_reports;

const LIMITED: &str = "429 rate_limited";

#[test]
fn a_hung_site_leaves_another_its_share_of_requests_and_of_connections() {
    for (limit, key) in [("requests = 16", "`requests`"), ("connections = 16", "`connections`")] {
        let other = Backend::start();
        let (hung, server) = ScriptedBackend::behind(rest(&format!("{}[limits]\n{limit}", other_site(&other))));
        let held: Vec<_> = (0..14).map(|_| (begin(server.port(), &as_app(APP)), hung.next().1)).collect();
        assert_eq!(server.verdict(&as_app(APP)), OVERLOADED);
        assert_eq!(record_with(&server, key)["app"], APP);
        eventually(|| server.verdict(&at_other_site()), "200");
        drop(held);
        eventually(|| server.metric("realmgate_connections", &[]), 0.0);
        let mut again = begin(server.port(), &as_app(APP));
        answer(hung.next().1);
        assert_eq!(again.message().status, 200);
    }
}

#[test]
fn strangers_on_an_open_route_leave_the_apps_their_share() {
    let backend = ScriptedBackend::start();
    let site = format!("{}\n[[site.route]]\npath = '/open'\naccess = 'public'", backend.site);
    let server = TestServer::serving(Config { site: &site, ..rest("[limits]\nrequests = 8") });
    let _held: Vec<_> = (0..4).map(|_| (begin(server.port(), &get("/open")), backend.next())).collect();
    assert_eq!(server.verdict(&get("/open")), OVERLOADED);
    let mut client = begin(server.port(), &as_app(APP));
    answer(backend.next().1);
    assert_eq!(client.message().status, 200);
}

#[test]
fn strangers_cannot_hold_every_turn_of_a_site() {
    let backend = ScriptedBackend::start();
    let site = format!(
        "{}\nconcurrency = 2\nqueue_timeout = '1h'\n[[site.route]]\npath = '/open'\naccess = 'public'",
        backend.site
    );
    let server = TestServer::serving(Config { top: ONE_THREAD, site: &site, ..Config::default() });
    let _strangers = [(); 3].map(|()| begin(server.port(), &get("/open")));
    let _held = backend.next();
    settle(&server);
    let _app = begin(server.port(), &as_app(APP));
    assert_eq!(backend.next().0.field("App"), Some(APP));
}

/// A site with room for one request, which is taken, and with these limits.
fn with_full_site(site: &str, limits: &str) -> (ScriptedBackend, TestServer, [Client; 2]) {
    let backend = ScriptedBackend::start();
    let site = format!("{}\nconcurrency = 1\n{site}", backend.site);
    let server = TestServer::serving(Config { top: ONE_THREAD, site: &site, ..rest(limits) });
    let client = begin(server.port(), &as_app(APP));
    let peer = backend.next().1;
    (backend, server, [client, peer])
}

#[test]
fn a_sites_queue_serves_apps_in_turn_and_outlasts_a_reload() {
    let (backend, server, [_first, mut peer]) = with_full_site("queue_timeout = '1h'", "");
    let mut clients = Vec::new();
    for app in [APP, APP, APP, OTHER_APP, OTHER_APP] {
        clients.push(begin(server.port(), &as_app(app)));
        settle(&server);
        if clients.len() == 3 {
            let site = format!("{}\nconcurrency = 1\nqueue_timeout = '2h'", backend.site);
            server.reload(Config { top: ONE_THREAD, site: &site, ..Config::default() });
        }
    }
    for app in [APP, OTHER_APP, APP, OTHER_APP, APP] {
        answer(peer);
        let head;
        (head, peer) = backend.next();
        assert_eq!(head.field("App"), Some(app));
    }
    answer(peer);
    assert!(clients.iter_mut().all(|client| client.message().status == 200));
}

#[test]
fn a_request_that_waits_too_long_gets_a_503_that_names_its_app() {
    let (_backend, server, _held) = with_full_site("queue_timeout = '1s'", "");
    let reply = server.call(&as_app(OTHER_APP));
    assert_eq!((&*reply.verdict(), reply.get("Retry-After")), (OVERLOADED, Some("1")));
    assert_eq!(record_with(&server, "`queue_timeout`")["app"], OTHER_APP);
}

#[test]
fn in_a_full_queue_the_noisy_app_makes_room_for_the_quiet_one() {
    let (backend, server, [_first, peer]) = with_full_site("queue_timeout = '1h'", "[limits]\nrequests = 5");
    let wait = |app| {
        let client = begin(server.port(), &as_app(app));
        settle(&server);
        client
    };
    let mut noisy = [APP; 4].map(wait);
    assert_eq!(server.verdict(&as_app(APP)), OVERLOADED);
    let mut quiet = wait(OTHER_APP);
    assert_eq!(noisy[3].message().verdict(), OVERLOADED);
    answer(peer);
    answer(backend.next().1);
    answer(backend.next().1);
    assert_eq!(quiet.message().status, 200);
}

#[test]
fn each_app_has_its_own_concurrency_listed_or_not() {
    let tables = format!("[app_defaults]\nconcurrency = 1\n[[app]]\nid = '{APP}'\nconcurrency = 2");
    let (backend, server) = ScriptedBackend::behind(rest(&tables));
    let held = [APP, APP, OTHER_APP, OTHER_REALM].map(|app| (begin(server.port(), &as_app(app)), backend.next().1));
    server.reload(Config { site: &backend.site, ..rest(&tables) });
    for app in [APP, OTHER_APP] {
        let reply = server.call(&as_app(app));
        assert_eq!((&*reply.verdict(), reply.get("Retry-After")), (LIMITED, Some("1")));
    }
    assert_eq!(record_with(&server, "2 request(s) in flight")["app"], APP);
    for (mut client, peer) in held {
        answer(peer);
        assert_eq!(client.message().status, 200);
    }
    let _again = begin(server.port(), &as_app(OTHER_APP));
    assert_eq!(backend.next().0.field("App"), Some(OTHER_APP));
}

#[test]
fn the_default_rate_holds_for_each_app_without_its_own_and_a_reload_is_no_refill() {
    let tables =
        format!("[app_defaults]\nrate = '2/d'\n[[app]]\nid = '{APP}'\nrate = '3/d'\n[[app]]\nid = '{OTHER_APP}'");
    let server = TestServer::serving(rest(&tables));
    let admitted = || {
        [APP, OTHER_APP, OTHER_REALM, REALM].map(|app| (0..5).filter(|_| server.verdict(&as_app(app)) == "200").count())
    };
    assert_eq!(admitted(), [3, 2, 2, 2]);
    server.reload(rest(&tables));
    assert_eq!(admitted(), [0; 4]);
}

#[test]
fn one_address_has_only_so_many_connections_unless_it_is_a_proxy() {
    let limits = "[limits]\nconnections_per_client = 2\nheader_timeout = '1h'";
    let server = TestServer::serving(rest(limits));
    let [_kept, closed] = [(); 2].map(|()| Client::connect(server.port()));
    assert_eq!(server.verdict(&as_app(APP)), OVERLOADED);
    assert_eq!(record_with(&server, "`connections_per_client`")["client"], "127.0.0.1");
    assert_eq!(server.admin("/healthz").status, 200);
    drop(closed);
    eventually(|| server.verdict(&as_app(APP)), "200");
    server.reload(Config { top: "trusted_proxies = '127.0.0.1'", ..rest(limits) });
    let _more = [(); 3].map(|()| Client::connect(server.port()));
    assert_eq!(server.verdict(&as_app(APP)), "200");
}

#[test]
fn at_the_connection_limit_a_silent_stranger_gives_way_in_the_end() {
    let server = TestServer::serving(rest("[limits]\nconnections = 2\nheader_timeout = '1h'"));
    let mut keeping = Client::connect(server.port());
    assert_eq!(keeping.send(&as_app(APP)).status, 200);
    let mut silent = Client::connect(server.port());
    eventually(|| server.verdict(&as_app(APP)), "200");
    assert_eq!((&*silent.rest(), keeping.send(&as_app(APP)).status), ("", 200));
}

#[test]
fn a_limit_that_cannot_work_is_an_error() {
    let server = TestServer::new();
    for (config, words) in [
        (site("queue_timeout = '5s' #!"), "without `concurrency`"),
        (site("concurrency = 0 #!"), "concurrency"),
        (rest("[app_defaults]\nrate = 'fast' #!"), "rate"),
        (rest("[limits]\nanonymous_memory = '64KiB' #!"), "8MiB"),
    ] {
        assert_reports(&server, &server.toml(config), "error", &[words]);
    }
}
