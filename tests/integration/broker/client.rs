//! The protocol's messages and cryptography, written from its description without the product's code.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::hmac;
use aws_lc_rs::rsa::{OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, PrivateDecryptingKey};
use aws_lc_rs::signature::{KeyPair, RsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};

use super::support::*;
use crate::support::*;

pub const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
pub const WINDOWS: &str = "38aa3b87-a06d-4817-b275-7a316988d93b";
pub const LABEL: &str = "AzureAD-SecureConversation";

pub fn standard(bytes: impl AsRef<[u8]>) -> String {
    STANDARD.encode(bytes)
}

pub fn from_standard(text: &str) -> Vec<u8> {
    STANDARD.decode(text).unwrap()
}

pub fn from_b64(text: &str) -> Vec<u8> {
    URL_SAFE_NO_PAD.decode(text).unwrap()
}

pub fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest(&SHA256, bytes).as_ref().into()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

fn mac(key: &[u8], message: &[u8]) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message).as_ref().into()
}

pub fn derive(key: &[u8], label: &str, context: &[u8]) -> Vec<u8> {
    mac(key, &[&[0, 0, 0, 1], label.as_bytes(), &[0], context, &[0, 0, 1, 0]].concat())
}

pub fn cipher(key: &[u8]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).unwrap())
}

fn open_jwe(jwe: &str, key: &[u8]) -> Vec<u8> {
    let [header, _, iv, text, tag] = jwe.split('.').collect::<Vec<_>>().try_into().unwrap();
    let iv = Nonce::try_assume_unique_for_key(&from_b64(iv)).unwrap();
    let mut sealed = [text, tag].map(from_b64).concat();
    cipher(key).open_in_place(iv, Aad::from(header), &mut sealed).unwrap().into()
}

fn rsa(key: &Key) -> RsaKeyPair {
    RsaKeyPair::from_pkcs8(key.pair.serialized_der()).unwrap()
}

/// The public key as Windows stores it.
pub fn bcrypt_blob(key: &Key) -> Vec<u8> {
    let sizes = [2048u32, 3, 256, 0, 0].map(u32::to_le_bytes).concat();
    [b"RSA1", &sizes[..], &[1, 0, 1], rsa(key).public_key().modulus().big_endian_without_leading_zero()].concat()
}

pub fn device_id(key: &Key) -> String {
    format!("X509:<SHA1-TP-PUBKEY>{}{}", key.thumbprint, standard(sha256(rsa(key).public_key().as_ref())))
}

fn message(jwt: &Jwt) -> String {
    format!("{}.{}", b64(jwt.header.to_string()), b64(jwt.claims.to_string()))
}

pub fn rs256(jwt: &Jwt, key: &Key) -> String {
    key.sign(&message(jwt))
}

pub fn post(server: &TestServer, form: &str) -> Message {
    call(server.ports("broker")[0], &request("POST", "/adfs/oauth2/token").body(form))
}

pub fn send(server: &TestServer, signed: &str) -> Message {
    post(server, &format!("grant_type={JWT_BEARER}&request={signed}&unknown=1"))
}

pub fn nonce(server: &TestServer) -> String {
    text(&post(server, "grant_type=srv_challenge").json()["Nonce"])
}

/// A request for a PRT from the laptop, with Jane's password.
pub fn by_password(server: &TestServer) -> Jwt {
    Jwt {
        header: json!({"typ": "JWT", "alg": "RS256", "x5c": [standard(&key("laptop").der)]}),
        claims: json!({"client_id": WINDOWS, "scope": "aza openid", "request_nonce": nonce(server), "unknown": [],
            "grant_type": "password", "username": JANE, "password": PASSWORD}),
    }
}

/// The same with Jane's key. `change` alters the assertion, and `signer` signs it.
pub fn by_key(server: &TestServer, signer: &str, change: impl FnOnce(Jwt) -> Jwt) -> Jwt {
    let outer = by_password(server).without("username").without("password");
    let assertion = Jwt {
        header: json!({"typ": "JWT", "alg": "RS256", "use": "ngc", "kid": standard(sha256(&bcrypt_blob(key("jane"))))}),
        claims: json!({"iss": JANE, "aud": ISS, "iat": now(), "exp": now() + 600, "request_nonce": outer.claims["request_nonce"]}),
    };
    outer.with("grant_type", JWT_BEARER).with("assertion", rs256(&change(assertion), key(signer)))
}

