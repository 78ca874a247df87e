use std::io::{Read, Write};

use rustix::process::Signal;

use super::endpoints::{SECRET, explain_request, with_secret};
use super::*;

const QUERY: &str = "hunter2";

#[test]
fn the_most_verbose_level_shows_no_token_key_or_query() {
    let mut server = TestServer::new();
    let (_held, closed) = closed_port();
    let pingora = "trace,pingora=trace,pingora_core=trace,pingora_proxy=trace,h2=trace,rustls=trace,ureq=trace";
    server.env = vec![("REALMGATE_LOG".into(), "trace".into()), ("RUST_LOG".into(), pingora.into())];
    let tls = server.write_key("tls");
    let more = format!(
        "{}\n[[site]]\nhosts = 'dead.test'\nbackend = 'http://127.0.0.1:{closed}'\n[[site.route]]\npath = '/'\naccess = 'public'\n\
        [[issuer]]\nid = 'second'\nmetadata = 'http://127.0.0.1:{closed}/m?{QUERY}'\n\
        [[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'\n{}",
        trial_site(&server),
        with_secret()
    );
    let config = Config { top: "listen = ['http://127.0.0.1:0', 'https://127.0.0.1:0']", ..rest(&more) };
    server.serve(config);
    let good = app_token();
    let forged = actor().signed_by(key("stranger"));
    let user = outer(&good).unsigned();
    let target = format!("/_api/web?{QUERY}");
    let ports = server.ports("gateway");
    let admin = server.ports("admin")[0];
    let mut shown = String::new();
    for token in [&good, &user, &forged, &format!("{good}.x"), &outer(&user).unsigned()] {
        let plain = || get(&target).bearer(token);
        for request in [
            plain(),
            plain().bearer(token),
            plain().host(TRIAL_HOST),
            plain().host("other.test"),
            plain().header("Destination", format!("/a/../b?{QUERY}")),
            get(&format!("/x?{QUERY}")).bearer(token).host("dead.test"),
            get(&format!("/_api/hang-up/%2e%2e?{QUERY}")).bearer(token),
            get(&format!("http://{HOST}{target}")).header("Authorization", token),
        ] {
            shown += &format!("{:?}", server.call(&request));
        }
        // What Pingora cannot parse, it would print. The second port expects TLS.
        for port in [ports[0], ports[1], admin] {
            let mut client = Client::connect(port);
            client.0.get_mut().write_all(&plain().header("Bad Name", "\0").head()).unwrap();
            let _ = client.0.read(&mut [0; 64]);
        }
        shown += &call(admin, &explain_request(token, &format!("{URL}?{QUERY}")).bearer(SECRET)).text();
        let output = server.run(&["explain", "--url", &format!("{URL}?{QUERY}"), token]);
        shown += &(output.out + &output.err);
    }
    let secure = format!("https://127.0.0.1:{}{target}", ports[1]);
    let mut curl = tool("curl");
    curl.args(["-sS", "--http2", "-w", "%{http_version} %{http_code}", "--cacert"]).arg(server.path("tls.cer"));
    curl.args(["-H", &format!("Host: {HOST}"), "-H", &format!("Authorization: Bearer {good}"), &secure]);
    assert_eq!(run(&mut curl, "").out, "2 200");
    let probed = server.run(&["probe", &secure, "--ca", "tls.cer", "--host", HOST, "--token", &good]);
    assert_eq!(probed.code, 0);
    server.backend.answer(|_, _| None);
    assert_eq!(server.call(&get(&target).bearer(&good)).status, 502);
    server.reload(config);

    shown += &(probed.out + &probed.err);
    shown += &["/status", "/metrics"].map(|path| call(admin, &get(path).bearer(SECRET)).text()).concat();
    server.signal(Signal::TERM);
    server.process.as_mut().unwrap().0.wait().unwrap();
    has(&server.log(), &["DEBUG"]);
    assert!(server.records(44).len() >= 44);
    shown += &(server.log() + &server.read("out.log"));
    let ends = [&good, &user, &forged].map(|token| &token[token.len() - 40..]);
    let payload = &good.split('.').nth(1).unwrap()[..40];
    for secret in [QUERY, SECRET, payload, tls.private_pem.lines().nth(9).unwrap()].iter().chain(&ends) {
        assert_eq!(shown.lines().find(|line| line.contains(secret)), None, "{secret}");
    }
}

#[test]
fn either_variable_sets_the_level() {
    let mut server = TestServer::new();
    server.write_key("tls");
    let tls = "[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'";
    for (env, is_verbose) in [
        (&[("RUST_LOG", "warn,realmgate=debug")][..], true),
        (&[("REALMGATE_LOG", ""), ("RUST_LOG", "h2=off,DEBUG")], true),
        (&[("REALMGATE_LOG", "info"), ("RUST_LOG", "debug")], false),
    ] {
        server.env = env.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
        server.serve(Config { top: "listen = 'https://127.0.0.1:0'", ..rest(tls) });
        assert!(Client::connect(server.port()).try_send(&get("/")).is_err());
        eventually(|| server.log().contains("DEBUG"), is_verbose);
        server.signal(Signal::TERM);
        server.process.as_mut().unwrap().0.wait().unwrap();
        assert_eq!(server.log().contains("DEBUG"), is_verbose, "{env:?}");
    }
}
