//! Any OpenID provider: JWK sets, algorithms, whose token it is, and two issuers with one `iss`.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaEncoding, RsaKeyPair};

use super::discovery::{access_token, announce, discovering, jwk};
use crate::support::trust::*;
use crate::support::*;

const ISS: &str = "https://login.example.test/tenant/v2.0";
const JANE: &str = "jane@example.test";
const TRIAL: &str = "enforce = false\nidentity = 'token'";
const WRONG_ALGORITHM: &str = "401 unsupported_algorithm";

fn with_key_set(jwks: &str, more: &str) -> String {
    format!("id = 'idp'\njwks = '{jwks}'\niss = '{ISS}'\naudiences = 'api://sp'\n{more}\n")
}

fn server_with(keys: Value) -> TestServer {
    let server = TestServer::new();
    server.write("keys.json", json!({"keys": keys}).to_string());
    server
}

fn serving(keys: Value, more: &str) -> TestServer {
    let mut server = server_with(keys);
    server.serve(issuer(&with_key_set("keys.json", more)));
    server
}

fn rsa_keys() -> Value {
    json!([jwk("issuer", json!({"kid": "rsa"}))])
}

fn token() -> Jwt {
    access_token(ISS).header("kid", "rsa")
}

type Sign = Box<dyn Fn(&[u8]) -> Vec<u8>>;

/// A key for one algorithm. Its JWK has the algorithm's name as its `kid`, and no `alg`.
struct Signer {
    alg: &'static str,
    jwk: Value,
    sign: Sign,
}

