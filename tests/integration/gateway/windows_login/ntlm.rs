//! Real NTLM between curl and pyspnego, and what HTTP/2 clients are told.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::Arc;

use crate::gateway::SHARED;
use crate::support::*;

const USERS: usize = 8;

/// Serves HTTP and HTTPS before a backend that knows `EX\user0` and so on. Also returns the way to reload.
fn farm() -> (TestServer, Process, impl Fn(&TestServer) + Sync) {
    let mut server = TestServer::new();
    server.write("accounts", (0..USERS).map(|user| format!("EX:user{user}:secret{user}\n")).collect::<String>());
    let mut python = tool("python");
    python.arg(project("tests/clients/ntlm_backend.py")).env("NTLM_USER_FILE", server.path("accounts"));
    let mut backend = Process(python.stdout(Stdio::piped()).spawn().unwrap());
    let port = BufReader::new(backend.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let site = format!("hosts = '127.0.0.1'\nbackend = 'http://127.0.0.1:{port}'\n{SHARED}");
    server.serve(with_tls(&site));
    (server, backend, move |server: &TestServer| server.reload(with_tls(&site)))
}

fn with_tls(site: &str) -> Config<'_> {
    let rest = "[[tls]]\ncertificate = 'issuer.cer'\nkey = 'issuer.key'";
    let top = "listen = ['http://127.0.0.1:0', 'https://127.0.0.1:0']\nthreads = 4";
    Config { top, site, rest, ..Config::default() }
}

fn tls_port(server: &TestServer) -> u16 {
    server.log().split("listens on https://127.0.0.1:").nth(1).unwrap().lines().next().unwrap().parse().unwrap()
}

fn curl(server: &TestServer, args: &[&str]) -> String {
    let mut curl = tool("curl");
    curl.current_dir(server.folder.path()).args([
        "-q",
        "-sS",
        "-m",
        "60",
        "--cacert",
        "issuer.cer",
        "-w",
        "%{http_code}\n",
    ]);
    let output = run(curl.args(args), "");
    assert_eq!(output.code, 0, "{output:?}");
    output.out
}

#[test]
fn curl_signs_in_with_ntlm() {
    let (server, _backend, _) = farm();
    server.write("upload", vec![b'x'; 500_000]);
    for url in
        [format!("http://127.0.0.1:{}/a", server.port()), format!("https://127.0.0.1:{}/_api/web", tls_port(&server))]
    {
        let jane = |more: &[&str]| curl(&server, &[&["-u", r"EX\user1:secret1", &url], more].concat());
        assert_eq!(jane(&["--ntlm", &url]), "EX\\user1 0\n200\n".repeat(2));
        assert_eq!(jane(&["--ntlm", "--data-binary", "@upload"]), "EX\\user1 500000\n200\n");
        assert_eq!(curl(&server, &["--ntlm", "-u", r"EX\user1:wrong", &url]), "401\n");
        assert_eq!(curl(&server, &[&url]), "401\n");
    }
}

#[test]
fn many_curls_keep_their_own_logins_through_reloads() {
    let (server, _backend, reload) = farm();
    let port = server.port();
    let urls = move |folder: &str| format!("http://127.0.0.1:{port}/{folder}/page[1-15]");
    let mut anonymous_calls = 0;
    std::thread::scope(|scope| {
        let server = &server;
        let visits = move |user: usize| {
            for _ in 0..2 {
                let pages = curl(server, &["--ntlm", "-u", &format!(r"EX\user{user}:secret{user}"), &urls("users")]);
                assert_eq!(pages, format!("EX\\user{user} 0\n200\n").repeat(15));
            }
        };
        let users: Vec<_> = (0..USERS).map(|user| scope.spawn(move || visits(user))).collect();
        while !users.iter().all(|user| user.is_finished()) {
            reload(server);
            assert_eq!(curl(server, &[&urls("anonymous")]), "401\n".repeat(15));
            anonymous_calls += 15;
        }
    });
    // curl would sign in again without a word. Each visit may have one 401: the challenge of its first handshake.
    let visits = 2 * USERS;
    let records = server.records(anonymous_calls + visits * 16);
    let challenges = records.iter().filter(|record| record["status"] == 401);
    let paths = challenges.map(|record| record["path"].as_str().unwrap()).filter(|path| path.starts_with("/users/"));
    assert_eq!(paths.collect::<Vec<_>>(), vec!["/users/page1"; visits]);
}

#[test]
fn over_http2_a_windows_login_is_asked_for_http_1_1() {
    let server = TestServer::serving(with_tls(SHARED));
    let mut roots = rustls::RootCertStore::empty();
    roots.add(key("issuer").der.clone().into()).unwrap();
    let builder = rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let mut tls =
        builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots).with_no_client_auth();
    tls.alpn_protocols = vec![b"h2".into()];
    let talk = async {
        let socket = tokio::net::TcpStream::connect(("127.0.0.1", tls_port(&server))).await.unwrap();
        let stream = tokio_rustls::TlsConnector::from(Arc::new(tls)).connect(HOST.try_into().unwrap(), socket).await;
        let (client, connection) = h2::client::handshake(stream.unwrap()).await.unwrap();
        tokio::spawn(connection);
        let mut outcomes = Vec::new();
        for credential in ["NTLM abc", "Negotiate abc", "Basic abc", "Bearer", &format!("Bearer {}", app_token())] {
            let request = http::Request::get(format!("https://{HOST}/_api/web")).header("authorization", credential);
            let mut client = client.clone().ready().await.unwrap();
            let (reply, _) = client.send_request(request.body(()).unwrap(), true).unwrap();
            outcomes.push(reply.await.map(|reply| reply.status().as_u16()).map_err(|error| error.reason()));
        }
        outcomes
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let outcomes = runtime.block_on(async { tokio::time::timeout(TIMEOUT, talk).await }).unwrap();
    let reset = Err(Some(h2::Reason::HTTP_1_1_REQUIRED));
    assert_eq!(outcomes, [reset, reset, Ok(200), Ok(200), Ok(200)]);
    assert_eq!(server.backend.count(), 3);
    assert_eq!(server.records(5).iter().filter(|record| record["status"] == 505).count(), 2);
}

