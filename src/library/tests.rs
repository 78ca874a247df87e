//! The library as its users call it.

use std::net::Ipv4Addr;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use http::Request;
use serde_json::json;

use super::*;
use crate::validator::identity::name::SHAREPOINT;
use crate::validator::jose::{compact, jwk};
use crate::validator::pki::key::PrivateKey;
use crate::validator::pki::key_file::KeyFile;

pub(crate) const REALM: &str = "52aa6841-b76b-4ed4-a3d7-a259fce1dfa2";
pub(crate) const HOST: &str = "sp.example.test";
pub(crate) const ISSUER: &str = "11111111-1111-1111-1111-111111111111";
pub(crate) const APP: &str = "c3ab8885-458f-4864-8804-1608145e2ac4";
const ISS: &str = "https://login.example.test";

/// A key and its self-signed certificate, as PEM.
pub(crate) struct KeyPem {
    pub(crate) key: String,
    pub(crate) certificate: String,
}

pub(crate) static TRUSTED: LazyLock<KeyPem> = LazyLock::new(generate);
static STRANGER: LazyLock<KeyPem> = LazyLock::new(generate);

fn generate() -> KeyPem {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap();
    let certificate = rcgen::CertificateParams::default().self_signed(&key).unwrap().pem();
    KeyPem { key: key.serialize_pem(), certificate }
}

fn now() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000)
}

fn issuer() -> S2sIssuer {
    S2sIssuer::new(ISSUER, TRUSTED.certificate.as_str()).app(APP)
}

fn site() -> ValidatorBuilder {
    Validator::builder().realm(REALM).host(HOST)
}

fn builder() -> ValidatorBuilder {
    site().issuer(issuer())
}

fn minter(pem: &KeyPem) -> MinterBuilder {
    Minter::builder().key(pem.key.as_str()).certificate(pem.certificate.as_str()).issuer(ISSUER).app(APP).realm(REALM)
}

pub(crate) fn app_token() -> String {
    minter(&TRUSTED).build().unwrap().app_only_token(HOST, now()).unwrap()
}

fn user_token(user: &TokenUser) -> String {
    minter(&TRUSTED).build().unwrap().user_token(HOST, user, now()).unwrap()
}

pub(crate) fn get(path: &str, token: &str) -> http::request::Builder {
    Request::get(path).header("Host", HOST).header("Authorization", format!("Bearer {token}"))
}

fn authorize_at(
    validator: &Validator,
    request: http::request::Builder,
    time: SystemTime,
) -> Result<Identity, AuthRejection> {
    validator.authorize(&request.body(()).unwrap().into_parts().0, Ipv4Addr::LOCALHOST.into(), time)
}

fn authorize(validator: &Validator, request: http::request::Builder) -> Result<Identity, AuthRejection> {
    authorize_at(validator, request, now())
}

/// The reason code, or `ok`.
pub(crate) fn verdict(validator: &Validator, request: http::request::Builder) -> &'static str {
    authorize(validator, request).map_or_else(|rejection| rejection.reason(), |_| "ok")
}

#[test]
fn the_public_types_can_be_shared_between_threads() {
    fn is_shareable<T: Send + Sync + 'static>() {}
    is_shareable::<(Validator, Identity, AuthRejection, Minter, BuildError, MintError)>();
}

#[test]
fn a_minted_token_gives_its_identity() {
    let validator = builder().build().unwrap();
    let app = authorize(&validator, get("/_api/web", &app_token())).unwrap();
    assert_eq!([app.app(), app.issuer(), app.realm()], [APP, ISSUER, REALM]);
    assert_eq!((app.user(), app.groups(), app.scopes().count()), (None, None, 0));

    let jane = TokenUser::new("s-1-5-21-1").nii("urn:a").upn("jane@a.test").smtp("jane@b.test").sip("jane@c.test");
    let user = authorize(&validator, get("/_api/web", &user_token(&jane))).unwrap();
    assert_eq!(
        [user.user(), user.nii(), user.upn(), user.smtp(), user.sip()],
        ["s-1-5-21-1", "urn:a", "jane@a.test", "jane@b.test", "jane@c.test"].map(Some)
    );
}

