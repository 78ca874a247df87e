use std::io::Write;

use crate::admin::support::*;
use crate::support::*;

fn challenging(server: &TestServer, status: u16, values: &[&str]) {
    let reply = values.iter().fold(response(status), |reply, value| reply.header("WWW-Authenticate", value));
    server.backend.answer(move |_, _| Some(reply.clone()));
}

#[test]
fn reads_a_challenge_leniently() {
    let server = TestServer::new();
    for (status, values) in [
        (401, &[r#"Bearer realm="r",client_id="p",trusted_issuers="a@r,b@*""#][..]),
        (200, &[r#"bearer trustedissuers=" a@r , b@* ", Client_ID = "p" ,  realm=" r ""#]),
        (401, &["NTLM", "Negotiate YII=", r#"Bearer realm="r",client_id="p",trusted_issuers="a@r,b@*,""#]),
        (
            401,
            &[r#"Negotiate YII=, Basic realm="x, Bearer y", Bearer realm=r,client_id=p,trusted_issuers=a@r,b@*, NTLM"#],
        ),
        (401, &[r#"Bearer realm="r" client_id="p" note="\", realm=\"x" trusted_issuers="a@r,b@*""#]),
        (401, &[r#"Bearer error="x""#, r#"Bearer realm="r",client_id="p",trusted_issuers="a@r,b@*"#]),
    ] {
        challenging(&server, status, values);
        let output = server.run(&["probe", &server.backend.url, "--json"]);
        let found = parsed(&output);
        let got = json!([output.code, found["realm"], found["principal"], found["issuers"]]);
        assert_eq!(got, json!([0, "r", "p", ["a@r", "b@*"]]), "{values:?}");
        assert_eq!(server.backend.last().get("Authorization"), Some("Bearer"));
    }
    challenging(&server, 401, &[&format!(r#"Bearer client_id="{EXCHANGE}", trusted_issuers="", token_types="a b""#)]);
    has(&server.run(&["probe", &server.backend.url]).out, &["none sent", "(Exchange)", "(none listed)"]);
}

#[test]
fn tries_a_token_against_the_gateway() {
    let server = TestServer::serving(Config::default());
    let url = format!("http://127.0.0.1:{}/_api/web", server.port());
    let with = |token: &str| run(&mut server.command(&["probe", &url, "--host", HOST, "--token", "-"]), token);
    let good = with(&format!("Authorization: Bearer {}\n", app_token()));
    assert_eq!((good.code, server.backend.count()), (0, 1));
    has(&good.out, &[REALM, ISSUER, "(SharePoint)", "is accepted"]);
    let bad = with(&actor().with("exp", 1000).signed());
    assert_eq!(bad.code, 1);
    has(&bad.out, &["not accepted: 401", "expired", "3000002"]);
    has(&bad.err, &["realmgate status --request "]);
    assert_eq!([with("").code, with("a\u{1}b").code], [2, 2]);
    has(&server.run(&["probe", &url, "--token", &app_token()]).err, &["--host"]);
}

#[test]
fn follows_no_redirect() {
    let server = TestServer::new();
    let elsewhere = Backend::start();
    let place = format!("{}/login", elsewhere.url);
    let reply = response(302).header("Location", format!("{place}?code=hunter2"));
    server.backend.answer(move |_, _| Some(reply.clone()));
    for more in [&[][..], &["--token", &app_token()]] {
        let output = run(server.command(&["probe", &server.backend.url]).args(more), "");
        assert_eq!((output.code, elsewhere.count(), output.err.contains("hunter2")), (1, 0, false));
        has(&output.err, &["not followed", &place]);
    }
}

#[test]
fn a_server_without_a_challenge_proves_nothing() {
    let server = TestServer::new();
    let output = server.run(&["probe", &server.backend.url, "--token", &app_token()]);
    assert_eq!((output.code, server.backend.count()), (1, 1), "the token stays here");
    challenging(&server, 401, &["NTLM"]);
    let output = server.run(&["probe", &server.backend.url]);
    assert_eq!(output.code, 1);
    has(&(output.out + &output.err), &["NTLM", "no Bearer challenge"]);
}

#[test]
fn a_servers_words_neither_steer_the_terminal_nor_repeat_the_token() {
    let server = TestServer::new();
    let token = app_token();
    server.backend.answer(|request, _| {
        let body = json!({"error_description": format!("{STEERING} I dislike {}", request.get("Authorization")?)});
        Some(response(401).header("WWW-Authenticate", "Bearer realm=\"\u{9b}\u{202e}\"").body(body.to_string()))
    });
    for more in [&[][..], &["--json"]] {
        let output = run(server.command(&["probe", &server.backend.url, "--token", &token]).args(more), "");
        has(&output.out, &["I dislike"]);
        assert!(!output.out.contains(&token[token.len() - 30..]));
        cannot_steer(&(output.out + &output.err));
    }
}

#[test]
fn names_network_failures() {
    let server = TestServer::new();
    let (_held, closed) = closed_port();
    let other = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = other.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut stream in other.incoming().flatten().take(2) {
            let _ = stream.write_all(b"220 another protocol speaks here\r\n\r\n");
            let _ = std::io::copy(&mut stream, &mut std::io::sink());
        }
    });
    server.backend.answer(|_, _| None);
    for (url, words) in [
        (format!("http://127.0.0.1:{closed}"), "nothing listens"),
        (format!("http://127.0.0.1:{port}"), "not HTTP"),
        (format!("https://127.0.0.1:{port}"), "does not speak TLS"),
        (server.backend.url.clone(), "closed the connection"),
    ] {
        let output = server.run(&["probe", &url, "--json"]);
        assert_eq!((output.code, &parsed(&output)["ok"]), (1, &json!(false)));
        has(&output.err, &[words]);
    }
    assert_eq!(server.run(&["probe", "127.0.0.1"]).code, 2);
}

#[test]
fn names_tls_failures() {
    let mut server = TestServer::new();
    let tls_key = server.write_key("tls");
    let misnamed =
        rcgen::CertificateParams::new(["other.test".to_string()]).unwrap().self_signed(&tls_key.pair).unwrap();
    for (pem, authority, words) in [
        (tls_key.pem.clone(), "tls.cer", REALM),
        (tls_key.pem.clone(), "issuer.cer", "not from a trusted CA"),
        (tls_key.valid_between(now() - 9 * DAY, now() - DAY).pem, "tls.cer", "has expired"),
        (misnamed.pem(), "tls.cer", "for another name"),
    ] {
        server.write("tls.cer", pem);
        let tls = "[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'";
        server.serve(Config { top: "listen = 'https://127.0.0.1:0'", ..rest(tls) });
        let output =
            server.run(&["probe", &format!("https://127.0.0.1:{}", server.port()), "--host", HOST, "--ca", authority]);
        assert_eq!(output.code, i32::from(words != REALM), "{output:?}");
        has(&(output.out + &output.err), &[words]);
    }
}
