//! A route's `groups`, and an issuer's groups and `claims` on their way to the backend.

use super::*;
use crate::gateway::forward_auth::{STYLES, ask, subrequest};

const GROUP: &str = "403 group_missing";
const ISS: &str = "https://idp.example.test";
const HR: &str = "/hr/_api/web";
/// The usual keys of the OpenID issuer.
pub const GROUPS_AND_CLAIMS: &str =
    "groups_claim = 'groups'\nclaims = { X-Department = 'dept', X-Teams = 'org.teams' }";

/// An OpenID issuer with these keys, whose key set is in a file of the test server.
pub fn provider(server: &TestServer, keys: &str) -> String {
    use aws_lc_rs::signature::{KeyPair, RsaKeyPair};
    let pair = RsaKeyPair::from_pkcs8(key("idp").pair.serialized_der()).unwrap();
    let modulus = b64(pair.public_key().modulus().big_endian_without_leading_zero());
    server.write("keys.json", json!({"keys": [{"kty": "RSA", "kid": "k", "n": modulus, "e": "AQAB"}]}).to_string());
    format!(
        "[[issuer]]\nid = 'idp'\njwks = 'keys.json'\niss = '{ISS}'\naudiences = 'api://sp'\napps = '{APP}'\n{keys}\n"
    )
}

/// A user's access token from that issuer, with these claims too.
pub fn access_token(more: Value) -> String {
    let usual = json!({"iss": ISS, "aud": "api://sp", "exp": now() + 3600, "azp": APP, "upn": "jane@example.test", "scp": "read"});
    let jwt =
        more.as_object().unwrap().iter().fold(Jwt::new(usual), |jwt, (claim, value)| jwt.with(claim, value.clone()));
    jwt.header("kid", "k").header("x5t", Value::Null).signed_by(key("idp"))
}

fn member_of(groups: Value) -> String {
    access_token(json!({"groups": groups}))
}

fn serving(site_keys: &str, issuer_keys: &str, more: &str) -> TestServer {
    let mut server = TestServer::new();
    server.write_key("me");
    server.serve(Config { rest: &(provider(&server, issuer_keys) + more), ..site(site_keys) });
    server
}

#[test]
fn a_route_takes_a_member_of_one_of_its_groups() {
    let server = TestServer::new();
    let tree = "/hr groups = ['HR', 'Équipe', 'Kit']\n/hr/docs methods = 'GET'\n/hr/pay groups = 'Pay'\n/_api/search groups = 'Search'";
    let decider =
        Decider::load(&server, Config { rest: &provider(&server, GROUPS_AND_CLAIMS), ..site(&routes(tree)) }).unwrap();
    for (target, groups, verdict) in [
        (HR, json!(["Sales", "hr"]), OK),
        (HR, json!("éQUIPE"), OK),
        (HR, json!(["Sales", "HR,Sales", " HR", "HR2", "\u{212a}it"]), GROUP),
        (HR, json!([]), GROUP),
        (HR, Value::Null, GROUP),
        ("/_api/web", Value::Null, OK),
        ("/hr/docs/_api/web", json!("HR"), OK),
        ("/hr/docs/_api/web", json!("Pay"), GROUP),
        ("/hr/pay/_api/web", json!("Pay"), OK),
        ("/hr/pay/_api/web", json!("HR"), GROUP),
        ("/hr/_api/search", json!(["HR", "Search"]), OK),
        ("/hr/_api/search", json!("HR"), GROUP),
        ("/hr/_api/search", json!("Search"), GROUP),
    ] {
        assert_eq!(decider.verdict(&get(target).bearer(&member_of(groups.clone()))), verdict, "{target} {groups}");
    }
    let moving = |group: &str| api(&member_of(group.into())).header("Destination", HR);
    assert_eq!(decider.verdict(&moving("HR")), OK);
    assert_eq!(decider.verdict(&moving("Sales")), GROUP);
}

