//! Each recipe of `docs/openid.md`, with tokens in its provider's documented shapes.

use aws_lc_rs::signature::{KeyPair, RsaKeyPair};

use crate::support::trust::examples;
use crate::support::*;

const ISS: &str = "https://id.example.test";
const AUDIENCE: &str = "https://sp.example.test";
const CLIENT: &str = "0b6a1c52-9d47-4e83-a1f0-5c2e7d94b368";
const API: &str = "7d1e4f90-2b6c-4a35-8e07-c9f3a5b1d246";
const OBJECT: &str = "4c8e2f61-90ab-4d37-8b52-e6a1d3c7f095";
const JANE: &str = "jane@example.test";

fn with_key_set() -> TestServer {
    let server = TestServer::new();
    let pair = RsaKeyPair::from_pkcs8(key("issuer").pair.serialized_der()).unwrap();
    let modulus = b64(pair.public_key().modulus().big_endian_without_leading_zero());
    server.write(
        "cluster-keys.json",
        json!({"keys": [{"kty": "RSA", "kid": "k", "n": modulus, "e": "AQAB"}]}).to_string(),
    );
    server
}

/// A gateway with the recipe of this id. Only its source of keys is replaced, by a file.
fn following(id: &str) -> TestServer {
    let recipe = examples("openid").into_iter().find(|recipe| recipe.contains(&format!("= \"{id}\"\n"))).unwrap();
    let is_source = |line: &str| matches!(line.split(' ').next(), Some("discovery" | "jwks" | "iss"));
    let kept: Vec<_> = recipe.lines().skip(1).filter(|line| !is_source(line)).collect();
    let issuer = format!("{}\njwks = 'cluster-keys.json'\niss = '{ISS}'", kept.join("\n"));
    let mut server = with_key_set();
    server.serve(Config { issuer: &issuer, ..Config::default() });
    server
}

fn token(claims: Value) -> Jwt {
    Jwt::new(claims).with("iss", ISS).with("exp", now() + 600).header("kid", "k").header("x5t", Value::Null)
}

/// The user's name as the backend gets it, or "the app", or the refusal. `explain` must agree with the gateway.
fn caller(server: &TestServer, token: Jwt) -> String {
    let token = token.signed();
    let verdict = server.verdict(&api(&token));
    let explained = run(&mut server.command(&["explain", "--url", &format!("{AUDIENCE}/_api/web"), "-"]), &token);
    assert_eq!(explained.code, i32::from(verdict != "200"), "{verdict}: {explained:?}");
    match verdict.as_str() {
        "200" => server.backend.last().field("User").unwrap_or("the app").into(),
        refusal => refusal.into(),
    }
}

#[test]
fn every_recipe_passes_check_without_a_remark() {
    let server = with_key_set();
    let recipes = examples("openid");
    assert_eq!(recipes.len(), 9);
    for recipe in recipes {
        server.configure(rest(&recipe));
        let output = server.run(&["check"]);
        assert_eq!((output.code, &*output.err), (0, ""), "{recipe}");
    }
}

#[test]
fn ad_fs() {
    let server = following("adfs");
    let nameless = token(json!({"aud": AUDIENCE, "appid": CLIENT, "apptype": "Confidential", "scp": "openid"}));
    assert_eq!(caller(&server, nameless.clone().with("upn", JANE)), JANE);
    assert_eq!(caller(&server, nameless.clone().with("appid", "9e4d7a10-63b5-4c28-bf91-2a8c5e0d7f43")), "the app");
    assert_eq!(caller(&server, nameless), "401 no_user");
}

#[test]
fn entra_id_v1() {
    let server = following("entra-v1");
    let base = token(json!({"aud": format!("api://{API}"), "appid": CLIENT, "appidacr": "1", "oid": OBJECT}));
    let guest = base.clone().with("sub", "pairwise").with("scp", "read").with("unique_name", JANE);
    assert_eq!(caller(&server, guest.clone().with("onprem_sid", SID)), SID);
    assert_eq!(server.backend.last().field("Login"), Some(&*format!("i:0).w|{SID}")));
    assert_eq!(caller(&server, guest), "401 no_user");
    assert_eq!(caller(&server, base.with("sub", OBJECT)), "the app");
}

