//! Messages of the broker and the token service.
//!
//! An input is a mode byte, a byte whose low bits choose wrong keys, and text. For an exchange its lines are the
//! form, the header and claims of `$JWT` in that, and the header and claims of `$ASSERTION` in those claims.

use std::sync::LazyLock;

use aws_lc_rs::hmac;
use serde_json::Value;

use crate::issue::broker::{Answer, Attempts, Broker, Context, Resource};
use crate::issue::directory::{Account, Device, Directory, Down, KeyCredential, Password, UserKey, device_id};
use crate::issue::grant::{Client, JWT_GRANT, TokenService};
use crate::issue::oauth::{Form, OAuthError, Parties};
use crate::issue::session::{BROKER_CLIENTS, JWT_BEARER, Random, SessionKey};
use crate::jose::encoding::{base64, base64url, hex};
use crate::jose::jwe::Jwe;
use crate::jose::seal::SealingKeys;
use crate::jose::secret::Secret;
use crate::world::{GATE, HOST, NOW, STRANGER, TRUSTED, hosts, message, sign, trusted_keys};
use crate::{assert_printable, lines};

const SESSION_KEY: [u8; 32] = [7; 32];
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
    let client = Client {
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

static NONCE: LazyLock<String> = LazyLock::new(|| field("grant_type=srv_challenge", "Nonce"));
static PRT: LazyLock<String> = LazyLock::new(|| {
    let claims = sign_in(r#""grant_type":"password","username":"ann@a.test","password":"sesame""#);
    let request = sign(&TRUSTED, &with_certificate(DEVICE_HEADER, true), &claims.replace("$NONCE", &NONCE));
    field(&format!("grant_type={JWT_BEARER}&request={request}"), "refresh_token")
});

fn sign_in(grant: &str) -> String {
    format!(r#"{{"client_id":"{}","scope":"aza openid","request_nonce":"$NONCE",{grant}}}"#, BROKER_CLIENTS[0])
}

fn field(form: &str, name: &str) -> String {
    let Ok(Answer::Json(reply)) = ask(&Form::parse(form.as_bytes()).unwrap(), &mut Parties::default()) else {
        panic!("the broker gives no {name}")
    };
    reply[name].as_str().unwrap().into()
}

fn ask(form: &Form, parties: &mut Parties) -> Result<Answer, OAuthError> {
    let random = Random { session_key: SESSION_KEY, ..Random::default() };
    let blocks = Default::default();
    let context = Context { directory: &OneUser, attempts: &OneUser, blocks: &blocks, random: &random, now: NOW };
    BROKER.answer(form, &context, parties)
}

fn with_certificate(header: &str, is_trusted: bool) -> String {
    let signer = if is_trusted { &TRUSTED } else { &STRANGER };
    let header = header.replace("$KID", &base64(UserKey::new(TRUSTED.key.public().clone()).id));
    header.replace("$CERT", &base64(&signer.certificate.der))
}

pub fn seeds() -> Vec<Vec<u8>> {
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
        format!("40{}", SessionKey(SESSION_KEY).encrypt(b"{}", &CTX, [0; 12]).unwrap()),
        format!("40{}", SessionKey(SESSION_KEY).wrap(TRUSTED.key.public(), [0; 12]).unwrap()),
        format!("50{}", BROKER.sealing_keys.seal("purpose", &[0; 24], b"{}").unwrap()),
    ];
    let (modulus, exponent) = TRUSTED.key.public().components();
    let sizes = [2048, exponent.len() as u32, 256, 0, 0].map(u32::to_le_bytes);
    let key = [b"RSA1", sizes.as_flattened(), exponent, modulus].concat();
    let credential =
        |usage| [&b"60\0\x02\0\0"[..], &(key.len() as u16).to_le_bytes(), &[3], &key, &[1, 0, 4, usage]].concat();
    texts.map(String::into_bytes).into_iter().chain([1, 2].map(credential)).collect()
}

pub fn run(data: &[u8]) -> bool {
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
fn exchange(mode: u8, [own_key, own_user_key, own_certificate]: [bool; 3], text: &str) -> bool {
    let [form, header, claims, inner_header, inner_claims] = lines(text);
    let signer = |is_trusted| if is_trusted { &TRUSTED } else { &STRANGER };
    let fill = |claims: &str| claims.replace("$NONCE", &NONCE).replace("$PRT", &PRT);
    let (header, mut claims) = (with_certificate(header, own_certificate), fill(claims));
    if claims.contains("$ASSERTION") {
        let assertion = sign(signer(own_user_key), &with_certificate(inner_header, true), &fill(inner_claims));
        claims = claims.replacen("$ASSERTION", &assertion, 2);
    }
    let jwt = match mode {
        1 | 2 => {
            let session = SessionKey(if own_key { SESSION_KEY } else { [8; 32] });
            let key = session.derive(&CTX, (mode == 2).then_some(claims.as_bytes())).unwrap();
            let message = message(&header, &claims);
            format!("{message}.{}", base64url(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), message.as_bytes())))
        }
        _ => sign(signer(own_key), &header, &claims),
    };
    let mut parties = Parties::default();
    let outcome = Form::parse(form.replacen("$JWT", &jwt, 2).as_bytes()).and_then(|form| {
        if mode == 3 {
            let grant = SERVICE.decide(&form, GATE.rules(), NOW, &mut parties)?;
            match form.get("grant_type") {
                Some(JWT_GRANT) => assert!(own_key, "a grant without a good signature"),
                _ => assert_eq!(form.get("client_secret"), Some("sesame")),
            }
            let issued = serde_json::to_value(SERVICE.issue(grant, NOW, &mut parties)?).unwrap();
            let audience = issued["resource"].as_str().unwrap();
            assert!(audience == "urn:api" || audience.contains("/sp.test"), "a token for {audience:?}");
            return Ok(());
        }
        match ask(&form, &mut parties)? {
            Answer::Json(reply) if reply.get("Nonce").is_some() => return Ok(()),
            Answer::Json(_) => {
                assert!(mode == 0 && own_certificate, "a sign-in from an unknown device");
                // `Value` refuses some JSON that the product skips unread, such as a number out of range.
                let claims: Value = serde_json::from_str(&claims).unwrap_or_default();
                assert!(claims["grant_type"] != "password" || claims["password"] == "sesame", "a wrong password");
                assert!(claims["grant_type"] != JWT_BEARER || own_user_key, "a wrong user key");
            }
            Answer::Encrypted(reply) => assert!(SessionKey(SESSION_KEY).decrypt(&reply).is_some()),
        }
        assert!(own_key, "a token without a good signature");
        assert_eq!(parties.user.as_deref(), Some("ann@a.test"));
        Ok(())
    });
    parties.note.iter().for_each(|note| assert_printable(note));
    outcome.inspect_err(|error| assert_printable(&error.hint)).is_ok()
}

/// The fuzzer has no key, so whatever opens must be what a seed holds.
fn encrypted(text: &str) -> bool {
    assert!(SessionKey(SESSION_KEY).decrypt(text).is_none_or(|plain| plain == b"{}"), "a forged reply");
    assert!(SessionKey::from_wrapped(text, &TRUSTED.key).is_none_or(|key| key.0 == SESSION_KEY), "a forged key");
    Jwe::parse(text).is_some()
}

fn sealed(text: &str) -> bool {
    let keys = &BROKER.sealing_keys;
    let own = keys.seal("other", &[0; 24], text.as_bytes()).unwrap();
    assert_eq!(keys.open("other", &own).as_deref(), Some(text.as_bytes()));
    assert_eq!(keys.open("purpose", &own), None, "it opens for another purpose");
    let opens = keys.open("purpose", text).is_some();
    assert_eq!(opens, keys.seal("purpose", &[0; 24], b"{}").unwrap() == text, "a second spelling, or a forgery");
    opens
}

fn key_credential(text: &str) -> bool {
    let Some(credential) = KeyCredential::parse(text) else { return false };
    let keys = [credential.user_key().map(|own| own.key), credential.transport_key().and_then(Result::ok)];
    assert!(keys.iter().any(Option::is_none), "one key has both uses");
    assert!(keys.iter().flatten().all(|key| key.components().0.len() >= 256), "a weak key");
    keys.iter().any(Option::is_some)
}

/// One device and one user, without the cost of Argon2.
struct OneUser;

impl Directory for OneUser {
    fn device(&self, id: &str) -> Result<Option<Device>, Down> {
        let key = TRUSTED.key.public();
        Ok((id == device_id(&TRUSTED.certificate, key)).then(|| Device { transport_key: Ok(key.clone()) }))
    }

    fn user(&self, upn: &str) -> Result<Option<Account>, Down> {
        Ok(upn.eq_ignore_ascii_case("ann@a.test").then(|| Account {
            upn: "ann@a.test".into(),
            handle: String::new(),
            stamp: String::new(),
            must_change_password: false,
            keys: vec![UserKey::new(TRUSTED.key.public().clone())],
        }))
    }

    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<Password, Down> {
        assert!(!password.is_empty() && !password.contains('\0'), "LDAP would take this for an anonymous bind");
        Ok(if account.is_some() && password == "sesame" { Password::Right } else { Password::Wrong })
    }
}

impl Attempts for OneUser {
    fn reserve(&self, _: &str, _: &str) -> bool {
        true
    }

    fn refund(&self, _: &str, _: &str) {}
}
