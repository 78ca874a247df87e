use super::*;
use crate::proxy::wire::Steps;

pub const SECRET: &str = "correct-horse-battery-staple";

pub fn with_secret() -> String {
    format!("[admin]\nlisten = 'http://127.0.0.1:0'\nsecret = '{SECRET}'")
}

pub fn explain_request(token: &str, url: &str) -> Message {
    request("POST", "/explain").body(json!({"token": token, "url": url}).to_string())
}

/// The statuses of the routes that show names, which must agree. The others are always open.
#[track_caller]
fn guarded(server: &TestServer, host: &str, credential: Option<&str>) -> u16 {
    let ask = |request: Message| {
        let request =
            credential.iter().fold(request.host(host), |request, value| request.header("Authorization", value));
        call(server.ports("admin")[0], &request).status
    };
    assert_eq!(["/healthz", "/readyz", "/metrics"].map(|path| ask(get(path))), [200; 3]);
    let id = server.call(&api("x")).get("request-id").unwrap().to_string();
    eventually(|| server.read("out.log").contains(&id), true);
    let paths =
        ["/", "/status", "/status/all", &format!("/status/requests/{id}"), &format!("/status/all/requests/{id}")];
    let all: Vec<_> = paths.map(get).into_iter().chain([explain_request("x", URL)]).map(ask).collect();
    assert_eq!(all, [all[0]; 6]);
    all[0]
}

#[test]
fn without_a_secret_only_local_names_are_answered() {
    let server = TestServer::serving(Config::default());
    for host in ["localhost", "LOCALHOST:9090", "127.0.0.1:1", "[::1]:9090"] {
        assert_eq!(guarded(&server, host, None), 200, "{host}");
    }
    for host in ["rebound.example.test", "localhost.example.test", "127.0.0.1.example.test"] {
        assert_eq!(guarded(&server, host, None), 421, "{host}");
        assert_eq!(call(server.ports("admin")[0], &get("/page.js").host(host)).status, 421);
    }
}

#[test]
fn a_listener_on_every_address_needs_a_secret() {
    let server = TestServer::serving(rest("[admin]\nlisten = 'http://0.0.0.0:0'"));
    assert_eq!(guarded(&server, "localhost", None), 403);
    has(&server.run(&["status", "--admin", &admin_url(&server)]).err, &["needs `secret`"]);
}

#[test]
fn the_secret_comes_as_a_bearer_token_or_a_password() {
    let server = TestServer::serving(rest(&with_secret()));
    for (credential, wanted) in [
        (None, 401),
        (Some("Bearer".into()), 401),
        (Some(format!("Bearer {}", &SECRET[1..])), 401),
        (Some(format!("Basic {}", b64(format!("{SECRET}:")))), 401),
        (Some(format!("Bearer {SECRET}")), 200),
        (Some(format!("Basic {}", b64(format!("anyone:{SECRET}")))), 200),
    ] {
        assert_eq!(guarded(&server, "localhost", credential.as_deref()), wanted, "{credential:?}");
    }
    let status = || server.command(&["status", "--admin", &admin_url(&server)]);
    has(&run(&mut status(), "").err, &["REALMGATE_ADMIN_SECRET"]);
    server.write("secret", format!("{SECRET}\r\n"));
    assert_eq!(run(status().args(["--secret-file", "secret"]), "").code, 0);
    assert_eq!(run(status().env("REALMGATE_ADMIN_SECRET", SECRET), "").code, 0);
}

#[test]
fn a_browser_gets_the_empty_page_without_the_secret_and_nothing_else() {
    let server = TestServer::serving(rest(&with_secret()));
    let ask = |request: Message| call(server.ports("admin")[0], &request.header("Accept", "text/html,*/*"));
    assert_eq!(
        ["/", "/page.js", "/status", "/status/all", "/other"].map(|path| ask(get(path)).status),
        [200, 200, 401, 401, 401]
    );
    let challenge = |request| ask(request).get("WWW-Authenticate").unwrap().split(' ').next().unwrap().to_string();
    assert_eq!(
        [get("/status"), get("/status").header("X-Requested-With", "realmgate-page")].map(challenge),
        ["Basic", "Bearer"]
    );
}

#[test]
fn nothing_can_be_changed_and_every_reply_has_the_policy() {
    let server = TestServer::serving(rest(&format!("[[app]]\nid = '{APP}'\nrate = '1/h'")));
    let ask = |request: Message| call(server.ports("admin")[0], &request.host("localhost"));
    for (request, status) in [
        (get("/"), 200),
        (get("/page.js"), 200),
        (get("/other"), 404),
        (get("/explain"), 405),
        (request("POST", "/status").body(""), 405),
        (request("DELETE", "/metrics"), 405),
        (request("POST", "/explain").body("{"), 400),
        (explain_request("x", "no URL"), 400),
    ] {
        let reply = ask(request);
        assert_eq!((reply.status, reply.get("X-Content-Type-Options")), (status, Some("nosniff")));
        let policy = reply.get("Content-Security-Policy").unwrap();
        assert!(
            policy.contains("default-src 'none'")
                && policy.contains("frame-ancestors 'none'")
                && !policy.contains("unsafe")
        );
    }
    for _ in 0..3 {
        assert_eq!(ask(explain_request(&app_token(), URL)).json()["allowed"], true);
    }
    assert_eq!((server.metric("realmgate_requests_total", &[]), server.backend.count()), (0.0, 0));
    assert_eq!(server.verdict(&api(&app_token())), "200", "explaining spends no rate");
}

#[test]
fn a_question_that_is_too_large_is_not_invited() {
    let server = TestServer::serving(Config::default());
    let head = request("POST", "/explain").host("localhost").header("Expect", "100-continue");
    let mut client = Client::connect(server.ports("admin")[0]);
    client.put(head.header("Content-Length", 1 << 20).head());
    assert_eq!(client.head().status, 400);
}
