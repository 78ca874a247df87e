//! The files in `conf/forward-auth`, in the real programs, with only their ports changed.

use std::fs::File;
use std::net::TcpListener;
use std::process::Command;

use super::forward_auth::answering;
use crate::gateway::policy::groups::{GROUPS_AND_CLAIMS, access_token, provider};
use crate::support::*;

struct Front {
    _process: Process,
    port: u16,
}

/// These programs cannot report a port of their own choice, so one that was taken meanwhile means another try.
fn start(server: &TestServer, files: &[&str], ready: &str, command: impl Fn() -> Command) -> Front {
    for _ in 0..5 {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let ports = [("8080", port), ("9180", server.ports("forward_auth")[0]), ("9000", server.backend.port)];
        let with_free_ports = |line: &str| match ports.iter().find(|(usual, _)| line.contains(usual)) {
            Some((usual, free_port)) => line.replace(usual, &free_port.to_string()) + "\n",
            None => format!("{line}\n"),
        };
        for file in files {
            let shipped = std::fs::read_to_string(project("conf/forward-auth").join(file)).unwrap();
            server.write(file, shipped.lines().map(with_free_ports).collect::<String>());
        }
        let mut command = command();
        let log = File::create(server.path("front.log")).unwrap();
        command.envs(["HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"].map(|name| (name, server.folder.path())));
        command.current_dir(server.folder.path()).stdout(log.try_clone().unwrap()).stderr(log);
        let mut process = Process(command.spawn().unwrap());
        let is_ready = || server.read("front.log").contains(ready);
        eventually(|| is_ready() || process.0.try_wait().unwrap().is_some(), true);
        if is_ready() {
            eventually(|| call(port, &get("/_api/web")).verdict(), "401 no_token");
            return Front { _process: process, port };
        }
    }
    panic!("{}", server.read("front.log"));
}

fn nginx(server: &TestServer) -> Front {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
    let top = "daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}";
    server.write("main.conf", format!("{top} http {{ access_log off; {} include nginx.conf; }}", folders.concat()));
    // It logs this once its port is bound.
    start(server, &["nginx.conf"], "getrlimit", || {
        let mut nginx = tool("nginx");
        nginx.args(["-e", "stderr", "-c", "main.conf", "-p"]).arg(server.folder.path());
        nginx
    })
}

fn caddy(server: &TestServer) -> Front {
    server.write("main.caddy", "{\n\tadmin off\n\tauto_https off\n}\nimport Caddyfile\n");
    start(server, &["Caddyfile"], "serving initial configuration", || {
        let mut caddy = tool("caddy");
        caddy.args(["run", "--adapter", "caddyfile", "--config", "main.caddy"]);
        caddy
    })
}

fn traefik(server: &TestServer) -> Front {
    start(server, &["traefik.yml", "traefik-dynamic.yml"], "Starting provider *file", || {
        let mut traefik = tool("traefik");
        traefik.arg("--configFile=traefik.yml");
        traefik
    })
}

fn envoy(server: &TestServer) -> Front {
    start(server, &["envoy.yaml"], "starting main dispatch loop", || {
        let mut envoy = tool("envoy");
        envoy.args(["--config-path", "envoy.yaml", "--disable-hot-restart", "--concurrency", "1"]);
        envoy
    })
}

fn identity(seen: &Message) -> Vec<String> {
    let lines = seen.headers.iter().map(|(name, value)| format!("{}: {value}", name.to_lowercase()));
    let is_ours = |line: &String| line.starts_with("x-realmgate-") || line.starts_with("authorization");
    let mut lines: Vec<_> = lines.filter(|line| is_ours(line) && !line.contains("request-id")).collect();
    lines.sort();
    lines
}

