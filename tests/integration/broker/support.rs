//! A broker with two devices and two users.

use argon2::{Algorithm, Argon2, Params, PasswordHasher, Version};
use rustix::process::Signal;

use super::client::{sha256, standard};
use crate::support::*;

pub const ISS: &str = "https://login.example.test/adfs";
pub const RESOURCE: &str = "https://sp.example.test";
pub const JANE: &str = "jane@example.test";
pub const KIM: &str = "kim@example.test";
pub const PASSWORD: &str = "correct hörse & battery";
pub const OK: &str = "200";
pub const GRANT: &str = "400 invalid_grant";
pub const REQUEST: &str = "400 invalid_request";
pub const CLIENT: &str = "400 invalid_client";

#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is no string")).into()
}

/// Random, and the same throughout one run.
pub fn sealing_key(name: &str) -> Vec<u8> {
    sha256(format!("{name}{}", key("broker").private_pem).as_bytes())
}

pub fn directory() -> String {
    let cheap = Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(8, 1, 1, None).unwrap());
    let hash = cheap.hash_password_with_salt(PASSWORD.as_bytes(), b"sixteen bytes...").unwrap();
    format!(
        "[[device]]\ncertificate = 'laptop.cer'\ntransport_key = 'transport.cer'\n[[device]]\ncertificate = 'phone.cer'\n\
         [[user]]\nupn = '{JANE}'\npassword_hash = '{hash}'\nkeys = 'jane.pub'\n[[user]]\nupn = '{KIM}'\npassword_hash = '{hash}'\n"
    )
}

pub fn configuration() -> String {
    format!(
        "[[signer]]\nname = 'broker'\nkey = 'broker.key'\ncertificate = 'broker.cer'\n\
         [broker]\nlisten = 'http://127.0.0.1:0'\nissuer = '{ISS}'\nsigner = 'broker'\nsealing_keys = ['first.key']\n\
         directory = 'directory.toml'\n\
         [[broker.resource]]\nid = '{RESOURCE}'\nclients = ['{APP}']\nscopes = ['read', 'write']\n\
         [[broker.resource]]\nid = 'urn:bare'\nclients = ['{OTHER_APP}']\n"
    )
}

pub fn lenient(configuration: &str) -> String {
    configuration.replace("[broker]\n", "[broker]\nlenient_assertions = true\n")
}

/// All the files, and nothing running.
pub fn files() -> TestServer {
    let server = TestServer::new();
    for name in ["broker", "laptop", "transport", "phone", "jane"] {
        server.write_key(name);
    }
    server.write("jane.pub", key("jane").pair.public_key_pem());
    for name in ["first", "second"] {
        server.write(&format!("{name}.key"), standard(sealing_key(name)) + "\n");
    }
    server.write("directory.toml", directory());
    server.write("realmgate.toml", configuration());
    server
}

pub fn broker_with(configuration: &str) -> TestServer {
    let mut server = files();
    server.env.push(("REALMGATE_LOG".into(), "trace".into()));
    server.write("realmgate.toml", configuration);
    server.start();
    server
}

pub fn broker() -> TestServer {
    broker_with(&configuration())
}

/// Replaces the file, and waits until that is in force.
pub fn reload(server: &TestServer, name: &str, content: &str) {
    let count = || server.log().matches("reloaded the configuration").count();
    let before = count();
    server.write(name, content);
    server.signal(Signal::HUP);
    eventually(|| count() > before, true);
}

/// A broker whose issuer is its own address, and that address.
pub fn reachable_broker() -> (TestServer, String) {
    let server = broker();
    let url = format!("http://127.0.0.1:{}/adfs", server.ports("broker")[0]);
    reload(&server, "realmgate.toml", &configuration().replace(ISS, &url));
    (server, url)
}

/// A gateway in a process of its own that trusts the broker at this URL.
pub fn gateway_for(url: &str) -> TestServer {
    let issuer = format!(
        "id = 'broker'\ndiscovery = '{url}/.well-known/openid-configuration'\nca = 'issuer.cer'\n\
         audiences = ['{RESOURCE}', 'urn:bare', '{APP}']\napps = ['{APP}', '{OTHER_APP}']"
    );
    let server = TestServer::serving(Config { issuer: &issuer, ..Config::default() });
    eventually(|| server.log().contains("fetched 1 key"), true);
    eventually(|| server.admin("/readyz").status, 200);
    server
}

pub fn record(server: &TestServer, reply: &Message) -> Value {
    server.record_of(reply)
}

/// Each reply has its verdict, and its record has these words: many checks share one error code.
#[track_caller]
pub fn expect<const N: usize>(server: &TestServer, cases: [(Message, &str, &str); N]) {
    for (at, (reply, verdict, words)) in cases.into_iter().enumerate() {
        let hint = text(&record(server, &reply)["hint"]);
        assert!(reply.verdict() == verdict && hint.contains(words), "case {at}: {}: {hint}", reply.verdict());
        if let Some((_, code)) = verdict.split_once(' ') {
            assert_eq!(reply.json()["error"], code);
        }
    }
}