#[test]
fn a_request_without_a_token_gets_the_challenge() {
    let rejection = authorize(&builder().build().unwrap(), get("/_vti_bin/client.svc", "")).unwrap_err();
    let challenge = format!(r#"Bearer realm="{REALM}",client_id="{SHAREPOINT}",trusted_issuers="{ISSUER}@{REALM}""#);
    assert_eq!(rejection.challenge(), Some(challenge.as_str()));
    let response = rejection.to_response();
    assert_eq!(response.status(), 401);
    assert_eq!(response.headers()["WWW-Authenticate"], challenge);
    assert_eq!(response.headers()["X-Realmgate-Reason"], "no_token");
    assert!(!response.headers().contains_key("request-id"));
    assert_eq!(serde_json::from_str::<serde_json::Value>(response.body()).unwrap()["error"]["code"], "no_token");
}

#[test]
fn only_the_hint_names_what_was_expected() {
    let token = minter(&TRUSTED).build().unwrap().app_only_token("other.example.test", now()).unwrap();
    let rejection = authorize(&builder().build().unwrap(), get("/_api/web", &token)).unwrap_err();
    assert_eq!(rejection.reason(), "wrong_audience");
    assert!(rejection.challenge().unwrap().ends_with(r#",error="invalid_token""#));
    assert!(rejection.hint().contains(HOST));
    assert!(!format!("{rejection} {rejection:?} {}", rejection.to_response().body()).contains(HOST));
}

#[test]
fn a_cached_signature_still_expires() {
    let validator = builder().clock_skew(Duration::from_secs(10)).build().unwrap();
    let token =
        minter(&TRUSTED).lifetime(Duration::from_secs(60)).build().unwrap().app_only_token(HOST, now()).unwrap();
    let at = |time| authorize_at(&validator, get("/_api/web", &token), time);
    assert!(at(now() + Duration::from_secs(65)).is_ok());
    assert_eq!(at(now() + Duration::from_secs(75)).unwrap_err().reason(), "expired");
    assert!(at(SystemTime::UNIX_EPOCH - Duration::from_secs(1)).is_err());
    assert!(at(SystemTime::UNIX_EPOCH + Duration::from_secs(i64::MAX.cast_unsigned())).is_err());
}

#[test]
fn the_host_comes_from_one_header_or_the_uri() {
    let validator = builder().build().unwrap();
    let bearer = format!("Bearer {}", app_token());
    for (uri, hosts, expected) in [
        ("https://sp.example.test/_api/web", &[][..], "ok"),
        ("https://SP.example.test/_api/web?a=b", &[HOST], "ok"),
        ("https://other.example.test/_api/web", &[], "unknown_host"),
        ("https://other.example.test/_api/web", &[HOST], "bad_request"),
        ("https://sp.example.test/_api/web", &["other.example.test"], "bad_request"),
        ("https://user@sp.example.test/_api/web", &[], "bad_request"),
        ("https://sp.example.test/_api/web", &[HOST, HOST], "bad_request"),
        ("/_api/web", &[HOST, HOST], "bad_request"),
        ("/_api/web", &[], "bad_request"),
    ] {
        let request = hosts.iter().fold(Request::get(uri), |request, host| request.header("Host", *host));
        assert_eq!(verdict(&validator, request.header("Authorization", &bearer)), expected, "{uri} {hosts:?}");
    }
}

#[test]
fn a_token_opens_the_endpoints_and_the_token_paths() {
    let validator = builder().token_path("/reports").build().unwrap();
    let token = app_token();
    for (path, expected) in [("/reports/a", "ok"), ("/reports2", "path_not_allowed"), ("/reports/../a", "bad_request")]
    {
        assert_eq!(verdict(&validator, get(path, &token)), expected, "{path}");
    }
    let exchange = builder().principal("exchange").build().unwrap();
    let for_exchange = minter(&TRUSTED).principal("exchange").build().unwrap().app_only_token(HOST, now()).unwrap();
    assert_eq!(verdict(&exchange, get("/ews", &for_exchange)), "ok");
    assert_eq!(verdict(&exchange, get("/ews", &token)), "wrong_audience");
}

#[test]
fn each_block_and_each_limit_of_an_issuer_refuses() {
    let token = user_token(&TokenUser::new("jane@a.test"));
    let identity = authorize(&builder().build().unwrap(), get("/_api/web", &token)).unwrap();
    let thumbprint = KeyFile::read(TRUSTED.certificate.as_bytes(), None).unwrap().certificates[0].thumbprint;
    let stranger = || S2sIssuer::new(ISSUER, STRANGER.certificate.as_str()).app("*");
    for (builder, expected) in [
        (builder().block_app(APP.to_uppercase()), "blocked"),
        (builder().block_user("*@A.test"), "blocked"),
        (builder().block_key(thumbprint.to_string()), "blocked"),
        (builder().block_token(identity.token_fingerprint()), "blocked"),
        (site().issuer(issuer().user("*@b.test")), "user_not_allowed"),
        (site().issuer(issuer().max_lifetime(Duration::from_secs(60))), "lifetime_too_long"),
        (site().issuer(S2sIssuer::new(ISSUER, TRUSTED.certificate.as_str())), "app_not_trusted"),
        (site().issuer(stranger()), "unknown_key"),
        (site().issuer(stranger().certificate(TRUSTED.certificate.as_str())), "ok"),
    ] {
        let described = format!("{builder:?}");
        assert_eq!(verdict(&builder.build().unwrap(), get("/_api/web", &token)), expected, "{described}");
    }
}

fn provider(iss: &str) -> OpenIdIssuer {
    let file = KeyFile::read(TRUSTED.certificate.as_bytes(), None).unwrap();
    OpenIdIssuer::new("staff", iss, json!({"keys": [jwk::publish(&file.certificates[0])]}).to_string())
}

#[test]
fn an_access_token_gives_its_user_scopes_and_groups() {
    let provider =
        provider(ISS).audience("api").app("web").app("job").daemon("job").user_claim("email").groups_claim("roles");
    let validator = site().open_id_issuer(provider).build().unwrap();
    let key = PrivateKey::from_der(&KeyFile::read(TRUSTED.key.as_bytes(), None).unwrap().private_keys[0]).unwrap();
    let call = |claims| {
        let token = compact::signed(&json!({"typ": "at+jwt", "alg": "RS256"}), &claims, &key).unwrap();
        authorize(&validator, get("/_api/web", &token))
    };
    let exp = 1_800_000_600;
    let jane = json!({"iss": ISS, "aud": "api", "exp": exp, "azp": "web", "email": "jane@a.test", "scp": "a b", "roles": ["HR"]});
    let jane = call(jane).unwrap();
    assert_eq!([jane.app(), jane.issuer(), jane.user().unwrap()], ["web", "staff", "jane@a.test"]);
    assert_eq!(jane.scopes().collect::<Vec<_>>(), ["a", "b"]);
    assert_eq!(jane.groups().unwrap(), ["HR"]);
    assert_eq!(call(json!({"iss": ISS, "aud": "api", "exp": exp, "azp": "job"})).unwrap().user(), None);
    assert_eq!(call(json!({"iss": ISS, "aud": "b", "exp": exp, "azp": "job"})).unwrap_err().reason(), "wrong_audience");
}

#[test]
fn a_bad_setting_is_named() {
    let complete = |iss| provider(iss).audience("api").app("web");
    for (builder, expected) in [
        (Validator::builder(), "`realm` is required"),
        (Validator::builder().realm(REALM), "`host` is required"),
        (site(), "`issuer` is required"),
        (builder().realm("a\"b"), "`realm` (a\"b) may hold only"),
        (builder().host("https://a.test"), "`host` (https://a.test) is no host name"),
        (builder().principal("a/b"), "`principal`"),
        (builder().token_path("reports"), "`token_path` (reports) does not start with a slash"),
        (builder().token_path("/a/*"), "is no plain path"),
        (builder().token_path("/a").token_path("/A/"), "is given twice"),
        (
            builder().issuer(S2sIssuer::new(format!("{ISSUER}@{REALM}"), STRANGER.certificate.as_str())),
            "is given twice",
        ),
        (site().issuer(S2sIssuer::new("a", "text")), "`certificate` (of issuer a)"),
        (site().issuer(S2sIssuer::new("a", TRUSTED.key.as_str())), "holds no certificate"),
        (site().issuer(issuer().user(" jane")), "can match no name"),
        (site().issuer(issuer().max_lifetime(Duration::ZERO)), "shorter than a second"),
        (builder().clock_skew(Duration::MAX), "longer than 100 years"),
        (builder().block_user(" "), "`block_user`"),
        (builder().block_key("abc"), "`block_key` (number 1)"),
        (builder().block_token(app_token()), "`block_token` (number 1) is not 32 hex digits"),
        (site().open_id_issuer(provider(ISS).app("web")), "`audience` is required"),
        (site().open_id_issuer(provider(ISS).audience("api")), "`app` is required"),
        (site().open_id_issuer(complete("a@b")), "`iss`"),
        (site().open_id_issuer(complete(ISS).daemon("*")), "`daemon`"),
        (site().open_id_issuer(OpenIdIssuer::new("a", ISS, "{}").audience("api").app("web")), "`jwks` (of issuer a)"),
    ] {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn the_minter_refuses_what_would_make_a_wrong_token() {
    let message = |builder: MinterBuilder| builder.build().unwrap_err().to_string();
    assert!(message(minter(&TRUSTED).certificate(STRANGER.certificate.as_str())).contains("was not made for this key"));
    assert!(message(minter(&TRUSTED).key(TRUSTED.certificate.as_str())).contains("exactly one private key"));
    assert!(message(Minter::builder().issuer(ISSUER)).contains("`key` is required"));
    assert!(!format!("{:?}", minter(&TRUSTED).password("hunter2")).contains("hunter2"));

    let minter = minter(&TRUSTED).build().unwrap();
    assert!(matches!(minter.app_only_token("https://sp.example.test", now()), Err(MintError::InvalidHost)));
    for (user, named) in [(TokenUser::new(""), "nameid"), (TokenUser::new("jane").upn("a\r\n"), "upn")] {
        assert!(
            matches!(minter.user_token(HOST, &user, now()), Err(MintError::InvalidUser { claim }) if claim == named)
        );
    }
}
