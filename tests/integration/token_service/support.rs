//! A running token service, and requests for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::support::*;

pub const ACS: &str = "00000001-0000-0000-c000-000000000000";
pub const JWT_GRANT: &str = "http://oauth.net/grant_type/jwt/1.0/bearer";
pub const ENDPOINT: &str = "/tokens/OAuth/2";
pub const SECRET: &str = "Vq7rTz0kLw4nXc9bHs2mJd6fPa1gYe8u";
pub const OK: &str = "200";
pub const BAD_CLIENT: &str = "401 invalid_client";
pub const BAD_GRANT: &str = "400 invalid_grant";
pub const BAD_RESOURCE: &str = "400 invalid_resource";
pub const BAD_REQUEST: &str = "400 invalid_request";

/// A `[[token_service.client]]`.
pub fn client(id: &str, keys: &str) -> String {
    format!("[[token_service.client]]\nid = '{id}'\n{keys}\n")
}

/// `APP`, with both proofs, for `HOST`.
pub fn usual_client() -> String {
    client(APP, &format!("secrets = '{SECRET}'\ncertificates = 'client.cer'\nhosts = '{HOST}'"))
}

/// The service's tables. By default it signs as ACS with the key named "sts".
#[derive(Clone, Copy)]
pub struct Service<'a> {
    pub id: &'a str,
    pub url: &'a str,
    pub key: &'a str,
    pub publish: &'a str,
}

pub const USUAL: Service = Service { id: ACS, url: "https://sts.example.test", key: "sts", publish: "[]" };

impl Service<'_> {
    pub fn toml(&self, clients: &str) -> String {
        let Self { id, url, key, publish } = self;
        format!(
            "[[signer]]\nname = 'sts'\nkey = '{key}.key'\ncertificate = '{key}.cer'\nissuer = '{id}'\npublish = {publish}\n\
             [token_service]\nlisten = 'http://127.0.0.1:0'\nurl = '{url}'\nsigner = 'sts'\n{clients}"
        )
    }
}

pub fn with_keys() -> TestServer {
    let server = TestServer::new();
    for name in ["sts", "client", "next"] {
        server.write_key(name);
    }
    server
}

pub fn trusting(id: &str) -> String {
    format!("id = '{id}'\ncertificates = 'sts.cer'\napps = '*'")
}

/// The service beside a gateway that trusts it.
pub fn serving(clients: &str) -> TestServer {
    let mut server = with_keys();
    server.serve(Config { issuer: &trusting(ACS), rest: &USUAL.toml(clients), ..Config::default() });
    server
}

pub fn port(server: &TestServer) -> u16 {
    server.ports("token_service")[0]
}

/// A public address that is known before the service has a port. It records what it passes on.
pub struct Front {
    pub server: Backend,
    port: Arc<AtomicU16>,
}

impl Front {
    pub fn start() -> Self {
        let front = Self { server: Backend::start(), port: Arc::default() };
        let port = front.port.clone();
        front.server.answer(move |request, _| Some(call(port.load(Ordering::SeqCst), request)));
        front
    }

    pub fn lead_to(&self, server: &TestServer) {
        self.lead_to_port(port(server));
    }

    pub fn lead_to_port(&self, port: u16) {
        self.port.store(port, Ordering::SeqCst);
    }

    /// The service with this id at this address, beside a gateway for `HOST` and 127.0.0.1 that trusts it.
    pub fn serving(&self, id: &str, clients: &str) -> TestServer {
        let mut server = with_keys();
        let service = Service { id, url: &self.server.url, ..USUAL };
        let site = format!("hosts = ['{HOST}', '127.0.0.1']");
        server.serve(Config { site: &site, issuer: &trusting(id), rest: &service.toml(clients), ..Config::default() });
        self.lead_to(&server);
        server
    }
}

#[derive(Clone)]
pub struct Form(Vec<(String, String)>);

pub fn by_secret() -> Form {
    let form = Form(Vec::new()).with("grant_type", "client_credentials").with("resource", &audience(HOST));
    form.with("client_id", &at_realm(APP)).with("client_secret", SECRET)
}

pub fn by_assertion(assertion: &str) -> Form {
    Form(Vec::new()).with("grant_type", JWT_GRANT).with("assertion", assertion).with("resource", &audience(HOST))
}

pub fn assertion() -> Jwt {
    let aud = format!("{ACS}/sts.example.test@{REALM}");
    Jwt::new(json!({"iss": at_realm(APP), "aud": aud, "nbf": now().to_string(), "exp": (now() + 600).to_string()}))
}

impl Form {
    pub fn with(self, name: &str, value: &str) -> Self {
        let mut form = self.without(name);
        form.0.push((name.into(), value.into()));
        form
    }

    pub fn without(mut self, name: &str) -> Self {
        self.0.retain(|(candidate, _)| candidate != name);
        self
    }

    pub fn text(&self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }

    pub fn send(&self, server: &TestServer) -> Message {
        call(port(server), &post(&self.text()))
    }

    /// Such as "200" or "400 invalid_grant", once the body agrees.
    #[track_caller]
    pub fn verdict(&self, server: &TestServer) -> String {
        let reply = self.send(server);
        assert_eq!(reply.json()["error"].as_str(), reply.field("Reason"));
        assert_eq!(reply.text().starts_with("{\"error\":"), reply.status != 200);
        assert_eq!(reply.text().contains("access_token"), reply.status == 200);
        reply.verdict()
    }

    #[track_caller]
    pub fn token(&self, server: &TestServer) -> String {
        let reply = self.send(server);
        reply.json()["access_token"].as_str().unwrap_or_else(|| panic!("{}", reply.text())).into()
    }
}

pub fn post(body: &str) -> Message {
    post_to(ENDPOINT, body)
}

pub fn post_to(path: &str, body: &str) -> Message {
    let head = request("POST", path).host("sts.example.test");
    head.header("Content-Type", "application/x-www-form-urlencoded").body(body)
}

/// A parameter of a form that a mock got.
pub fn parameter(request: &Message, name: &str) -> Option<String> {
    form_urlencoded::parse(&request.body).find(|(candidate, _)| candidate == name).map(|(_, value)| value.into())
}

/// Makes a mock answer everything so.
pub fn reply_with(mock: &Backend, status: u16, body: Value) {
    mock.answer(move |_, _| Some(response(status).body(format!("{body:#}"))));
}
