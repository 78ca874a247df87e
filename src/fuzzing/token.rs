//! Tokens: the strict reader, the lenient one, and pasted text.
//!
//! An input is a mode byte and text. For a signed token its lines are the header and the claims, and then those
//! of an outer token, in which `$ACTOR` is the signed one.

use std::cell::RefCell;
use std::sync::Arc;

use http::HeaderValue;

use super::support::lines;
use super::world::{GATE, HOST, NOW, STRANGER, TRIAL_HOST, TRUSTED, decide, headers, message, sign};
use crate::validator::decision::{Decision, Verdict};
use crate::validator::explain::{ExplainRequest, Explanation, extract_token};
use crate::validator::policy::identity_fields::{FIELDS, FieldValue};
use crate::validator::token::actor::{NoCache, SignatureCache, SignedActor};
use crate::validator::token::unverified_claims::{ClaimNames, UnverifiedClaims};
use crate::validator::token::verify::VerifiedIdentity;

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let header = r#"{"typ":"JWT","alg":"RS256","x5t":"$X5T"}"#;
    let terms = r#""aud":"sp/sp.test@realm","nbf":"1799999990","exp":1800000600"#;
    let app = format!(r#"{{{terms},"iss":"issuer@realm","nameid":"app@realm","trustedfordelegation":"true"}}"#);
    let outer = |user: &str| {
        let claims = format!(r#"{{{terms},"iss":"app@realm","actortoken":"$ACTOR",{user}}}"#);
        format!("0{header}\n{app}\n{{\"typ\":\"JWT\",\"alg\":\"none\"}}\n{claims}")
    };
    let standard = r#""iss":"https://idp.test","aud":["api"],"exp":1800000600,"appid":"app""#;
    let sample = format!("{}.c2ln", message(r#"{"alg":"RS256"}"#, &app));
    let seeds = [
        format!("0{header}\n{app}"),
        outer(r#""nameid":"s-1-5-21-1","nii":"urn:office:idp:activedirectory""#),
        outer(r#""upn":"zoë@a.test","smtp":"z\u00e9@a.test","nii":"urn:office:idp:trusted:adfs""#),
        outer(r#""nid":"a\\ann","sip":"ann@a.test","identityprovider":"windows""#),
        format!(
            "0{header}\n{{{terms},\"iss\":\"issuer@realm\",\"actor\":\"app@realm\",\"upn\":\"ann\",\"appctx\":{{}}}}"
        ),
        format!("0{{\"alg\":\"RS256\",\"kid\":\"$X5T\"}}\n{{{standard},\"scp\":\"a b\",\"upn\":\"ann@a.test\"}}"),
        format!("0{{\"alg\":\"RS256\",\"typ\":\"at+jwt\"}}\n{{{standard},\"roles\":[\"a\",\"b c\"]}}"),
        format!("2{sample}"),
        format!("3curl -H 'Authorization: Bearer {sample}' \\\n> x"),
        format!("3{{\"access_token\":\"{sample}\"}}"),
    ];
    seeds.map(String::into_bytes).into()
}

pub(super) fn run(data: &[u8]) -> bool {
    let Some((mode, rest)) = data.split_first() else { return false };
    let text = String::from_utf8_lossy(rest);
    match mode % 4 {
        // Coverage does not reward good claims under a wrong key, so each permitted token is also forged.
        0 => signed(&text, true) && !signed(&text, false),
        1 => signed(&text, false),
        2 => {
            let headers = headers(&[("authorization", &[b"Bearer ", rest].concat())]);
            for host in [HOST, TRIAL_HOST] {
                assert_unproven(&decide(host.as_bytes(), b"/_api/web", &headers, &NoCache));
            }
            !UnverifiedClaims::read_header(&text, &ClaimNames::of(GATE.trust())).apps.is_empty()
        }
        _ => pasted(&text),
    }
}

fn assert_unproven(decision: &Decision) {
    assert!(!matches!(decision.verdict, Verdict::Permit(_)), "a permit without a good signature");
    assert!(
        decision.context.signed.is_none() && decision.context.identity.is_none(),
        "proven without a good signature"
    );
}

fn pasted(text: &str) -> bool {
    assert!(!extract_token(text).contains(char::is_whitespace), "white space in a token");
    let request = ExplainRequest {
        token: text,
        host: HOST,
        target: "/_api/web",
        method: "GET",
        client: [192, 0, 2, 1].into(),
        now: NOW,
    };
    let explanation = Explanation::of(&GATE, &request, &Default::default());
    assert!(!explanation.allowed, "allowed without a good signature");
    !explanation.tokens.is_empty()
}

fn signed(text: &str, is_trusted: bool) -> bool {
    let [header, claims, outer_header, outer_claims] = lines(text);
    let mut token = sign(if is_trusted { &TRUSTED } else { &STRANGER }, header, claims);
    if !outer_header.is_empty() {
        token = message(outer_header, &outer_claims.replacen("$ACTOR", &token, 2)) + ".";
    }
    let credential = format!("Bearer {token}");
    let cache = LastActor::default();
    let headers = headers(&[("authorization", credential.as_bytes())]);
    let [miss, hit] = [(); 2].map(|()| decide(HOST.as_bytes(), b"/_api/web", &headers, &cache));
    assert_eq!(outcome(&miss), outcome(&hit), "the cache changes the decision");
    if !is_trusted {
        assert_unproven(&miss);
        // A trial gives the lenient reader the malformed JSON that base64 hides from the fuzzer.
        assert_unproven(&decide(TRIAL_HOST.as_bytes(), b"/_api/web", &headers, &NoCache));
    }
    let Verdict::Permit(permit) = &miss.verdict else { return false };
    check_identity(permit.identity(), &credential);
    if token.starts_with("eyJ") {
        assert_eq!(extract_token(&format!("Authorization: {credential}\r\nHost: {HOST}")), token);
    }
    true
}

fn outcome(decision: &Decision) -> Result<Vec<Option<String>>, &'static str> {
    match &decision.verdict {
        Verdict::Permit(permit) => {
            let values = FIELDS.iter().map(|(field, ..)| field.value(permit.identity(), "realm"));
            Ok(values.map(|value| Some(value?.to_header().into())).collect())
        }
        Verdict::Reject(rejection) => Err(rejection.reason().code()),
        Verdict::Pass(_) => panic!("an endpoint is open without an identity"),
    }
}

fn check_identity(identity: &VerifiedIdentity, credential: &str) {
    for value in FIELDS.iter().filter_map(|(field, ..)| field.value(identity, "realm")) {
        let written = value.to_header();
        assert!(written.is_ascii() && HeaderValue::from_str(&written).is_ok(), "{written:?} is no header value");
        let decoded = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        match &value {
            FieldValue::Text(text) => assert_eq!(decoded(&written), *text),
            FieldValue::List(items) => assert_eq!(written.split(',').map(decoded).collect::<Vec<_>>(), *items),
        }
    }
    // Whatever the strict reader proves, the lenient one must see, or it would escape a trial's blocks.
    let actor = identity.actor();
    let claimed = UnverifiedClaims::read_header(credential, &ClaimNames::of(GATE.trust()));
    assert_ne!(actor.app(), "bad", "a blocked app has a permit");
    assert!(claimed.apps.iter().any(|app| app == actor.app()) || actor.app().contains('@'), "{claimed:?}");
    assert!(claimed.fingerprints.iter().any(|fingerprint| fingerprint == actor.fingerprint()), "{claimed:?}");
    for name in identity.user().into_iter().flat_map(|user| user.names()) {
        assert!(!name.eq_ignore_ascii_case("eve@a.test"), "a blocked user has a permit");
        assert!(claimed.users.iter().any(|user| user == name), "{name:?} is not in {claimed:?}");
    }
}

#[derive(Default)]
struct LastActor(RefCell<Option<(String, Arc<SignedActor>)>>);

impl SignatureCache for LastActor {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>> {
        self.0.borrow().clone().filter(|(cached, _)| cached == token).map(|(_, actor)| actor)
    }

    fn put(&self, token: &str, actor: &Arc<SignedActor>) {
        self.0.replace(Some((token.into(), actor.clone())));
    }
}
