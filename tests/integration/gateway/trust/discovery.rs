//! Standard tokens from AD FS and Entra ID.

use aws_lc_rs::signature::{KeyPair, RsaKeyPair};

use crate::support::trust::*;
use crate::support::*;

const ADFS: &str = "http://fs.example.test/adfs/services/trust";
const MALFORMED: &str = "401 malformed_token";

/// The key of this name as a JWK, with these members too.
pub fn jwk(name: &str, mut members: Value) -> Value {
    let pair = RsaKeyPair::from_pkcs8(key(name).pair.serialized_der()).unwrap();
    members["n"] = b64(pair.public_key().modulus().big_endian_without_leading_zero()).into();
    members["kty"] = "RSA".into();
    members["e"] = "AQAB".into();
    members
}

pub fn announce(source: &Backend, mut discovery: Value, keys: Value) {
    discovery.as_object_mut().unwrap().entry("jwks_uri").or_insert(format!("{}/keys", source.url).into());
    let keys = json!({"keys": keys});
    source.answer(move |request, _| {
        Some(response(200).body(if request.target == "/keys" { &keys } else { &discovery }.to_string()))
    });
}

pub fn discovering(base: &str) -> String {
    format!("id = 'idp'\ndiscovery = '{base}/openid-configuration'\naudiences = ['api://sp', 'b']\napps = '{APP}'\n")
}

fn serving(discovery: Value, keys: Value, more: &str) -> (TestServer, Backend) {
    let source = Backend::start();
    announce(&source, discovery, keys);
    (TestServer::serving(issuer(&(discovering(&source.url) + more))), source)
}

pub fn access_token(iss: &str) -> Jwt {
    Jwt::new(
        json!({"iss": iss, "aud": "api://sp", "exp": now() + 3600, "appid": APP, "upn": "jane@example.test", "scp": "read"}),
    )
}

fn identity(server: &TestServer, token: Jwt, fields: [&str; 3]) -> [String; 3] {
    assert_eq!(server.verdict(&api(&token.signed())), OK);
    fields.map(|field| server.backend.last().field(field).unwrap_or("-").into())
}

#[test]
fn ad_fs_tokens_pass_each_check() {
    let issuer_key = key("issuer");
    let keys = json!([jwk("issuer", json!({"use": "sig", "alg": "RS256", "kid": issuer_key.x5t, "x5t": issuer_key.x5t, "x5c": [base64(&issuer_key.der)]})),
        jwk("next", json!({"use": "enc", "x5t": key("next").x5t})), {"kty": "EC", "crv": "P-256", "x": "AA", "y": "AA"}]);
    let (server, _source) =
        serving(json!({"issuer": "https://fs.example.test/adfs", "access_token_issuer": ADFS}), keys, "");
    await_keys(&server);
    let good = || access_token(ADFS);
    assert_eq!(identity(&server, good(), ["App", "Upn", "Issuer"]), [APP, "jane@example.test", "idp"]);
    assert_eq!(identity(&server, good().with("scp", json!(["a", "b"])), ["Scopes", "Nii", "Login"]), ["a b", "-", "-"]);
    let typed = good().without("scp").header("typ", "at+jwt");
    assert_eq!(identity(&server, typed.clone(), ["App", "User", "Scopes"]), [APP, "jane@example.test", "-"]);
    let app_only = typed.without("upn");
    assert_eq!(identity(&server, app_only, ["App", "User", "Scopes"]), [APP, "-", "-"]);
    let as_actor = good().with("nameid", at_realm(APP)).with("trustedfordelegation", true).signed();
    for (token, verdict) in [
        (good().with("aud", json!(["a", "b"])).signed(), OK),
        (good().with("aud", audience(HOST)).signed(), "401 wrong_audience"),
        (good().with("aud", json!([])).signed(), "401 wrong_audience"),
        (good().with("iss", "https://fs.example.test/adfs").signed(), "401 unknown_issuer"),
        (good().with("iss", format!("{ADFS}/")).signed(), "401 unknown_issuer"),
        (good().with("iss", at_realm("idp")).signed(), "401 unknown_issuer"),
        (good().with("appid", OTHER_APP).signed(), "401 app_not_trusted"),
        (good().with("exp", now() - 999).signed(), "401 expired"),
        (good().with("nbf", now() + 999).signed(), "401 not_yet_valid"),
        (good().without("upn").signed(), "401 no_user"),
        (good().with("upn", json!(["a", "b"])).signed(), MALFORMED),
        (good().without("exp").signed(), MALFORMED),
        (good().without("appid").signed(), MALFORMED),
        (good().without("scp").signed(), MALFORMED),
        (good().header("alg", "HS256").signed(), "401 unsupported_algorithm"),
        (good().signed_by(key("next")), UNKNOWN_KEY),
        (good().header("x5t", &*issuer_key.x5t).signed_by(key("next")), "401 bad_signature"),
        (outer(&as_actor).with("aud", "api://sp").with("iss", APP).unsigned(), MALFORMED),
    ] {
        assert_eq!(
            [server.verdict(&api(&token)), server.verdict(&api(&token))],
            [verdict; 2],
            "{}",
            token_part(&token, 1)
        );
    }
    assert!(!server.call(&get("/")).get("WWW-Authenticate").unwrap().contains("idp"));
}

