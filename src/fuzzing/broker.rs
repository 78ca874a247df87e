//! Messages of the broker and the token service.
//!
//! An input is a mode byte, a byte whose low bits choose wrong keys, and text. For an exchange its lines are the
//! form, the header and claims of `$JWT` in that, and the header and claims of `$ASSERTION` in those claims.

use std::sync::LazyLock;
use std::time::Duration;

use aws_lc_rs::hmac;
use serde_json::Value;

use super::broker_formats::{self, encrypted, key_credential};
use super::support::{assert_printable, lines};
use super::world::{GATE, HOST, NOW, STRANGER, TRUSTED, hosts, message, sign, trusted_keys};
use crate::broker::context::{BrokerContext, RandomValues};
use crate::broker::issuer::{Broker, Resource};
use crate::broker::request::{BrokerReply, BrokerRequest};
use crate::broker::session_key::SessionKey;
use crate::directory::accounts::{Account, Device, Directory, PasswordCheck, device_id};
use crate::directory::bind_failure::BindFailure;
use crate::directory::error::DirectoryUnavailable;
use crate::directory::key_credential::UserKey;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::OAuthError;
use crate::oauth::form::Form;
use crate::oauth::protocol::JWT_GRANT;
use crate::signing::signer::Signer;
use crate::store::failure_counter::FailureCounter;
use crate::token_service::settings::{RegisteredClient, TokenService};
use crate::validator::encoding::{base64, base64url, from_any_base64, hex};
use crate::validator::jose::jwe::Jwe;
use crate::validator::jose::seal::SealingKeys;
use crate::validator::secret::Secret;

const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
const WINDOWS_BROKER: &str = "38aa3b87-a06d-4817-b275-7a316988d93b";
const CTX: [u8; 24] = [0; 24];
const DEVICE_HEADER: &str = r#"{"alg":"RS256","typ":"JWT","x5c":["$CERT"]}"#;

static BROKER: LazyLock<Broker> = LazyLock::new(|| {
    let resource = Resource { clients: ["app".into()].into_iter().collect(), scopes: vec!["read".into()] };
    Broker {
        issuer: "https://broker.test".into(),
        base_path: String::new(),
        signer: TRUSTED.clone(),
        sealing_keys: SealingKeys(vec![[1; 32]]),
        resources: [("api".into(), resource)].into_iter().collect(),
        lenient_assertions: true,
        clock_skew: 300,
    }
});

static SERVICE: LazyLock<TokenService> = LazyLock::new(|| {
    let client = RegisteredClient {
        single_use: false,
        hosts: hosts(&[HOST]),
        resources: vec!["urn:api".into()],
        secrets: vec![Secret::new("sesame")],
        keys: trusted_keys(),
        delegation: true,
    };
    TokenService {
        url: "https://sts.test".into(),
        base_path: String::new(),
        hosts: vec!["sts.test".into()],
        realm: "realm".into(),
        signer: TRUSTED.clone(),
        clients: [("app".into(), client)].into_iter().collect(),
        most_secrets: 1,
        clock_skew: 300,
    }
});

static RANDOM: LazyLock<RandomValues> = LazyLock::new(|| RandomValues::generate().unwrap());
/// It forgets each failure at once, so that no input depends on those before it.
static FAILURES: LazyLock<FailureCounter> = LazyLock::new(|| FailureCounter::new(Duration::ZERO, Default::default()));

static NONCE: LazyLock<String> =
    LazyLock::new(|| reply_to("grant_type=srv_challenge")["Nonce"].as_str().unwrap().into());