impl Signer {
    fn all() -> [Self; 9] {
        [
            Self::rsa("RS256", &signature::RSA_PKCS1_SHA256),
            Self::rsa("RS384", &signature::RSA_PKCS1_SHA384),
            Self::rsa("RS512", &signature::RSA_PKCS1_SHA512),
            Self::rsa("PS256", &signature::RSA_PSS_SHA256),
            Self::rsa("PS384", &signature::RSA_PSS_SHA384),
            Self::rsa("PS512", &signature::RSA_PSS_SHA512),
            Self::ecdsa("ES256", "P-256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING),
            Self::ecdsa("ES384", "P-384", &signature::ECDSA_P384_SHA384_FIXED_SIGNING),
            Self::ed25519(),
        ]
    }

    fn rsa(alg: &'static str, encoding: &'static dyn RsaEncoding) -> Self {
        let pair = RsaKeyPair::from_pkcs8(key("issuer").pair.serialized_der()).unwrap();
        let sign = move |message: &[u8]| {
            let mut signature = vec![0; pair.public_modulus_len()];
            pair.sign(encoding, &SystemRandom::new(), message, &mut signature).unwrap();
            signature
        };
        Self { alg, jwk: jwk("issuer", json!({"kid": alg})), sign: Box::new(sign) }
    }

    fn ecdsa(alg: &'static str, curve: &str, algorithm: &'static signature::EcdsaSigningAlgorithm) -> Self {
        let pair = EcdsaKeyPair::generate(algorithm).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let jwk = json!({"kty": "EC", "kid": alg, "crv": curve, "x": b64(x), "y": b64(y)});
        Self { alg, jwk, sign: Box::new(move |text| pair.sign(&SystemRandom::new(), text).unwrap().as_ref().into()) }
    }

    fn ed25519() -> Self {
        let pair = Ed25519KeyPair::generate().unwrap();
        let jwk = json!({"kty": "OKP", "kid": "EdDSA", "crv": "Ed25519", "x": b64(pair.public_key())});
        Self { alg: "EdDSA", jwk, sign: Box::new(move |text| pair.sign(text).as_ref().into()) }
    }

    fn token(&self, header: Value) -> String {
        let message = format!("{}.{}", b64(header.to_string()), b64(token().claims.to_string()));
        format!("{message}.{}", b64((self.sign)(message.as_bytes())))
    }

    fn good_token(&self) -> String {
        self.token(json!({"alg": self.alg, "kid": self.alg}))
    }
}

/// The verdict on a refused token, and the hint in its audit record, which must be the next one.
fn refusal(server: &TestServer, records_so_far: usize, token: Jwt) -> (String, String) {
    let verdict = server.verdict(&api(&token.signed()));
    (verdict, server.records(records_so_far + 1)[records_so_far]["hint"].as_str().unwrap().into())
}

#[test]
fn each_algorithm_verifies_with_its_own_key_alone() {
    let signers = Signer::all();
    let server = serving(signers.iter().map(|signer| signer.jwk.clone()).collect(), "apps = '*'");
    let verdict = |token: String| server.verdict(&api(&token));
    for signer in &signers {
        let alg = signer.alg;
        let good = signer.good_token();
        let unnamed = signer.token(json!({"alg": alg}));
        let forged = format!("{}.{}", good.rsplit_once('.').unwrap().0, unnamed.rsplit_once('.').unwrap().1);
        assert_eq!([good, unnamed, forged].map(verdict), [OK, OK, "401 bad_signature"], "{alg}");
        let other_kind = if alg == "ES256" { "ES384" } else { "ES256" };
        for header in [(alg, other_kind), (other_kind, alg), ("HS256", alg), ("ES512", alg)] {
            assert_eq!(verdict(signer.token(json!({"alg": header.0, "kid": header.1}))), WRONG_ALGORITHM, "{header:?}");
        }
    }
    let pss_as_pkcs1 = signers[3].token(json!({"alg": "RS256", "kid": "RS256"}));
    assert_eq!(verdict(pss_as_pkcs1), "401 bad_signature");
}

#[test]
fn a_jwk_limits_its_algorithm_its_use_and_its_issuer() {
    let pss = Signer::rsa("PS256", &signature::RSA_PSS_SHA256);
    for (members, verdict) in [
        (json!({"alg": "PS256"}), OK),
        (json!({"alg": "RS256"}), WRONG_ALGORITHM),
        (json!({"alg": "RSA-OAEP"}), UNKNOWN_KEY),
        (json!({"alg": "ES256"}), UNKNOWN_KEY),
        (json!({"key_ops": ["verify"]}), OK),
        (json!({"key_ops": ["encrypt"]}), UNKNOWN_KEY),
        (json!({"issuer": ISS}), OK),
        (json!({"issuer": "https://login.example.test/{tenantid}/v2.0"}), OK),
        (json!({"issuer": "https://login.example.test/{tenantid}"}), UNKNOWN_KEY),
        (json!({"issuer": "https://login.example.test/other/v2.0"}), UNKNOWN_KEY),
        (json!({"issuer": [ISS]}), UNKNOWN_KEY),
    ] {
        let mut limited = jwk("issuer", members.clone());
        limited["kid"] = "PS256".into();
        let server = server_with(json!([limited, jwk("next", json!({"kid": "next"}))]));
        let decider = Decider::load(&server, issuer(&with_key_set("keys.json", "apps = '*'"))).unwrap();
        assert_eq!(decider.verdict(&api(&pss.good_token())), verdict, "{members}");
        assert_eq!(decider.verdict(&api(&pss.token(json!({"alg": "PS256"})))) == OK, verdict == OK, "{members}");
    }
}

#[test]
fn a_blocked_key_is_found_by_its_signature_in_a_trial() {
    for signer in Signer::all().into_iter().filter(|signer| matches!(signer.alg, "PS384" | "ES256" | "EdDSA")) {
        let mut server = server_with(json!([signer.jwk]));
        let provider = with_key_set("keys.json", "apps = '*'");
        let config = Config { issuer: &provider, ..site(TRIAL) };
        server.serve(config);
        let disguised = api(&signer.token(json!({"alg": signer.alg, "kid": "other"})));
        assert_eq!(server.verdict(&disguised), OK);
        let status: Value = serde_json::from_slice(&server.admin("/status").body).unwrap();
        server.reload(Config { rest: &format!("[block]\nkeys = {}", status["keys"][0]["key"]), ..config });
        assert_eq!(server.verdict(&disguised), "401 blocked", "{}", signer.alg);
    }
}

#[test]
fn a_trial_finds_a_blocked_app_in_every_claim_that_may_name_one() {
    let server = server_with(rsa_keys());
    let provider = with_key_set("keys.json", "apps = '*'\napp_claim = 'workload'");
    let trial = Config { issuer: &provider, rest: "[block]\napps = 'repo:a/b'", ..site(TRIAL) };
    let decider = Decider::load(&server, trial).unwrap();
    for (claim, verdict) in [("workload", "401 blocked"), ("cid", "401 blocked"), ("other", "pass")] {
        let unverified = token().with(claim, "repo:A/b").signed_by(key("stranger"));
        assert_eq!(decider.verdict(&api(&unverified)), verdict, "{claim}");
    }
}

#[test]
fn a_blocked_user_does_not_pass_as_the_app() {
    let server = server_with(rsa_keys());
    let provider = with_key_set("keys.json", &format!("apps = '*'\ndaemons = '{APP}'"));
    let decider =
        Decider::load(&server, Config { issuer: &provider, ..rest(&format!("[block]\nusers = '{JANE}'")) }).unwrap();
    let bare = || token().without("scp");
    for token in [
        bare(),
        bare().header("typ", "at+jwt").with("scope", "read"),
        bare().with("roles", json!(["admin"])),
        bare().with("sub", APP).with("idtyp", "app"),
    ] {
        assert_eq!(decider.verdict(&api(&token.signed())), "401 blocked", "{}", token.claims);
        assert_eq!(decider.verdict(&api(&token.without("upn").signed())), OK);
    }
}

#[test]
fn a_workload_is_the_app_that_its_subject_names() {
    let subjects = ["system:serviceaccount:hr:sync", "repo:Example@7/Sync@8:ref:refs/heads/main"];
    let server = serving(rsa_keys(), &format!("app_claim = 'sub'\napps = {subjects:?}\ndaemons = {subjects:?}"));
    let workload = |subject: &str| {
        let claims = json!({"iss": ISS, "aud": ["api://sp"], "exp": now() + 600, "sub": subject});
        api(&Jwt::new(claims).header("kid", "rsa").header("typ", Value::Null).signed())
    };
    for subject in subjects {
        assert_eq!(server.verdict(&workload(subject)), OK);
        let seen = server.backend.last();
        assert_eq!([seen.field("App"), seen.field("User")], [Some(&*subject.to_lowercase()), None]);
    }
    assert_eq!(server.verdict(&workload("system:serviceaccount:hr:other")), "401 malformed_token");
}

#[test]
fn a_hint_names_the_setting_or_the_change_at_the_provider() {
    let server = serving(rsa_keys(), "apps = '*'");
    let nameless = || token().without("upn");
    let cases = [
        (nameless(), "401 no_user", "`daemons`"),
        (nameless().with("email", JANE), "401 no_user", "`user_claim`, and its `email` shows a person"),
        (nameless().with("sub", "u1"), "401 no_user", "`user_claim`, and its `sub`"),
        (token().without("scp"), "401 malformed_token", "`daemons`"),
        (token().without("appid"), "401 malformed_token", "`app_claim`"),
        (token().with("nonce", "n"), "401 malformed_token", "ID token"),
        (token().with("cnf", json!({"jkt": "a"})), "401 malformed_token", "DPoP"),
        (token().with("aud", "account"), "401 wrong_audience", "`audiences`"),
        (token().with("iss", "https://other.example.test"), "401 unknown_issuer", "`jwks`"),
    ];
    for (index, (token, expected, words)) in cases.into_iter().enumerate() {
        let (verdict, hint) = refusal(&server, index, token);
        assert_eq!(verdict, expected, "{hint}");
        assert!(hint.contains(words), "{words} in {hint}");
        assert_eq!(hint.contains("daemons"), words.contains("daemons"), "{hint}");
    }
}

#[test]
fn a_key_set_in_a_file_is_watched_and_can_be_withdrawn() {
    let mut server = server_with(rsa_keys());
    server.serve(Config { top: "watch = true", ..issuer(&with_key_set("keys.json", "apps = '*'")) });
    let old = api(&token().signed());
    let new = api(&token().header("kid", "next").signed_by(key("next")));
    assert_eq!([server.verdict(&old), server.verdict(&new)], [OK, UNKNOWN_KEY]);
    server.write("keys.json", json!({"keys": [jwk("next", json!({"kid": "next"}))]}).to_string());
    eventually(|| server.verdict(&new), OK);
    assert_eq!(server.verdict(&old), UNKNOWN_KEY);
    std::fs::remove_file(server.path("keys.json")).unwrap();
    eventually(|| server.verdict(&new), NO_KEYS);
}

#[test]
fn a_key_set_at_a_url_is_fetched_and_kept_over_a_restart() {
    let source = Backend::start();
    publish(&source, json!({"keys": rsa_keys()}));
    let provider = with_key_set(&format!("{}/keys", source.url), "apps = '*'");
    let mut server = TestServer::serving(Config { top: "state_dir = 'state'", ..issuer(&provider) });
    await_keys(&server);
    assert_eq!(server.verdict(&api(&token().signed())), OK);
    source.answer(|_, _| Some(response(503)));
    server.start();
    assert_eq!(server.verdict(&api(&token().signed())), OK);
}

#[test]
fn two_issuers_with_one_iss_raise_an_alert_where_they_share_a_site() {
    let source = Backend::start();
    announce(&source, json!({"issuer": ISS}), rsa_keys());
    let mut server = server_with(rsa_keys());
    let first = with_key_set("keys.json", &format!("apps = '*'\nname = 'Staff sign-in'\nsites = '{HOST}'"));
    let other_site = format!("[[site]]\nhosts = 'other.example.test'\nbackend = '{}'\n", server.backend.url);
    let second = format!("{other_site}[[issuer]]\n{}", discovering(&source.url).replace("'idp'", "'twin'"));
    server.serve(Config { issuer: &first, ..rest(&format!("{second}sites = 'other.example.test'")) });
    await_keys(&server);
    let status = || -> Value { serde_json::from_slice(&server.admin("/status").body).unwrap() };
    assert_eq!(status()["alerts"], json!([]));
    assert_eq!(status()["keys"][0]["issuer_name"], "Staff sign-in");

    server.reload(Config { issuer: &first, ..rest(&second) });
    let words = format!("Issuers idp and twin both claim the `iss` {ISS}");
    assert!(status()["alerts"][0]["detail"].as_str().unwrap().starts_with(&words), "{}", status());
    await_log(&server, &words);
}

#[test]
fn check_reports_each_mistake_in_a_providers_settings() {
    let server = server_with(rsa_keys());
    server.write("empty.json", r#"{"keys": [{"kty": "oct", "k": "AAAA"}]}"#);
    let start = "id = 'idp'\naudiences = 'a'\napps = 'a'";
    let good = format!("{start}\njwks = 'keys.json'\niss = '{ISS}'");
    let twin = good.replace("'idp'", "'twin'");
    for (settings, severity, words) in [
        (format!("{start}\niss = 'i'\njwks = 'empty.json' #!"), "error", "no RSA signing key"),
        (format!("{start}\niss = 'i'\njwks = 'http://login.example.test/keys' #!"), "error", "plain HTTP"),
        (format!("{start}\njwks = 'keys.json'\niss = 'a@b' #!"), "error", "only S2S issuers"),
        (format!("{start}\ndiscovery = 'https://login.example.test/d'\niss = 'i' #!"), "error", "beside `discovery`"),
        (format!("{good}\ncertificates = 'issuer.cer' #!"), "error", "beside `jwks`"),
        (format!("{good}\ndaemons = '*' #!"), "error", "sign no user in"),
        (format!("{good}\ndaemons = 'a@clients' #!"), "error", "without @realm or @clients"),
        (format!("{good}\ndaemons = 'b' #!"), "warning", "not in `apps`"),
        (format!("{good}\nclaims = {{ Authorization = 'a' }} #!"), "error", "already has a meaning"),
        (format!("{good}\n[[issuer]]\n{twin} #!"), "error", "same `iss`"),
        (format!("{good}\n[[issuer]] #!\n{}", twin.replace("iss =", "#")), "error", "needs `iss`"),
    ] {
        assert_reports(&server, &server.toml(issuer(&settings)), severity, &[words]);
    }
}