#[test]
fn entra_id_v2() {
    let server = following("entra-v2");
    let base = token(json!({"aud": API, "azp": CLIENT, "azpacr": "1", "oid": OBJECT}));
    let user = base.clone().with("sub", "pairwise").with("scp", "read").with("preferred_username", JANE);
    assert_eq!(caller(&server, user.with("groups", json!([REALM]))), OBJECT);
    assert_eq!(server.backend.last().field("Groups"), Some(REALM));
    assert_eq!(caller(&server, base.with("sub", OBJECT)), "the app");
}

#[test]
fn keycloak() {
    let server = following("keycloak");
    let base = token(json!({"aud": ["sharepoint", "account"], "typ": "Bearer", "azp": "portal", "sub": OBJECT,
        "scope": "profile email", "email_verified": false, "realm_access": {"roles": ["staff"]}}));
    assert_eq!(caller(&server, base.clone().with("preferred_username", "jane")), OBJECT);
    assert_eq!(server.backend.last().field("Groups"), Some("staff"));
    let service_account = base.with("preferred_username", "service-account-portal").with("client_id", "portal");
    assert_eq!(caller(&server, service_account), "the app");
}

#[test]
fn okta() {
    let server = following("okta");
    let client = "0oa7c2k9xq4TzB1mE5d7";
    let base =
        token(json!({"aud": "api://default", "ver": 1, "cid": client, "scp": ["read"]})).header("typ", Value::Null);
    assert_eq!(caller(&server, base.clone().with("sub", JANE).with("uid", "00u1a2b3c4")), "00u1a2b3c4");
    assert_eq!(caller(&server, base.with("sub", client)), "the app");
}

#[test]
fn auth0() {
    let server = following("auth0");
    let client = "Xk3vT8nQ1bLw6ZyR0cHs5JdP9mGa2FeU";
    let base = token(json!({"aud": [AUDIENCE, format!("{ISS}/userinfo")], "azp": client, "scope": "read"}));
    let user = base.clone().with("sub", "auth0|64f1c2").with("https://example.test/groups", json!(["staff"]));
    assert_eq!(caller(&server, user), "auth0|64f1c2");
    assert_eq!(server.backend.last().field("Groups"), Some("staff"));
    assert_eq!(
        caller(&server, base.with("sub", format!("{client}@clients")).with("gty", "client-credentials")),
        "the app"
    );
}

#[test]
fn kubernetes() {
    let server = following("cluster");
    let pod = token(json!({"aud": [AUDIENCE], "sub": "system:serviceaccount:reports:exporter",
        "kubernetes.io": {"namespace": "reports", "serviceaccount": {"name": "exporter", "uid": OBJECT}}}))
    .header("typ", Value::Null);
    assert_eq!(caller(&server, pod.clone()), "the app");
    assert!(caller(&server, pod.with("sub", "system:serviceaccount:reports:default")).starts_with("401"));
}

#[test]
fn github_actions() {
    let server = following("github");
    let job = token(json!({"aud": AUDIENCE, "sub": "repo:example/reports:environment:production",
        "repository": "example/reports", "actor": "jane", "workflow": "Publish", "environment": "production"}));
    assert_eq!(caller(&server, job.clone()), "the app");
    assert!(caller(&server, job.with("sub", "repo:example/other:environment:production")).starts_with("401"));
}

#[test]
fn any_rfc_9068_provider() {
    let server = following("provider");
    let base = token(json!({"aud": AUDIENCE, "client_id": "portal", "scope": "read"})).header("typ", "at+jwt");
    assert_eq!(caller(&server, base.clone().with("sub", OBJECT)), OBJECT);
    assert_eq!(caller(&server, base.with("sub", "portal")), "the app");
}