static SESSION: LazyLock<Session> = LazyLock::new(|| {
    let claims = sign_in(r#""grant_type":"password","username":"ann@a.test","password":"sesame""#);
    let request = sign(&TRUSTED, &with_certificate(DEVICE_HEADER, &TRUSTED), &claims.replace("$NONCE", &NONCE));
    let reply = reply_to(&format!("grant_type={JWT_BEARER}&request={request}"));
    let wrapped = Jwe::parse(reply["session_key_jwe"].as_str().unwrap()).unwrap();
    let key = TRUSTED.key.decrypt(&wrapped.encrypted_key).unwrap();
    Session { prt: reply["refresh_token"].as_str().unwrap().into(), key: SessionKey(key.try_into().unwrap()) }
});

/// What the one device got from its sign-in.
struct Session {
    prt: String,
    key: SessionKey,
}

fn reply_to(form: &str) -> Value {
    let Ok(BrokerReply::Json(reply)) = ask(&Form::parse(form.as_bytes()).unwrap(), &mut AuditFields::default()) else {
        panic!("the broker refuses a good request")
    };
    reply
}

fn ask(form: &Form, audit: &mut AuditFields) -> Result<BrokerReply, OAuthError> {
    let blocks = Default::default();
    let context =
        BrokerContext { directory: &OneUser, password_failures: &FAILURES, blocks: &blocks, random: &RANDOM, now: NOW };
    BROKER.answer(&BrokerRequest::parse(form)?, &context, audit)
}

fn opens_with_session_key(reply: &str) -> bool {
    let jwe = Jwe::parse(reply).unwrap();
    let ctx = from_any_base64(jwe.header["ctx"].as_str().unwrap()).unwrap();
    jwe.open(&SESSION.key.derive(&ctx, None).unwrap()).is_some()
}

fn sign_in(grant: &str) -> String {
    format!(r#"{{"client_id":"{WINDOWS_BROKER}","scope":"aza openid","request_nonce":"$NONCE",{grant}}}"#)
}

fn with_certificate(header: &str, signer: &Signer) -> String {
    let header = header.replace("$KID", &base64(UserKey::new(TRUSTED.key.public().clone()).id));
    header.replace("$CERT", &base64(&signer.certificate.der))
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let form = format!("grant_type={JWT_BEARER}&request=$JWT");
    let times = r#""iat":1800000000,"nbf":"1800000000","exp":1800000600"#;
    let by_device = |grant: &str| format!("00{form}\n{DEVICE_HEADER}\n{}", sign_in(grant));
    let by_session = |mode: &str, version: u8, more: &str| {
        let header = format!(r#"{{"alg":"HS256","kid":"session","ctx":"{}","kdf_ver":{version}}}"#, base64(CTX));
        let claims = format!(r#"{{"grant_type":"refresh_token","refresh_token":"$PRT","client_id":"app",{more}}}"#);
        format!("{mode}{form}\n{header}\n{claims}")
    };
    let user_key = format!(
        "\n{}\n{{{times},{}}}",
        r#"{"alg":"RS256","use":"ngc","kid":"$KID"}"#, r#""iss":"ann@a.test","aud":"common","request_nonce":"$NONCE""#
    );
    let client = format!(r#"{{{times},"iss":"app@realm","aud":"issuer/sts.test@realm"}}"#);
    let texts = [
        "00grant_type=srv_challenge".into(),
        by_device(r#""grant_type":"password","username":"ann@a.test","password":"sesame""#),
        by_device(r#""grant_type":"refresh_token","refresh_token":"$PRT""#),
        by_device(&format!(r#""grant_type":"{JWT_BEARER}","assertion":"$ASSERTION""#)) + &user_key,
        by_session("10", 1, &format!(r#"{times},"scope":"read openid","resource":"api""#)),
        by_session("20", 2, r#""request_nonce":"$NONCE","scope":"aza""#),
        "30grant_type=client_credentials&client_id=app%40realm&client_secret=sesame&resource=urn:api&realm=realm"
            .into(),
        format!(
            "30grant_type={JWT_GRANT}&resource=sp/{HOST}@realm&assertion=$JWT\n{}\n{client}",
            r#"{"alg":"RS256","x5t":"$X5T"}"#
        ),
        format!("50{}", BROKER.sealing_keys.seal("purpose", &[0; 24], b"{}").unwrap()),
    ];
    texts.map(String::into_bytes).into_iter().chain(broker_formats::seeds()).collect()
}

pub(super) fn run(data: &[u8]) -> bool {
    let [mode, keys, rest @ ..] = data else { return false };
    let text = String::from_utf8_lossy(rest);
    match mode % 8 {
        mode @ 0..=3 => {
            let attempt = |keys: u8| exchange(mode, [keys & 1 == 0, keys & 2 == 0, keys & 4 == 0], &text);
            let is_accepted = attempt(*keys);
            // Coverage does not reward a good request under a wrong key, so each accepted one is also forged.
            if is_accepted {
                for wrong in [1, 2, 1 | 4] {
                    attempt(wrong);
                }
            }
            is_accepted
        }
        4 => encrypted(&text),
        5 => sealed(&text),
        6 => key_credential(&format!("B:0:{}:CN=a", hex(rest))),
        _ => key_credential(&text),
    }
}

/// Mode 0 is a sign-in, 1 and 2 use the session key with that version of the derivation, and 3 is the token service.
fn exchange(mode: u8, [right_key, right_user_key, right_certificate]: [bool; 3], text: &str) -> bool {
    let [form, header, claims, inner_header, inner_claims] = lines(text);
    let signer = |is_trusted| if is_trusted { &TRUSTED } else { &STRANGER };
    let fill = |claims: &str| claims.replace("$NONCE", &NONCE).replace("$PRT", &SESSION.prt);
    let header = with_certificate(header, signer(right_certificate));
    let mut claims = fill(claims);
    if claims.contains("$ASSERTION") {
        let assertion = sign(signer(right_user_key), &with_certificate(inner_header, &TRUSTED), &fill(inner_claims));
        claims = claims.replacen("$ASSERTION", &assertion, 2);
    }
    let jwt = match mode {
        1 | 2 => {
            let session = SessionKey(if right_key { SESSION.key.0 } else { [8; 32] });
            let key = session.derive(&CTX, (mode == 2).then_some(claims.as_bytes())).unwrap();
            let message = message(&header, &claims);
            format!("{message}.{}", base64url(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), message.as_bytes())))
        }
        _ => sign(signer(right_key), &header, &claims),
    };
    let mut audit = AuditFields::default();
    let outcome = Form::parse(form.replacen("$JWT", &jwt, 2).as_bytes()).and_then(|form| {
        if mode == 3 {
            let grant = SERVICE.decide(&form, GATE.rules(), &Default::default(), NOW, |_| true, &mut audit)?;
            match form.get("grant_type") {
                Some(JWT_GRANT) => assert!(right_key, "a grant without a good signature"),
                _ => assert_eq!(form.get("client_secret"), Some("sesame")),
            }
            let issued = serde_json::to_value(SERVICE.issue(grant, NOW, &mut audit)?).unwrap();
            let audience = issued["resource"].as_str().unwrap();
            assert!(audience == "urn:api" || audience.contains("/sp.test"), "a token for {audience:?}");
            return Ok(());
        }
        match ask(&form, &mut audit)? {
            BrokerReply::Json(reply) if reply.get("Nonce").is_some() => return Ok(()),
            BrokerReply::Json(_) => {
                assert!(mode == 0 && right_certificate, "a sign-in from an unknown device");
                // `Value` refuses some JSON that the product skips unread, such as a number out of range.
                let claims: Value = serde_json::from_str(&claims).unwrap_or_default();
                assert!(claims["grant_type"] != "password" || claims["password"] == "sesame", "a wrong password");
                assert!(claims["grant_type"] != JWT_BEARER || right_user_key, "a wrong user key");
            }
            BrokerReply::Encrypted(reply) => assert!(opens_with_session_key(&reply)),
        }
        assert!(right_key, "a token without a good signature");
        assert_eq!(audit.user.as_deref(), Some("ann@a.test"));
        Ok(())
    });
    audit.note.iter().for_each(|note| assert_printable(note));
    outcome.inspect_err(|error| assert_printable(&error.hint)).is_ok()
}

fn sealed(text: &str) -> bool {
    let keys = &BROKER.sealing_keys;
    let sealed = keys.seal("other", &[0; 24], text.as_bytes()).unwrap();
    assert_eq!(keys.open("other", &sealed).as_deref(), Some(text.as_bytes()));
    assert_eq!(keys.open("purpose", &sealed), None, "it opens for another purpose");
    let opens = keys.open("purpose", text).is_some();
    assert_eq!(opens, keys.seal("purpose", &[0; 24], b"{}").unwrap() == text, "a second spelling, or a forgery");
    opens
}

/// One device and one user, without the cost of Argon2.
struct OneUser;

impl Directory for OneUser {
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable> {
        let key = TRUSTED.key.public();
        Ok((id == device_id(&TRUSTED.certificate, key)).then(|| Device { transport_key: Ok(key.clone()) }))
    }

    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable> {
        Ok(upn.eq_ignore_ascii_case("ann@a.test").then(|| Account {
            upn: "ann@a.test".into(),
            keys: vec![UserKey::new(TRUSTED.key.public().clone())],
            ..Account::default()
        }))
    }

    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable> {
        assert!(!password.is_empty() && !password.contains('\0'), "LDAP would take this for an anonymous bind");
        Ok(if account.is_some() && password == "sesame" {
            PasswordCheck::Valid
        } else {
            PasswordCheck::Refused(BindFailure::WrongPassword)
        })
    }
}
