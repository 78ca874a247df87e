//! Affinity, health checks, draining, and a route's own backends.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::load::support::*;
use crate::support::trust::{assert_reports, listen};

const OPEN: &str = "[[site.route]]\npath = '/'\naccess = 'backend'\n";

/// Backends that answer with their names.
fn named<const N: usize>(names: [&'static str; N]) -> [Backend; N] {
    names.map(|name| {
        let backend = Backend::start();
        backend.answer(move |_, _| Some(response(200).body(name)));
        backend
    })
}

fn pool(backends: &[&Backend]) -> String {
    format!("backend = {:?}\n", backends.iter().map(|backend| &backend.url).collect::<Vec<_>>())
}

/// Who answers the request, in several tries.
fn answerers(server: &TestServer, request: &Message) -> String {
    (0..6).map(|_| server.call(request).text()).collect::<BTreeSet<_>>().into_iter().collect()
}

fn cookie_of(reply: &Message) -> String {
    reply.get("Set-Cookie").unwrap().split(';').next().unwrap().into()
}

#[test]
fn a_cookie_keeps_its_backend_on_any_replica_through_a_drain_and_until_it_fails() {
    let [a, b] = named(["a", "b"]);
    let keys = |more: &str| format!("{}affinity = 'cookie'\n{more}\n{OPEN}", pool(&[&a, &b]));
    let server = TestServer::serving(site(&keys("")));
    let first = server.call(&get("/page"));
    assert_eq!(first.text(), "a");
    let with_cookie = get("/page").header("Cookie", format!("x=1; {}; y=2", cookie_of(&first)));
    assert_eq!(answerers(&server, &with_cookie), "a");
    assert_eq!((a.last().all("Cookie"), server.call(&with_cookie).get("Set-Cookie")), (vec!["x=1; y=2"], None));
    assert_eq!(answerers(&server, &get("/page").header("Cookie", "realmgate-backend=../x")), "ab");
    assert_eq!(a.last().get("Cookie"), None);

    let replica = TestServer::serving(site(&keys(&format!("drain = '{}'", a.url))));
    assert_eq!([answerers(&replica, &with_cookie), answerers(&replica, &get("/page"))], ["a", "b"]);
    a.answer(|_, _| None);
    drop(a);
    eventually(|| server.call(&with_cookie).text(), "b");
    assert_ne!(cookie_of(&server.call(&with_cookie)), cookie_of(&first));
}

#[test]
fn one_cookie_serves_each_of_a_sites_pools() {
    let [a, b, c, d] = named(["a", "b", "c", "d"]);
    let route = format!("[[site.route]]\npath = '/search'\n{}", pool(&[&c, &d]));
    let server = TestServer::serving(site(&format!("{}affinity = 'cookie'\n{OPEN}{route}", pool(&[&a, &b]))));
    let cookie = cookie_of(&server.call(&get("/page")));
    let cookie = cookie_of(&server.call(&get("/search").header("Cookie", cookie)));
    assert_eq!(["/page", "/search"].map(|path| answerers(&server, &get(path).header("Cookie", &cookie))), ["a", "c"]);
}

#[test]
fn removing_or_draining_a_backend_moves_only_its_own_users_or_clients() {
    let [a, b, c] = named(["a", "b", "c"]);
    let inner = app_token();
    for kind in ["user", "client"] {
        let request = |number: u8| match kind {
            "user" => api(&outer(&inner).with("nameid", format!("user{number}")).unsigned()),
            _ => api(&inner).header("X-Forwarded-For", format!("192.0.2.{number}")),
        };
        let choices = |backends: &[&Backend], more: &str| {
            let keys = format!("{}affinity = '{kind}'\n{more}", pool(backends));
            let server = TestServer::serving(Config { top: "trusted_proxies = '127.0.0.1'", ..site(&keys) });
            (0..60).map(|number| server.call(&request(number)).text()).collect::<Vec<_>>()
        };
        let before = choices(&[&a, &b, &c], "");
        assert_eq!(before.iter().collect::<BTreeSet<_>>().len(), 3);
        assert_eq!(choices(&[&c, &b, &a], ""), before);
        let after = choices(&[&a, &c], "");
        assert!(before.iter().zip(&after).all(|(before, after)| before == after || before == "b"));
        assert_eq!(choices(&[&a, &b, &c], &format!("drain = '{}'", b.url)), after);
    }
}

#[test]
fn a_server_is_patched_with_no_failed_request() {
    let patched = ScriptedBackend::start();
    let [other] = named(["other"]);
    let keys = |drain: &str| format!("backend = ['{}', '{}']\n{drain}\n{OPEN}", patched.url, other.url);
    let server = TestServer::serving(site(&keys("")));
    let mut signed_in = begin(server.port(), &get("/page").header("Authorization", "NTLM AAAA"));
    let (_, mut peer) = patched.next();
    server.reload(site(&keys(&format!("drain = '{}'", patched.url))));
    let row = || server.admin("/status").json()["backends"][0].clone();
    assert_eq!((&row()["draining"], &row()["in_flight"]), (&json!(true), &json!(1)));
    assert_eq!(answerers(&server, &as_app(APP)), "other");

    peer.put(wire(&response(200).body("")));
    assert_eq!(signed_in.message().status, 200);
    signed_in.put(wire(&get("/again")));
    assert_eq!(peer.head().target, "/again", "a Windows login stays");
    answer(peer);
    eventually(|| row()["in_flight"].clone(), 0);
    let admin = format!("http://127.0.0.1:{}", server.ports("admin")[0]);
    assert!(server.run(&["status", "--admin", &admin]).out.contains("up, draining"));
}

#[test]
fn health_is_judged_by_the_configured_path_and_status() {
    static IS_BROKEN: AtomicBool = AtomicBool::new(true);
    let port = listen(|stream| {
        let mut peer = Client(std::io::BufReader::new(stream));
        let head = Message::read_head(&mut peer.0)?;
        let is_check = (&*head.target, head.get("Host")) == ("/ping?a=1", Some("inner.example.test"));
        let status = if is_check && !IS_BROKEN.load(Ordering::SeqCst) { 204 } else { 500 };
        peer.put(wire(&response(status).header("Connection", "close").body("")));
        Ok(())
    });
    let [good] = named(["good"]);
    let health = "[site.health]\npath = '/ping?a=1'\nstatus = [204, 401]\ninterval = '1s'";
    let keys =
        format!("backend = ['http://127.0.0.1:{port}', '{}']\nbackend_host = 'inner.example.test'\n{health}", good.url);
    let server = TestServer::serving(site(&keys));
    eventually(|| server.log().contains("is down: it answers 500"), true);
    assert_eq!(answerers(&server, &as_app(APP)), "good");
    IS_BROKEN.store(false, Ordering::SeqCst);
    eventually(|| server.metric("realmgate_backend_up", &[]), 2.0);
}

#[test]
fn with_no_healthy_backend_they_still_take_turns_and_a_cookie_keeps_its_own() {
    let [a, b] = named(["a", "b"]);
    // Their health checks get 401.
    let keys = format!("{}affinity = 'cookie'\n[site.health]\nstatus = 200\n{OPEN}", pool(&[&a, &b]));
    let server = TestServer::serving(site(&keys));
    eventually(|| server.metric("realmgate_backend_up", &[]), 0.0);
    assert_eq!(answerers(&server, &get("/page")), "ab");
    let first = server.call(&get("/page"));
    assert_eq!(answerers(&server, &get("/page").header("Cookie", cookie_of(&first))), first.text());
}

#[test]
fn a_route_whose_pool_is_down_is_an_error_though_the_site_is_up() {
    let (_held, port) = closed_port();
    let server =
        TestServer::serving(site(&format!("[[site.route]]\npath = '/a'\nbackend = 'http://127.0.0.1:{port}'")));
    eventually(|| server.admin("/status").json()["alerts"][0]["level"].clone(), "error");
}

#[test]
fn a_route_has_its_own_pool_and_that_of_a_service_wins() {
    let [usual, web, search] = named(["usual", "web", "search"]);
    let routes = format!(
        "[[site.route]]\npath = '/hr'\n{}[[site.route]]\npath = '/hr/a'\nbatch = false\n[[site.route]]\npath = '/_api/search'\n{}",
        pool(&[&web]),
        pool(&[&search])
    );
    let server = TestServer::serving(site(&(pool(&[&usual]) + &routes)));
    let targets = ["/_api/web", "/hr/_api/web", "/HR/a/_api/web", "/_api/search/query", "/hr/_api/search"];
    assert_eq!(
        targets.map(|target| server.call(&good("GET", target)).text()),
        ["usual", "web", "web", "search", "search"]
    );
    assert_eq!(server.metric("realmgate_backend_up", &[]), 3.0);
}

#[test]
fn a_route_has_its_own_timeout() {
    let backend = ScriptedBackend::start();
    let keys = format!("{}\n[[site.route]]\npath = '/_api/poll'\ntimeout = '1h'", backend.site);
    let server = TestServer::serving(Config { site: &keys, ..rest("[limits]\nbackend_timeout = '1s'") });
    let mut polling = begin(server.port(), &good("GET", "/_api/poll"));
    let (_, peer) = backend.next();
    assert_eq!(server.verdict(&as_app(APP)), "504 backend_timeout");
    answer(peer);
    assert_eq!(polling.message().status, 200);
}

#[test]
fn a_windows_login_has_one_connection_for_each_pool_and_outranks_the_cookie() {
    let [a, b] = named(["a", "b"]);
    for backend in [&a, &b] {
        backend.answer(|_, connection| Some(response(200).body(connection.to_string())));
    }
    let route = format!("[[site.route]]\npath = '/other'\n{}", pool(&[&a]));
    let server = TestServer::serving(site(&format!("{}affinity = 'cookie'\n{OPEN}{route}", pool(&[&a, &b]))));
    let mut client = Client::connect(server.port());
    let logins =
        ["/page", "/other"].map(|path| client.send(&get(path).header("Authorization", "Kerberos AAAA")).text());
    assert_ne!(logins[0], logins[1]);
    let for_b = cookie_of(&server.call(&get("/page")));
    assert_eq!(b.count(), 1);
    assert_eq!(["/page", "/other"].map(|path| client.send(&get(path).header("Cookie", &for_b)).text()), logins);
    assert_eq!(b.count(), 1);
}

#[test]
fn mistakes_are_named() {
    let server = TestServer::new();
    for (keys, severity, words) in [
        ("drain = 'http://127.0.0.1:1' #!", "error", "none of this site's backends"),
        (&format!("drain = '{}' #!", server.backend.url), "warning", "every backend"),
        ("[site.health]\nstatus = [] #!", "error", "empty"),
        ("[[site.route]]\npath = '/a'\nbackend = [] #!", "error", "empty"),
        ("hosts = '*.example.test'\nbackend_host = 'inner' #!", "warning", "wildcard"),
        ("affinity = 'sticky' #!", "error", "affinity"),
        ("[site.health]\npath = 'ping' #!", "error", "slash"),
        ("[site.health]\nstatus = [200, 99] #!", "error", "status"),
    ] {
        assert_reports(&server, &server.toml(site(keys)), severity, &[words]);
    }
}

#[test]
fn the_exchange_recipe_is_a_whole_file() {
    let server = TestServer::new();
    server.write_key("mail");
    server.write("realmgate.toml", &crate::support::trust::examples("exchange")[0]);
    let output = server.run(&["check"]);
    assert_eq!((output.code, output.err.as_str()), (0, ""));
}
