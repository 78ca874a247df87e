//! What the tests of trust and policy share.

use std::sync::Arc;
use std::thread;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use realmgate::harness::{Answer, Call, Harness};
use rustls::pki_types::PrivateKeyDer;

use crate::support::*;

pub const OK: &str = "200";
pub const UNKNOWN_KEY: &str = "401 unknown_key";
pub const NO_KEYS: &str = "503 keys_unavailable";

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    STANDARD.encode(bytes)
}

pub fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

/// Runs in the test server's folder, and returns what it printed.
#[track_caller]
pub fn openssl(server: &TestServer, arguments: &str) -> Vec<u8> {
    let output = tool("openssl").args(arguments.split(' ')).current_dir(server.folder.path()).output().unwrap();
    assert!(output.status.success(), "openssl {arguments}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// The usual issuer, for any app, with these keys.
pub fn issuer_with(keys: &str) -> String {
    format!("id = '{ISSUER}'\napps = '*'\n{keys}")
}

pub fn issuer(issuer: &str) -> Config<'_> {
    Config { issuer, ..Config::default() }
}

/// A request with an app's token, signed by the key of this name.
pub fn by(name: &str) -> Message {
    api(&actor().signed_by(key(name)))
}

/// The decision of a configuration, run in this process with no server around it.
pub struct Decider(Harness);

impl Decider {
    pub fn load(server: &TestServer, config: Config<'_>) -> Result<Self, String> {
        server.configure(config);
        Harness::load(&server.path("realmgate.toml")).map(Self)
    }

    #[track_caller]
    pub fn of(config: Config<'_>) -> Self {
        Self::load(&TestServer::new(), config).unwrap()
    }

    #[track_caller]
    pub fn verdict(&self, request: &Message) -> String {
        self.verdict_from("127.0.0.1", request)
    }

    /// "200", "pass" (with no identity) or such as "401 expired": the same cold, filling the cache, and cached.
    #[track_caller]
    pub fn verdict_from(&self, client: &str, request: &Message) -> String {
        let [cold, first, warm] = [false, true, true].map(|cached| self.once(client, request, cached));
        assert_eq!([&first, &warm], [&cold, &cold], "the cache changed the answer for {}", request.target);
        cold
    }

    pub fn once(&self, client: &str, request: &Message, cached: bool) -> String {
        let headers = request.headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let call = Call {
            method: &request.method,
            host: request.get("Host").unwrap(),
            target: request.target.as_bytes(),
            headers: &headers.collect(),
            client: client.parse().unwrap(),
            now: now(),
            cached,
        };
        match self.0.decide(&call) {
            Answer::Permit => OK.into(),
            Answer::Pass => "pass".into(),
            Answer::Reject(status, reason) => format!("{status} {reason}"),
        }
    }
}

/// Asserts that `check` reports one problem: of this kind, with these words and a remedy, on the line marked `#!`.
#[track_caller]
pub fn assert_reports(server: &TestServer, text: &str, severity: &str, words: &[&str]) -> String {
    server.write("realmgate.toml", text);
    let ran = server.run(&["check"]);
    let line = text.lines().position(|line| line.ends_with("#!")).expect("a marked line") + 1;
    let start = format!("realmgate.toml:{line}: {severity}: ");
    let lines: Vec<_> = ran.err.lines().collect();
    assert!(
        matches!(lines[..], [cause, fix] if cause.starts_with(&start) && fix.starts_with("  fix: ")),
        "{text}{ran:?}"
    );
    assert!(words.iter().all(|word| ran.err.contains(word)), "{words:?} in {}", ran.err);
    assert_eq!(ran.code, if severity == "error" { 2 } else { 0 }, "{ran:?}");
    ran.err
}

/// A `/metadata/json/1` document with the keys of these names.
pub fn metadata(names: &[&str]) -> Value {
    let entry = |name: &&str| json!({"usage": "Signing", "keyValue": {"type": "x509certificate", "value": base64(&key(name).der)}});
    json!({"issuer": at_realm(ISSUER), "keys": names.iter().map(entry).collect::<Vec<_>>()})
}

pub fn publish(source: &Backend, document: Value) {
    source.answer(move |_, _| Some(response(200).body(document.to_string())));
}

pub fn publishing(names: &[&str]) -> Backend {
    let source = Backend::start();
    publish(&source, metadata(names));
    source
}

pub fn fetching_from(base: &str) -> String {
    issuer_with(&format!("metadata = '{base}/metadata/json/1'"))
}

pub fn fetches(server: &TestServer, result: &str) -> f64 {
    server.metric("realmgate_key_fetches_total", &[result])
}

/// Waits for the first good fetch, without sending a token that could ask for another.
pub fn await_keys(server: &TestServer) {
    eventually(|| fetches(server, "success") > 0.0, true);
    eventually(|| server.admin("/readyz").status, 200);
}

#[track_caller]
pub fn await_log(server: &TestServer, words: &str) {
    eventually(|| Some(server.log()).filter(|log| !log.contains(words)), None::<String>);
}

/// Serves each connection to a free loopback port in a thread of its own.
pub fn listen(serve: impl Fn(std::net::TcpStream) -> std::io::Result<()> + Send + Sync + 'static) -> u16 {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let serve = Arc::new(serve);
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            thread::spawn(move || serve(stream));
        }
    });
    port
}

/// Serves this document over TLS, with the certificate of the key named "tls".
pub fn publishing_over_tls(document: Value) -> u16 {
    use std::io::Write;
    let private = PrivateKeyDer::try_from(key("tls").pair.serialize_der()).unwrap();
    let builder = rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = Arc::new(builder.with_single_cert(vec![key("tls").der.clone().into()], private).unwrap());
    listen(move |stream| {
        let tls = rustls::StreamOwned::new(rustls::ServerConnection::new(config.clone()).unwrap(), stream);
        let mut reader = std::io::BufReader::new(tls);
        Message::read_head(&mut reader)?;
        let reply = response(200).body(document.to_string());
        reader.get_mut().write_all(&[reply.head(), reply.body].concat())?;
        reader.get_mut().flush()
    })
}

/// Whether a TLS client that trusts only this certificate file gets an answer for this name.
pub fn tls_answers(server: &TestServer, ca: &str, name: &str) -> bool {
    let port = server.port();
    let resolve = format!("{name}:{port}:127.0.0.1");
    let url = format!("https://{name}:{port}/");
    let ran = run(tool("curl").args(["-si", "--resolve", &resolve, &url, "--cacert"]).arg(server.path(ca)), "");
    ran.out.to_lowercase().contains("x-realmgate-reason")
}

/// The TOML blocks of a page under `docs/`.
pub fn examples(page: &str) -> Vec<String> {
    let text = std::fs::read_to_string(project(&format!("docs/{page}.md"))).unwrap();
    text.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
}