#[test]
fn the_hint_and_explain_say_why_a_caller_is_in_no_group() {
    let server = serving(&routes("/hr groups = 'HR'"), GROUPS_AND_CLAIMS, "");
    let daemon = access_token(json!({"sub": APP, "upn": null, "groups": ["HR"]}));
    let cases = [
        (member_of(json!(["Sales"])), "groups (Sales) include none"),
        (daemon, "names no user"),
        (actor().with("groups", json!(["HR"])).signed(), "names no user"),
        (outer(&app_token()).with("groups", json!(["HR"])).unsigned(), "has no `groups_claim`"),
        (access_token(json!({"_claim_names": {"groups": "src1"}})), "too many"),
    ];
    for (index, (token, words)) in cases.iter().enumerate() {
        let reply = server.call(&get(HR).bearer(token));
        assert_eq!(reply.verdict(), GROUP);
        let hint = server.records(index + 1)[index]["hint"].to_string();
        assert!(hint.contains(words) && hint.contains("route /hr"), "{hint}");
        // The caller learns of the one cause that no administrator of the group can fix.
        for told in [reply.json()["error_description"].as_str().unwrap(), reply.get("x-ms-diagnostics").unwrap()] {
            assert_eq!(told.contains("too many groups"), *words == "too many", "{told}");
        }
        let url = format!("https://{HOST}{HR}");
        let explained = run(&mut server.command(&["explain", "--json", "--url", &url, "-"]), token);
        let explained: Value = serde_json::from_str(&explained.out).unwrap();
        let last = explained["checks"].as_array().unwrap().last().unwrap();
        assert_eq!((&last["check"], &last["passed"]), (&json!("groups"), &json!(false)));
    }
    assert_eq!(server.backend.count(), 0);
}

#[test]
fn groups_and_claims_reach_the_backend_as_text() {
    let server = serving("headers = { X-Remote-Groups = 'groups' }", GROUPS_AND_CLAIMS, "");
    let claims = json!({"groups": ["a,b", "Zoë 100%"], "dept": " Pay, é\r\nX-A: b", "org": {"teams": ["x,y", "z "]}});
    for request in [get("/_api/web"), request("POST", "/_api/web").header("Connection", "X-Department").body("data")] {
        assert_eq!(server.verdict(&request.bearer(&access_token(claims.clone())).header("X-Department", "forged")), OK);
        let seen = server.backend.last();
        assert_eq!(seen.all("X-Realmgate-Groups"), ["a%2Cb,Zo%C3%AB 100%25"]);
        assert_eq!(seen.all("X-Remote-Groups"), seen.all("X-Realmgate-Groups"));
        assert_eq!(seen.all("X-Department"), ["%20Pay, %C3%A9%0D%0AX-A: b"]);
        assert_eq!(seen.all("X-Teams"), ["x%2Cy,z%20"]);
    }
}

#[test]
fn a_clients_own_are_removed_on_every_route_and_site() {
    let mut server = TestServer::new();
    let tree =
        routes("/open access = 'public'\n/own access = 'backend'\n/any access = 'unchecked'; from = '127.0.0.1'");
    let trial = format!(
        "[[site]]\nhosts = 'b.example.test'\nbackend = '{}'\nenforce = false\nidentity = 'token'",
        server.backend.url
    );
    let issuer = provider(&server, &format!("{GROUPS_AND_CLAIMS}\nsites = '{HOST}'"));
    server.serve(Config { rest: &issuer, ..site(&(tree + &trial)) });
    let names = ["X-Department", "x_department", "X.TEAMS", "X-Realmgate-Groups", "X_Realmgate_Groups"];
    for request in [
        api(&member_of(json!([]))),
        api(&outer(&app_token()).with("groups", "HR").with("dept", "Pay").unsigned()),
        get("/open"),
        get("/own"),
        get("/any"),
        get("/").host("b.example.test"),
    ] {
        assert_eq!(server.verdict(&names.iter().fold(request, |request, name| request.header(name, "forged"))), OK);
        assert_eq!(names.map(|name| server.backend.last().all(name).len()), [0; 5]);
    }
}

#[test]
fn an_assertion_states_them_and_is_shared_only_where_they_are_equal() {
    let signer = "[[signer]]\nname = 'me'\ncertificate = 'me.cer'\nkey = 'me.key'";
    let server = serving("identity = 'assertion'\nsigner = 'me'", GROUPS_AND_CLAIMS, signer);
    let cases = [
        (json!({}), Value::Null, Value::Null),
        (json!({"groups": "a,b"}), json!(["a,b"]), Value::Null),
        (json!({"groups": ["a", "b"]}), json!(["a", "b"]), Value::Null),
        (json!({"groups": ["ab"]}), json!(["ab"]), Value::Null),
        (json!({"dept": "é"}), Value::Null, json!({"dept": "é"})),
        (json!({"dept": "b"}), Value::Null, json!({"dept": "b"})),
        (json!({"dept": ["b"]}), Value::Null, json!({"dept": ["b"]})),
        (json!({"org": {"teams": ["b"]}}), Value::Null, json!({"org.teams": ["b"]})),
    ];
    for (sent, groups, claims) in cases.iter().chain(&cases) {
        assert_eq!(server.verdict(&api(&access_token(sent.clone()))), OK);
        let seen = server.backend.last();
        let stated = token_part(seen.field("Assertion").unwrap(), 1);
        assert_eq!((&stated["groups"], &stated["claims"]), (groups, claims));
        assert_eq!((seen.field("Groups"), seen.get("X-Department")), (None, None));
    }
}

