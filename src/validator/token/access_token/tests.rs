//! The shapes of token that providers send, and the verdict on each.

use serde_json::{Value, json};

use super::Doubt;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::user::UserClaim;
use crate::validator::jose::compact::Compact;
use crate::validator::token::claims::SignedClaims;
use crate::validator::token::error::Malformed;
use crate::validator::token::trust::OpenId;
use crate::validator::token::unverified::UnverifiedToken;

const JWT: &str = "JWT";
const AT_JWT: &str = "at+jwt";

#[derive(Debug, PartialEq)]
enum Verdict {
    App,
    User(String),
    NoUser(Option<Doubt>),
    IdToken(&'static str),
    BoundToKey,
    NotAccessToken,
    NoApp,
    OtherFault,
}

use Verdict::*;

fn jane() -> Verdict {
    User("jane".into())
}

fn settings() -> OpenId {
    OpenId {
        iss: None,
        audiences: Vec::new(),
        app_claim: None,
        daemons: ["daemon".into()].into_iter().collect(),
        user_claim: "upn".into(),
        user_as: UserClaim::Upn,
        nii: None,
        groups_claim: Some("groups".into()),
        claims: Vec::new(),
    }
}

fn naming_users_by(user_claim: &str) -> OpenId {
    OpenId { user_claim: user_claim.into(), ..settings() }
}

fn read(settings: &OpenId, typ: &str, claims: &Value) -> Result<SignedClaims, Malformed> {
    let parts = Compact {
        message: "",
        header: json!({"alg": "RS256", "typ": typ}).to_string(),
        payload: merged(&json!({"iss": "i", "aud": ["a", "b"], "exp": 1}), claims).to_string(),
        signature: Vec::new(),
    };
    SignedClaims::read(&UnverifiedToken::read(&parts)?, Some(settings))
}

fn merged(base: &Value, more: &Value) -> Value {
    let members = [base, more].into_iter().filter_map(Value::as_object).flatten();
    members.map(|(name, value)| (name.clone(), value.clone())).collect()
}

#[track_caller]
fn assert_verdict(settings: &OpenId, typ: &str, claims: Value, expected: Verdict) {
    let verdict = match read(settings, typ, &claims) {
        Ok(SignedClaims { user: None, .. }) => App,
        Ok(SignedClaims { user: Some(user), doubt, .. }) => user.name().map_or(NoUser(doubt), |name| User(name.into())),
        Err(Malformed::IdToken(claim)) => IdToken(claim),
        Err(Malformed::BoundToKey) => BoundToKey,
        Err(Malformed::NotAccessToken) => NotAccessToken,
        Err(Malformed::NoApp | Malformed::NoAppClaim(_) | Malformed::BadApp(_)) => NoApp,
        Err(_) => OtherFault,
    };
    assert_eq!(verdict, expected, "{typ} {claims}");
}

#[test]
fn an_access_token_has_an_app_and_a_mark() {
    let user = json!({"azp": "app", "upn": "jane"});
    for mark in ["scp", "scope", "roles", "idtyp", "apptype", "appidacr", "azpacr"] {
        assert_verdict(&settings(), JWT, merged(&user, &json!({mark: "x"})), jane());
    }
    assert_verdict(&settings(), AT_JWT, user.clone(), jane());
    assert_verdict(&settings(), "application/AT+JWT", user.clone(), jane());
    assert_verdict(&settings(), "logout+jwt", merged(&user, &json!({"scp": "x"})), OtherFault);
    assert_verdict(&settings(), JWT, user, NotAccessToken);
    assert_verdict(&settings(), JWT, json!({"azp": "Daemon"}), App);
    assert_verdict(&settings(), AT_JWT, json!({"scp": "x", "upn": "jane"}), NoApp);
    for id in [json!(""), json!(" app"), json!("a\nb"), json!(["app"]), json!(7)] {
        assert_verdict(&settings(), AT_JWT, json!({"appid": id, "azp": "app"}), NoApp);
    }
}

#[test]
fn the_first_app_claim_counts_unless_one_is_configured() {
    let app = |settings: &OpenId, claims: Value| read(settings, AT_JWT, &claims).ok().map(|claims| claims.app);
    assert_eq!(app(&settings(), json!({"cid": "d", "client_id": "c", "azp": "b", "appid": "A"})), Some("a".into()));
    assert_eq!(app(&settings(), json!({"cid": "d", "client_id": "c", "azp": "b"})), Some("b".into()));
    assert_eq!(app(&settings(), json!({"cid": "d", "client_id": "c"})), Some("c".into()));
    assert_eq!(app(&settings(), json!({"cid": "d"})), Some("d".into()));
    let by_subject = OpenId { app_claim: Some("sub".into()), ..settings() };
    assert_eq!(app(&by_subject, json!({"azp": "b", "sub": "repo:A/b@1|x"})), Some("repo:a/b@1|x".into()));
    assert_eq!(app(&by_subject, json!({"azp": "b"})), None);
}

#[test]
fn an_id_token_is_refused() {
    let ad_fs = json!({"appid": "daemon", "scp": "openid", "upn": "jane"});
    for claim in ["nonce", "at_hash", "c_hash"] {
        let token = merged(&ad_fs, &json!({claim: "x"}));
        assert_verdict(&settings(), JWT, token.clone(), IdToken(claim));
        assert_verdict(&settings(), JWT, json!({"azp": "app", "scope": "a", claim: "x"}), IdToken(claim));
        assert_verdict(&settings(), AT_JWT, token.clone(), jane());
        assert_verdict(&settings(), JWT, merged(&token, &json!({"typ": "Bearer"})), jane());
        assert_verdict(&settings(), JWT, merged(&token, &json!({"azp": "app"})), jane());
    }
    assert_verdict(&settings(), AT_JWT, merged(&ad_fs, &json!({"typ": "ID"})), IdToken("typ"));
    assert_verdict(&settings(), AT_JWT, merged(&ad_fs, &json!({"token_use": "id"})), IdToken("token_use"));
    assert_verdict(&settings(), JWT, merged(&ad_fs, &json!({"token_use": "access"})), jane());
}

#[test]
fn a_token_that_is_bound_to_a_key_is_refused() {
    for binding in [json!({"jkt": "a"}), json!({"x5t#S256": "a"}), json!({})] {
        assert_verdict(&settings(), AT_JWT, json!({"azp": "daemon", "cnf": binding}), BoundToKey);
    }
}

fn clients_own_tokens() -> [Value; 6] {
    [
        json!({"azp": "App", "idtyp": "app", "sub": "s", "oid": "o"}),
        json!({"cid": "App", "scp": ["read"], "sub": "App", "oid": "o"}),
        json!({"azp": "App", "scope": "read", "sub": "App@clients", "oid": "o"}),
        json!({"azp": "App", "azpacr": "1", "sub": "o", "oid": "o"}),
        json!({"azp": "App", "scope": "", "sub": "s", "preferred_username": "service-account-app", "client_id": "App"}),
        json!({"azp": "App", "scope": "", "sub": "s", "preferred_username": "service-account-app", "clientId": "App"}),
    ]
}

#[test]
fn a_clients_own_token_is_app_only_whatever_the_user_claim() {
    for user_claim in ["upn", "oid", "sub", "preferred_username"] {
        for token in clients_own_tokens() {
            assert_verdict(&naming_users_by(user_claim), JWT, token, App);
        }
    }
}

#[test]
fn any_sign_of_a_person_outweighs_every_mark_of_the_client() {
    let names = ["upn", "unique_name", "email", "name", "username", "uid", "winaccountname", "primarysid"];
    let others = [("preferred_username", "jane"), ("idtyp", "user"), ("apptype", "Public")];
    let without_subject = [json!({"appid": "daemon"}), json!({"appid": "app", "roles": ["a"]})];
    for (claim, value) in names.map(|name| (name, "jane")).into_iter().chain(others) {
        for token in clients_own_tokens().iter().chain(&without_subject) {
            let token = merged(token, &json!({claim: value}));
            assert_verdict(&naming_users_by("who"), AT_JWT, token.clone(), NoUser(Some(Doubt::Person(claim))));
            assert_verdict(&naming_users_by("who"), AT_JWT, merged(&token, &json!({"who": "jane"})), jane());
        }
    }
    assert_verdict(&settings(), JWT, json!({"appid": "daemon", "UPN": "jane"}), NoUser(Some(Doubt::Person("upn"))));
}

#[test]
fn a_near_mark_of_the_client_is_none() {
    let subject = || NoUser(Some(Doubt::Subject));
    let person = || NoUser(Some(Doubt::Person("preferred_username")));
    for (claims, verdict) in [
        (json!({"sub": "other"}), subject()),
        (json!({"sub": "other@clients"}), subject()),
        (json!({"sub": "app@clients.example.test"}), subject()),
        (json!({"sub": "auth0|app"}), subject()),
        (json!({"sub": "o", "oid": "o", "scp": "read"}), subject()),
        (json!({"sub": "o", "oid": "o", "scope": "read"}), subject()),
        (json!({"sub": "", "oid": ""}), subject()),
        (json!({"sub": "s", "idtyp": "device"}), subject()),
        (json!({"oid": "o"}), NoUser(Some(Doubt::Unmarked))),
        (json!({"preferred_username": "service-account-app"}), person()),
        (json!({"preferred_username": "service-account-other", "client_id": "app"}), person()),
    ] {
        assert_verdict(&settings(), JWT, merged(&json!({"azp": "app", "azpacr": "1"}), &claims), verdict);
    }
}

#[test]
fn a_token_with_the_user_claim_is_the_users() {
    let by_name = naming_users_by("who");
    assert_verdict(&by_name, JWT, json!({"appid": "daemon", "who": "jane"}), jane());
    assert_verdict(&by_name, AT_JWT, json!({"appid": "app", "roles": ["a"], "who": "jane"}), jane());
    assert_verdict(&by_name, JWT, json!({"appid": "daemon", "who": ""}), NoUser(None));
    assert_verdict(&by_name, JWT, json!({"appid": "daemon", "who": ["jane"]}), OtherFault);
    let auth0 = json!({"azp": "App", "scope": "read", "sub": "auth0|5f7c"});
    assert_verdict(&naming_users_by("sub"), JWT, auth0, User("auth0|5f7c".into()));
}

#[test]
fn a_token_with_no_subject_is_app_only_for_a_daemon_or_without_scp() {
    let unmarked = || NoUser(Some(Doubt::Unmarked));
    for (typ, claims, verdict) in [
        (JWT, json!({"appid": "daemon", "apptype": "Confidential", "scp": "openid"}), App),
        (JWT, json!({"appid": "app", "apptype": "Confidential", "scp": "openid"}), unmarked()),
        (JWT, json!({"appid": "daemon", "sub": "s"}), NoUser(Some(Doubt::Subject))),
        (JWT, json!({"appid": "app", "roles": ["a"]}), App),
        (JWT, json!({"appid": "app", "roles": ["a"], "scp": "a"}), unmarked()),
        (JWT, json!({"appid": "app", "roles": ["a"], "sub": "s"}), NoUser(Some(Doubt::Subject))),
        (JWT, json!({"appid": "app", "scope": "a"}), unmarked()),
        (AT_JWT, json!({"appid": "app", "scope": "a"}), App),
        (AT_JWT, json!({"appid": "app", "scp": "a"}), unmarked()),
    ] {
        assert_verdict(&settings(), typ, claims, verdict);
    }
}

#[test]
fn a_workload_passes_only_as_a_daemon() {
    for subject in ["system:serviceaccount:hr:sync", "repo:Example/Sync:ref:refs/heads/main"] {
        let token = json!({"sub": subject, "actor": "jane", "kubernetes.io": {"serviceaccount": {"name": "sync"}}});
        let mut workloads = OpenId { app_claim: Some("sub".into()), ..settings() };
        assert_verdict(&workloads, JWT, token.clone(), NotAccessToken);
        workloads.daemons.insert(subject.to_lowercase().into());
        assert_verdict(&workloads, JWT, token, App);
    }
}

#[test]
fn a_subject_that_is_read_as_the_app_does_not_make_a_user_one() {
    let token = json!({"sub": "jane", "scope": "read"});
    let by_subject = |user_claim| OpenId { app_claim: Some("sub".into()), ..naming_users_by(user_claim) };
    assert_verdict(&by_subject("sub"), JWT, token.clone(), jane());
    assert_verdict(&by_subject("upn"), JWT, token, NoUser(Some(Doubt::Subject)));
    assert_verdict(&by_subject("sub"), JWT, json!({"sub": "daemon", "scope": "read"}), App);
}

#[test]
fn roles_are_scopes_only_for_an_app() {
    for (claims, scopes) in [
        (json!({"upn": "jane", "scp": "a b", "scope": "c", "roles": ["d"]}), Some("a b")),
        (json!({"upn": "jane", "scope": ["a", "b c", "d"]}), Some("a d")),
        (json!({"upn": "jane", "roles": ["a"]}), None),
        (json!({"sub": "app", "scope": "a b", "roles": ["c", "d e"]}), Some("a b c")),
        (json!({"sub": "app", "scope": "", "roles": "d e"}), None),
    ] {
        let found = read(&settings(), AT_JWT, &merged(&json!({"azp": "app"}), &claims)).ok();
        assert_eq!(found.map(|claims| claims.scopes), Some(scopes.map(String::from)), "{claims}");
    }
}

#[test]
fn only_a_user_has_groups() {
    let groups = |claims: Value| read(&settings(), AT_JWT, &claims).ok().map(|claims| claims.groups);
    assert_eq!(groups(json!({"azp": "app", "upn": "jane", "groups": "HR"})), Some(Groups::Listed(vec!["HR".into()])));
    assert_eq!(groups(json!({"azp": "app", "sub": "app", "groups": "HR"})), Some(Groups::Unknown));
}