pub fn by_refresh_token(server: &TestServer, prt: &str) -> Jwt {
    by_password(server)
        .without("username")
        .without("password")
        .with("grant_type", "refresh_token")
        .with("refresh_token", prt)
}

pub fn from_device(server: &TestServer, device: &Key, request: Jwt) -> Message {
    send(server, &rs256(&request.header("x5c", json!([standard(&device.der)])), device))
}

pub fn from_laptop(server: &TestServer, request: Jwt) -> Message {
    send(server, &rs256(&request, key("laptop")))
}

#[derive(Clone)]
pub struct Session {
    pub prt: String,
    pub key: Vec<u8>,
}

impl Session {
    pub fn start(server: &TestServer) -> Self {
        Self::from_reply(&from_laptop(server, by_password(server)), "transport")
    }

    #[track_caller]
    pub fn from_reply(reply: &Message, transport_key: &str) -> Self {
        assert_eq!(reply.verdict(), "200");
        let jwe = text(&reply.json()["session_key_jwe"]);
        let private = PrivateDecryptingKey::from_pkcs8(key(transport_key).pair.serialized_der()).unwrap();
        let private = OaepPrivateDecryptingKey::new(private).unwrap();
        let mut room = [0; 256];
        let wrapped = from_b64(jwe.split('.').nth(1).unwrap());
        let key = private.decrypt(&OAEP_SHA1_MGF1SHA1, &wrapped, &mut room, None).unwrap().to_vec();
        assert_eq!((key.len(), open_jwe(&jwe, &key).len()), (32, 1));
        Self { prt: text(&reply.json()["refresh_token"]), key }
    }

    /// For an access token, with the first derivation.
    pub fn request(&self) -> Jwt {
        Jwt {
            header: json!({"alg": "HS256", "ctx": standard([0xfb; 24]), "kid": "session"}),
            claims: json!({"grant_type": "refresh_token", "refresh_token": self.prt, "client_id": APP,
                "resource": RESOURCE, "scope": "openid", "iat": now(), "exp": now() + 600}),
        }
    }

    pub fn sign(&self, request: &Jwt, version_2: bool) -> String {
        let ctx = request.header["ctx"].as_str().unwrap_or_default().replace('+', "-").replace('/', "_");
        let mut context = from_b64(ctx.trim_end_matches('='));
        if version_2 {
            context = sha256(&[context, request.claims.to_string().into()].concat());
        }
        let message = message(request);
        format!("{message}.{}", b64(mac(&derive(&self.key, LABEL, &context), message.as_bytes())))
    }

    pub fn ask(&self, server: &TestServer, change: impl FnOnce(Jwt) -> Jwt) -> Message {
        let request = change(self.request());
        send(server, &self.sign(&request, request.header["kdf_ver"] == 2))
    }

    pub fn exchange(&self, server: &TestServer) -> Message {
        self.ask(server, |request| request)
    }

    #[track_caller]
    pub fn open(&self, reply: &Message) -> Value {
        assert_eq!(reply.verdict(), "200");
        let ctx = from_standard(&text(&token_part(&reply.text(), 0)["ctx"]));
        serde_json::from_slice(&open_jwe(&reply.text(), &derive(&self.key, LABEL, &ctx))).unwrap()
    }
}

/// Version 1 of the sealed format, as `docs/broker.md` gives it.
pub fn seal(purpose: &str, content: &[u8]) -> String {
    let salt = [9; 24];
    let mut sealed = content.to_vec();
    let cipher = cipher(&derive(&sealing_key("first"), purpose, &salt));
    cipher.seal_in_place_append_tag(Nonce::assume_unique_for_key([0; 12]), Aad::from([1]), &mut sealed).unwrap();
    b64([&[1], &salt[..], &sealed].concat())
}

pub fn nonce_of(time: i64) -> String {
    seal("realmgate broker nonce", &time.to_be_bytes())
}

/// Jane's sign-in on the laptop, as an earlier release sealed it, with these members changed.
pub fn sealed_session(changes: Value) -> Session {
    let session_key = sha256(key("transport").private_pem.as_bytes());
    let mut content = json!({
        "issuer": ISS, "upn": JANE, "stamp": "", "device": device_id(key("laptop")), "device_until": now() + 400 * DAY,
        "session_key": b64(&session_key), "kdf2": false, "signed_in": now() - DAY, "method": "pwd", "expires": now() + DAY,
    });
    content.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    Session { prt: format!("prt.{}", seal("realmgate broker prt", content.to_string().as_bytes())), key: session_key }
}