#[test]
fn forward_auth_states_them_and_refuses_a_request_that_brings_one() {
    let token = access_token(json!({"groups": ["HR", "a,b"], "dept": "Pay"}));
    let site_keys =
        format!("headers = {{ X-Remote-Groups = 'groups' }}\n{}", routes("/open access = 'public'\n/hr groups = 'HR'"));
    for style in STYLES {
        let forward_auth = format!("[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = '{style}'");
        let server = serving(&site_keys, GROUPS_AND_CLAIMS, &forward_auth);
        let answer = |request: Message| ask(&server, &subrequest(style, &request));
        let reply = answer(get(HR).bearer(&token));
        assert_eq!((reply.field("Groups"), reply.get("X-Department")), (Some("HR,a%2Cb"), Some("Pay")));
        assert_eq!(answer(get(HR).bearer(&member_of("Sales".into()))).verdict(), GROUP);
        for name in ["X-Realmgate-Groups", "x_realmgate.groups", "X-Department", "X_Teams", "X-Remote-Groups"] {
            for request in [api(&token), get("/open")] {
                let refusal = if style == "nginx" { "403 bad_request" } else { BAD };
                assert_eq!(answer(request.header(name, "forged")).verdict(), refusal, "{style} {name}");
            }
        }
        // With none of them configured, no backend has a reason to believe one.
        server.reload(rest(&forward_auth));
        let reply = answer(api(&app_token()).header("X-Realmgate-Groups", "forged"));
        assert_eq!((reply.status, reply.field("Groups")), (200, None));
        let removed = reply.get("x-envoy-auth-headers-to-remove").unwrap_or_default();
        assert_eq!(removed.contains("x-realmgate-groups"), style == "envoy");
    }
}

#[test]
fn check_names_groups_and_claims_that_cannot_work() {
    let server = TestServer::new();
    let text = |site_keys: &str, issuer_keys: &str| {
        server.toml(Config { rest: &provider(&server, issuer_keys), ..site(site_keys) })
    };
    let at_the_site = |text: String| text.replace("[[site]]", "[[site]] #!");
    let wildcard = text(&routes("/ groups = 'HR-*' #!"), GROUPS_AND_CLAIMS);
    assert_reports(&server, &wildcard, "error", &["wildcard"]);
    let public = text(&routes("/hr groups = 'HR'\n/hr/open access = 'public' #!"), GROUPS_AND_CLAIMS);
    assert_reports(&server, &public, "warning", &["`groups`", "no identity"]);
    let unknown = at_the_site(text(&routes("/hr groups = 'HR'"), ""));
    assert_reports(&server, &unknown, "warning", &["route /hr", "`groups_claim`"]);
    let shared = at_the_site(text("headers = { X_Department = 'user' }", GROUPS_AND_CLAIMS));
    assert_reports(&server, &shared, "error", &["X_Department", "`claims`"]);
}

#[test]
fn an_apps_groups_and_a_block_go_by_the_tokens_groups() {
    let server =
        serving("", GROUPS_AND_CLAIMS, &format!("[[app]]\nid = '{APP}'\ngroups = 'HR'\n[block]\ngroups = 'Admins'"));
    for (token, verdict) in [
        (member_of(json!(["hr"])), OK),
        (member_of(json!(["Sales"])), GROUP),
        (member_of(json!(["HR", "ADMINS"])), "401 blocked"),
        (access_token(json!({"hasgroups": true})), "401 blocked"),
        (user_token("jane"), GROUP),
        (app_token(), "403 user_not_allowed"),
    ] {
        assert_eq!(server.verdict(&api(&token)), verdict);
    }
}

#[test]
fn a_block_on_a_group_holds_in_a_trial_where_enforcing_would_not_read_the_token() {
    let tree = routes("/open access = 'public'\n/far from = '10.0.0.0/8'");
    let trial = format!("enforce = false\nidentity = 'token'\n{tree}");
    let server = serving(&trial, GROUPS_AND_CLAIMS, "[block]\ngroups = 'Admins'");
    for target in ["/open", "/far/_api/web", "/hr/a;b.docx"] {
        assert_eq!(server.verdict(&get(target).bearer(&member_of("Admins".into()))), "401 blocked", "{target}");
        assert_eq!(server.verdict(&get(target).bearer(&member_of("HR".into()))), OK, "{target}");
    }
}