#[test]
fn node_sp_auth_signs_in_with_a_password_at_an_enforcing_gateway() {
    let (server, _backend, _) = farm();
    let url = format!("http://127.0.0.1:{}/_api/web", server.port());
    let sign_in = |password: &str| {
        // NTLM needs MD4.
        run(
            tool("node").arg("--openssl-legacy-provider").arg(project("tests/clients/node_sp_auth_ntlm.cjs")).args([
                &url,
                r"EX\user1",
                password,
            ]),
            "",
        )
    };
    let output = sign_in("secret1");
    assert_eq!(output.out, "200 EX\\user1 0\n", "{output:?}");
    assert_eq!(sign_in("wrong").out, "401 \n");
}

#[test]
fn our_challenge_is_added_only_for_a_request_with_no_credential() {
    let server = TestServer::serving(site(SHARED));
    server.backend.answer(|_, _| Some(response(401).header("WWW-Authenticate", "Negotiate")));
    for (credential, count) in
        [("", 2), ("Bearer", 2), ("NTLM AAAA", 1), ("Nego2 AAAA", 1), ("Kerberos AAAA", 1), ("Basic AAAA", 1)]
    {
        let reply = server.call(&get("/_api/web").header("Authorization", credential));
        assert_eq!((&*reply.verdict(), reply.all("WWW-Authenticate").len()), ("401", count), "{credential}");
    }
}

#[test]
fn a_backend_that_wants_only_a_windows_login_is_named_in_the_record() {
    let server = TestServer::serving(Config::default());
    server.backend.answer(|_, _| Some(response(401).header("WWW-Authenticate", "Negotiate, NTLM")));
    assert_eq!(server.call(&api(&app_token())).get("WWW-Authenticate"), None);
    assert!(server.records(1)[0]["hint"].to_string().contains("wants a Windows login"));
}

#[test]
fn a_client_that_is_challenged_for_a_windows_login_over_http2_is_moved_to_http_1_1() {
    use crate::proxy::secure::{H2, https};
    let server = TestServer::serving(Config { site: &format!("hosts = ['127.0.0.1', '{HOST}']\n{SHARED}"), ..https() });
    let url = format!("https://127.0.0.1:{}/_api/web", server.port());
    let version = |challenge: &'static str, more: &[&str]| {
        server.backend.answer(move |_, _| Some(response(401).header("WWW-Authenticate", challenge)));
        curl(&server, &[&["--http2", "-w", "%{http_version} %{http_code}", &url], more].concat())
    };
    assert_eq!(version("Basic realm=a", &[]), "2 401");
    assert_eq!(version("NTLM", &["-H", "Authorization: Bearer"]), "2 401");
    assert_eq!(version("NTLM", &[]), "1.1 401");
    assert_eq!(H2::connect(server.port()).send(&get("/_api/web"), &[]).status, 401, "it speaks nothing else");
}

#[test]
#[ignore = "run by `make check-peers`"]
fn dotnet_falls_back_from_http2_and_signs_in() {
    let (server, _backend, _) = farm();
    let mut pwsh = tool("pwsh");
    pwsh.envs([
        ("POWERSHELL_TELEMETRY_OPTOUT", "1"),
        ("POWERSHELL_UPDATECHECK", "Off"),
        ("DOTNET_SYSTEM_GLOBALIZATION_INVARIANT", "1"),
    ]);
    pwsh.env("HOME", server.folder.path());
    let script = format!(
        r#"[AppContext]::SetSwitch('System.Net.Security.UseManagedNtlm', $true)
        $handler = [Net.Http.HttpClientHandler]::new()
        $handler.UseProxy = $false
        $handler.Credentials = [Net.NetworkCredential]::new('user1', 'secret1', 'EX')
        $handler.ServerCertificateCustomValidationCallback = [Net.Http.HttpClientHandler]::DangerousAcceptAnyServerCertificateValidator
        $client = [Net.Http.HttpClient]::new($handler)
        $client.DefaultRequestVersion = '2.0'
        $reply = $client.GetAsync('https://127.0.0.1:{}/_api/web').GetAwaiter().GetResult()
        "$([int]$reply.StatusCode) $($reply.Version) $($reply.Content.ReadAsStringAsync().Result)""#,
        tls_port(&server)
    );
    let output = run(pwsh.args(["-NoProfile", "-Command", &script]), "");
    assert_eq!(output.out.trim(), "200 1.1 EX\\user1 0", "{output:?}");
    assert_eq!(server.records(1)[0]["status"], 505);
}
