//! Real tokens from npm's `oidc-provider`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::trust::await_keys;
use crate::support::*;

const AUDIENCE: &str = "https://sp.example.test";
const JANE: &str = "jane@example.test";

/// A running provider, and the tokens that it has issued.
struct Provider {
    _process: Process,
    issued: Value,
}

impl Provider {
    fn start() -> Self {
        let mut node = tool("node");
        node.arg(project("tests/clients/oidc_provider.cjs")).arg(AUDIENCE).stdout(Stdio::piped());
        let mut process = Process(node.spawn().unwrap());
        let line = BufReader::new(process.0.stdout.as_mut().unwrap()).lines().next();
        let issued = serde_json::from_str(&line.expect("the provider ended; run `make tools`").unwrap()).unwrap();
        Self { _process: process, issued }
    }

    fn token(&self, kind: &str) -> &str {
        self.issued[kind].as_str().unwrap()
    }

    /// A gateway that trusts it. The ID token's audience is listed too, so that only its kind can refuse it.
    fn gateway(&self, issuer_keys: &str, rest: &str) -> TestServer {
        let issuer = format!(
            "id = 'op'\ndiscovery = '{}/.well-known/openid-configuration'\naudiences = ['{AUDIENCE}', 'web']\n\
             apps = ['web', 'job']\n{issuer_keys}",
            self.issued["issuer"].as_str().unwrap()
        );
        let server = TestServer::serving(Config { issuer: &issuer, rest, ..Config::default() });
        await_keys(&server);
        server
    }
}

/// The app, user, scopes and groups that the backend gets.
#[track_caller]
fn identity(server: &TestServer, token: &str) -> [String; 4] {
    assert_eq!(server.verdict(&api(token)), "200");
    ["App", "User", "Scopes", "Groups"].map(|field| server.backend.last().field(field).unwrap_or("-").into())
}

#[test]
fn a_users_token_is_the_users_and_a_clients_is_the_apps() {
    let provider = Provider::start();
    let server = provider.gateway("user_claim = 'email'\ngroups_claim = 'groups'", "");
    assert_eq!(identity(&server, provider.token("user")), ["web", JANE, "read", "Finance,Staff"]);
    assert_eq!(token_part(provider.token("client"), 0)["alg"], "ES256");
    assert_eq!(identity(&server, provider.token("client")), ["job", "-", "write", "-"]);

    let by_subject = provider.gateway("user_claim = 'sub'\nuser_as = 'nameid'", "");
    assert_eq!(identity(&by_subject, provider.token("user")), ["web", "248289761001", "read", "-"]);
    assert_eq!(identity(&by_subject, provider.token("client")), ["job", "-", "write", "-"]);
}

#[test]
fn a_blocked_or_unnamed_user_does_not_pass_as_the_app() {
    let provider = Provider::start();
    let blocking = provider.gateway("user_claim = 'email'", &format!("[block]\nusers = '{JANE}'"));
    assert_eq!(blocking.verdict(&api(provider.token("user"))), "401 blocked");

    let without_the_claim = provider.gateway("", "");
    assert_eq!(without_the_claim.verdict(&api(provider.token("user"))), "401 no_user");
    let record = without_the_claim.records(1).remove(0);
    assert!(record["hint"].as_str().unwrap().contains("user_claim"), "{record}");
}

#[test]
fn an_id_token_and_a_dpop_bound_token_are_refused() {
    let provider = Provider::start();
    assert_eq!(token_part(provider.token("id"), 1)["email"], JANE);
    assert!(token_part(provider.token("bound"), 1)["cnf"]["jkt"].is_string());
    let server = provider.gateway("user_claim = 'email'", "");
    assert_eq!(server.verdict(&api(provider.token("id"))), "401 malformed_token");
    assert_eq!(server.verdict(&api(provider.token("bound"))), "401 malformed_token");
    let record = server.records(2).into_iter().find(|record| record["hint"].as_str().unwrap().contains("cnf"));
    assert!(record.is_some(), "no hint names `cnf`");
    assert_eq!(server.verdict(&api(provider.token("user"))), "200");
}