#[test]
fn entra_v1_tokens_name_a_user_by_sid_or_an_app_by_its_roles() {
    let iss = format!("https://sts.windows.net/{REALM}/");
    let x5t = key("issuer").x5t.as_str();
    let keys = json!([jwk("issuer", json!({"use": "sig", "kid": x5t, "x5t": x5t}))]);
    let (server, _source) =
        serving(json!({"issuer": iss}), keys, &format!("user_claim = 'onprem_sid'\nuser_as = 'nameid'\nnii = '{AD}'"));
    await_keys(&server);
    let token = || access_token(&iss).header("kid", x5t).with("onprem_sid", SID).with("roles", json!(["Admin", "a b"]));
    assert_eq!(identity(&server, token(), ["Login", "Upn", "Scopes"]), [&format!("i:0).w|{SID}"), "-", "read"]);
    assert_eq!(identity(&server, token().without("scp"), ["App", "User", "Scopes"]), [APP, SID, "-"]);
    let app_only = token().without("scp").without("upn").without("onprem_sid").with("sub", "o").with("oid", "o");
    assert_eq!(identity(&server, app_only, ["App", "User", "Scopes"]), [APP, "-", "Admin"]);
}

#[test]
fn entra_v2_tokens_follow_a_new_kid() {
    let iss = format!("https://login.microsoftonline.com/{REALM}/v2.0");
    let keys = |name: &str| json!([jwk(name, json!({"use": "sig", "kid": name, "issuer": iss}))]);
    let (server, source) = serving(json!({"issuer": iss}), keys("issuer"), "user_claim = 'preferred_username'");
    await_keys(&server);
    let token = |kid: &str| {
        let token = access_token(&iss).without("appid").with("azp", APP.to_uppercase()).header("x5t", Value::Null);
        token.with("preferred_username", "kim@example.test").header("kid", kid)
    };
    assert_eq!(
        identity(&server, token("issuer"), ["App", "User", "Upn"]),
        [APP, "kim@example.test", "kim@example.test"]
    );
    announce(&source, json!({"issuer": iss}), keys("next"));
    eventually(|| server.verdict(&api(&token("next").signed_by(key("next")))), OK);
    assert_eq!(server.verdict(&api(&token("issuer").signed())), UNKNOWN_KEY);
}

#[test]
fn a_discovery_document_that_cannot_be_trusted_gives_no_keys() {
    for (discovery, cause) in [
        (json!({"issuer": "https://login.microsoftonline.com/{tenantid}/v2.0"}), "all tenants"),
        (json!({"issuer": at_realm(ISSUER)}), "only S2S issuers"),
        (json!({"issuer": ADFS, "jwks_uri": "file:///keys"}), "jwks_uri"),
        (json!({}), "has no `issuer`"),
    ] {
        let (server, _source) = serving(discovery, json!([jwk("issuer", json!({}))]), "");
        await_log(&server, cause);
        assert_eq!(server.verdict(&api(&access_token(ADFS).signed())), NO_KEYS);
        assert_eq!(server.verdict(&by("issuer")), "401 unknown_issuer");
    }
}
