//! Mistakes in the configuration, and the examples.

use super::support::*;
use crate::support::trust::{assert_reports, examples};
use crate::support::*;

fn file() -> String {
    format!("realm = '{REALM}'\n{}", USUAL.toml(&usual_client()))
}

#[test]
fn each_mistake_is_reported_on_its_line() {
    let server = with_keys();
    let secret = format!("secrets = '{SECRET}'");
    let url = "url = 'https://sts.example.test'";
    let hosts = format!("hosts = '{HOST}'");
    for (good, bad, severity, words) in [
        (url, "url = 'http://sts.example.test'", "error", "plain HTTP"),
        (url, "url = 'https://sts.example.test/?a=b'", "error", "query"),
        (url, "url = 'https://sts.example.test/tokens/oauth/2'", "error", "base address"),
        ("listen = 'http://127.0.0.1:0'", "listen = 'http://192.0.2.1:80'", "error", "trusted_proxies"),
        ("signer = 'sts'", "signer = 'other'", "error", "unknown signer"),
        (&format!("id = '{APP}'"), "id = 'app/host'", "error", "slash"),
        (&format!("id = '{APP}'"), "id = 'app@realm'", "error", "without @realm"),
        (&secret, "secrets = ''", "error", "empty"),
        (&secret, "secrets = 'sha256:hidden'", "error", "64 hex digits"),
        (&secret, "secrets = '$argon2id$v=19$hidden'", "error", "unknown kind"),
        (&secret, "secrets = 'hidden'", "warning", "short"),
        (&secret, "secret = 'hidden'", "error", "`secrets`"),
        ("certificates = 'client.cer'", "certificates = 'missing.cer'", "error", "missing.cer"),
        ("certificates = 'client.cer'", "certificates = 'sts.cer'", "error", "own key"),
        (&hosts, "hosts = 'https://sp.example.test'", "error", "no host name"),
        (&hosts, &format!("resources = '{}'", audience(HOST)), "warning", "`hosts`"),
        (
            &hosts,
            &format!("{hosts}\n[[token_service.client]]\n{secret}\n{hosts}\nid = '{}'", APP.to_uppercase()),
            "error",
            "twice",
        ),
    ] {
        let told = assert_reports(&server, &file().replace(good, &format!("{bad} #!")), severity, &[words]);
        assert!(!told.contains("hidden"), "{told}");
    }
}

#[test]
fn the_service_needs_a_realm_an_id_an_address_and_a_key_of_its_own() {
    let server = with_keys();
    let refuses = |text: String, words: &str| {
        server.write("realmgate.toml", &text);
        let output = server.run(&["check"]);
        assert!(output.code == 2 && output.err.contains(words), "{text}{output:?}");
    };
    for name in ["realm", "issuer", "url", "listen", "signer"] {
        refuses(file().replace(&format!("{name} = "), "# "), &format!("`{name}`"));
    }
    let site = "identity = 'assertion'\nsigner = 'sts'";
    refuses(server.toml(Config { site, rest: &USUAL.toml(""), ..Config::default() }), "same key");
}

#[test]
fn the_example_file_and_the_pages_examples_pass_check() {
    let mut server = TestServer::new();
    for name in ["sts", "next", "client", "tls"] {
        assert_eq!(server.run(&["keygen", name]).code, 0);
    }
    let made = server.run(&["secret"]).out;
    let (secret, hash) = made.trim().split_once('\n').unwrap();
    let env = [("ADDIN_SECRET_HASH", hash), ("ADDIN_SECRET", secret), ("OUTBOUND_SECRET", SECRET)];
    server.env.extend(env.map(|(name, value)| (name.into(), value.into())));
    let whole = std::fs::read_to_string(project("conf/token-service.toml")).unwrap();
    let parts = examples("token-service");
    assert!(!parts.is_empty());
    for text in parts.iter().map(|part| server.toml(rest(part))).chain([whole]) {
        server.write("realmgate.toml", &text);
        let output = server.run(&["check"]);
        assert_eq!((output.code, &*output.err), (0, ""), "{text}");
    }
}