fn assert_guards(style: &str, front: fn(&TestServer) -> Front) {
    let signed = actor().with("appctx", r#"{"a":"{host}"}"#).with("scp", "read").signed();
    let claims = ["upn", "smtp", "sip", "msexchuid", "identityprovider"];
    let user = claims
        .iter()
        .fold(outer(&signed), |jwt, claim| jwt.with(claim, *claim))
        .with("pad", "a".repeat(20_000))
        .unsigned();
    for modes in ["identity = ['headers']", "identity = ['headers', 'token']"] {
        let mut server = answering(style, modes, "");
        let front = front(&server);

        // The backend gets what the gateway's own proxy would give it.
        server.call(&api(&user));
        let mut forged: Vec<_> = server.backend.last().headers.into_iter().map(|(name, _)| name).collect();
        forged.retain(|name| name.starts_with("X-Realmgate-"));
        assert_eq!(forged.len(), 14);
        let more = "X-Realmgate-Assertion X_Realmgate_User X.Realmgate.User X-Original-URL X_Rewrite_URL X-PROOF_TOKEN";
        forged.extend(more.split(' ').chain(["X-Forwarded-Host", "Forwarded"]).map(String::from));
        let upload =
            request("POST", "/a%20b/_api/web/f('100%25%23.txt')?$filter=a%20b").header("X-HTTP-Method", "MERGE");
        for request in [
            upload.bearer(&user).body("data"),
            api(&app_token()),
            api(&user).header("Connection", "X-Realmgate-User, X-Realmgate-Login"),
            get("/open").header("Authorization", "NTLM abc"),
        ] {
            let request = forged.iter().fold(request, |request, name| request.header(name, "root"));
            assert_eq!(server.verdict(&Message { headers: without_connection(&request), ..request.clone() }), "200");
            let direct = server.backend.last();
            let count = server.backend.count();
            assert_eq!((call(front.port, &request).status, server.backend.count()), (200, count + 1));
            let seen = server.backend.last();
            assert_eq!(identity(&seen), identity(&direct));
            assert_eq!(seen.headers.iter().find(|(_, value)| value == "root"), None);
            assert_eq!((&seen.method, &seen.target, &seen.body), (&request.method, &request.target, &request.body));
            assert_eq!((seen.get("Host"), seen.get("X-HTTP-Method")), (Some(HOST), request.get("X-HTTP-Method")));
            assert_eq!(seen.field("Request-Id").map(str::len), Some(36));
        }

        // What a proxy keeps from the gateway, it must keep from the backend too.
        let token = app_token();
        let reading = || get("/read/_api/web").bearer(&token);
        for (name, value) in [("X-HTTP-Method", "DELETE"), ("X_HTTP_Method", "DELETE"), ("Destination", "/hr/_api/a")] {
            for request in [reading(), reading().header("Connection", name)] {
                let status = call(front.port, &request.header(name, value)).status;
                assert!(
                    matches!(status, 200 | 403) && server.backend.last().get(name) != Some(value),
                    "{name}: {status}"
                );
            }
        }

        let count = server.backend.count();
        for (request, verdict) in [
            (get("/_api/web"), "401 no_token"),
            (api("junk"), "401 malformed_token"),
            (get("/_api/web").header("X-Forwarded-Uri", "/open"), "401 no_token"),
            (
                request("PUT", "/read/_api/web").bearer(&token).header("X-Forwarded-Method", "GET"),
                "403 method_not_allowed",
            ),
            (reading().header("X-HTTP-Method", "DELETE"), "403 method_not_allowed"),
            (reading().header("X-HTTP-Method-Override", "DELETE"), "403 method_not_allowed"),
            (reading().header("X-Method-Override", "DELETE"), "403 method_not_allowed"),
            (api(&token).header("Destination", "/hr/_api/a"), "403 path_not_allowed"),
            (get("/in/_api/web").bearer(&token).header("X-Forwarded-For", "10.0.0.1"), "403 network_not_allowed"),
        ] {
            let reply = call(front.port, &request);
            let direct = server.call(&request);
            assert_eq!(reply.verdict(), verdict);
            for name in ["WWW-Authenticate", "x-ms-diagnostics"] {
                assert_eq!(reply.all(name), direct.all(name));
            }
        }
        let elsewhere = get(&format!("http://{HOST}/hr")).host("other.example.test");
        for request in [get("/open/../hr"), get("/open/%2e%2e/hr"), get("/open").host("other.example.test"), elsewhere]
        {
            call(front.port, &request);
        }
        server.process = None;
        assert!(call(front.port, &api(&token)).status >= 500);
        assert_eq!(server.backend.count(), count);
    }
}

fn assert_copies_groups(style: &str, front: fn(&TestServer) -> Front) {
    let mut server = TestServer::new();
    let forward_auth = format!("[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = '{style}'");
    server.serve(rest(&(provider(&server, GROUPS_AND_CLAIMS) + &forward_auth)));
    let front = front(&server);
    assert_eq!(call(front.port, &api(&access_token(json!({"groups": ["HR", "a,b"]})))).status, 200);
    assert_eq!(server.backend.last().all("X-Realmgate-Groups"), ["HR,a%2Cb"]);
    // The proxy drops such a header, or the gateway refuses the request.
    for name in ["X-Realmgate-Groups", "X-Department", "X_Department"] {
        call(front.port, &api(&app_token()).header(name, "root"));
        assert_eq!(server.backend.last().headers.iter().find(|(_, value)| value == "root"), None);
    }
}

fn assert_changes_nothing(style: &str, front: fn(&TestServer) -> Front) {
    let server = answering(style, "", "");
    let front = front(&server);
    let token = app_token();
    let odata = "/_api/web/GetByUrl('https://a//b%2Fc%5Cd%3Fe%3B')";
    for request in [get(odata), get("/_api/web").host(&format!("{HOST}:443")), request("POST", "/_api/contextinfo")] {
        let request = request.bearer(&token);
        assert_eq!(call(front.port, &request).status, 200, "{request:?}");
        let seen = server.backend.last();
        assert_eq!((&seen.target, seen.get("Host")), (&request.target, request.get("Host")));
    }
    assert_eq!(server.backend.last().all("Content-Length"), ["0"]);
    let chunks = request("POST", "/_api/web").bearer(&token).header("Transfer-Encoding", "chunked");
    assert_eq!(call(front.port, &Message { body: "2\r\nab\r\n0\r\n\r\n".into(), ..chunks }).status, 200);
    let seen = server.backend.last();
    assert!(seen.text().contains("ab") && seen.get("Content-Length").xor(seen.get("Transfer-Encoding")).is_some());
    server.backend.answer(|_, _| Some(response(200).header("Set-Cookie", "a".repeat(30_000))));
    assert_eq!(call(front.port, &api(&token)).get("Set-Cookie").map(str::len), Some(30_000));

    // With its keys out of reach, the gateway answers 503. Only nginx cannot pass that on.
    server.backend.answer(|_, _| Some(response(500)));
    let unfetched = trust::fetching_from(&server.backend.url);
    let forward_auth = format!("[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = '{style}'");
    server.reload(Config { issuer: &unfetched, ..rest(&forward_auth) });
    assert_eq!(call(front.port, &api(&token)).status, if style == "nginx" { 403 } else { 503 });
}

fn without_connection(request: &Message) -> Vec<(String, String)> {
    request.headers.iter().filter(|(name, _)| name != "Connection").cloned().collect()
}

#[test]
fn the_nginx_file_guards_a_backend() {
    assert_guards("nginx", nginx);
    assert_copies_groups("nginx", nginx);
    assert_changes_nothing("nginx", nginx);
}

#[test]
fn the_caddy_file_guards_a_backend() {
    assert_guards("traefik", caddy);
    assert_copies_groups("traefik", caddy);
    assert_changes_nothing("traefik", caddy);
}

#[test]
#[ignore = "run by `make check-peers`"]
fn the_traefik_file_guards_a_backend() {
    assert_guards("traefik", traefik);
    assert_copies_groups("traefik", traefik);
    assert_changes_nothing("traefik", traefik);
}

#[test]
#[ignore = "run by `make check-peers`"]
fn the_envoy_file_guards_a_backend() {
    assert_guards("envoy", envoy);
    assert_copies_groups("envoy", envoy);
    assert_changes_nothing("envoy", envoy);
}
