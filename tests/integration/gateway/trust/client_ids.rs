//! OpenID client ids that hold `@`, in every key that names an app.

use super::discovery::{access_token, jwk};
use crate::outbound::support::{signer, with_signer};
use crate::support::trust::*;
use crate::support::*;

const ISS: &str = "https://login.example.test";
const SYNC: &str = "Sync@project.iam.example.test";
/// It differs from `SYNC` only after the `@`.
const OTHER: &str = "sync@other.iam.example.test";

fn provider(apps: &str) -> String {
    format!("id = 'idp'\njwks = 'keys.json'\niss = '{ISS}'\naudiences = 'api://sp'\napps = {apps}")
}

fn server() -> TestServer {
    let server = with_signer();
    server.write("keys.json", json!({"keys": [jwk("issuer", json!({"kid": "rsa"}))]}).to_string());
    server
}

fn from(client: &str) -> Message {
    api(&access_token(ISS).header("kid", "rsa").with("appid", client).signed())
}

/// A key that names an app, as lines for the site and as more tables.
struct Naming {
    site: String,
    rest: String,
    /// The verdicts on a token of the app that is named, and on one of another app.
    verdicts: [&'static str; 2],
}

impl Naming {
    fn all(id: &str) -> [Self; 4] {
        [
            Self {
                site: String::new(),
                rest: format!("[[app]]\nusers = 'nobody'\nid = '{id}' #!"),
                verdicts: ["403 user_not_allowed", OK],
            },
            Self {
                site: format!("[[site.route]]\npath = '/'\napps = '{id}' #!"),
                rest: String::new(),
                verdicts: [OK, "403 app_not_allowed"],
            },
            Self {
                site: format!("identity = 'mint'\nsigner = 'me'\nmint_apps = '{id}' #!"),
                rest: signer("me"),
                verdicts: [OK, "403 app_not_allowed"],
            },
            Self { site: String::new(), rest: format!("[block]\napps = '{id}' #!"), verdicts: ["401 blocked", OK] },
        ]
    }

    fn beside<'a>(&'a self, issuer: &'a str) -> Config<'a> {
        Config { site: &self.site, issuer, rest: &self.rest, ..Config::default() }
    }
}

#[test]
fn each_key_applies_to_the_client_that_it_names_and_to_no_other() {
    for apps in [format!("['{SYNC}', '{OTHER}']"), "'*'".into()] {
        for naming in Naming::all(SYNC) {
            let mut server = server();
            server.serve(naming.beside(&provider(&apps)));
            let verdicts = [SYNC, OTHER].map(|client| server.verdict(&from(client)));
            assert_eq!(verdicts, naming.verdicts, "{apps} {} {}", naming.site, naming.rest);
        }
    }
}

#[test]
fn a_trial_refuses_a_token_that_merely_claims_a_blocked_client() {
    let rest = format!("[block]\napps = '{SYNC}'");
    let trial = Config { issuer: &provider("'*'"), rest: &rest, ..site("enforce = false\nidentity = 'token'") };
    let decider = Decider::load(&server(), trial).unwrap();
    let unverified = |client| api(&access_token(ISS).with("appid", client).signed_by(key("stranger")));
    assert_eq!(decider.verdict(&from(SYNC)), "401 blocked");
    assert_eq!(decider.verdict(&unverified(OTHER)), "pass");
    assert_eq!(decider.verdict(&unverified(SYNC)), "401 blocked");
}

#[test]
fn an_id_with_a_realm_or_that_no_provider_may_vouch_for_is_an_error() {
    let server = server();
    for (id, issuer) in [
        (at_realm(APP), provider("'*'")),
        (format!("{APP}@farm"), provider("'*'")),
        (format!("billing@{REALM}"), provider("'*'")),
        (SYNC.into(), provider(&format!("'{OTHER}'"))),
        (SYNC.into(), issuer_with("certificates = 'issuer.cer'")),
    ] {
        for naming in Naming::all(&id) {
            assert_reports(&server, &server.toml(naming.beside(&issuer)), "error", &["write the id without @realm"]);
        }
    }
}
