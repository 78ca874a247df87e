//! In a trial the backend may believe what we cannot read, so a block holds in every spelling.

use super::TRIAL;
use crate::support::*;

/// Each credential passes until the block is there, and not after.
#[track_caller]
fn assert_blocks(block: impl Fn(&TestServer) -> String, credentials: &[String]) {
    let mut server = TestServer::new();
    server.write_key("leaked");
    let issuer = format!("id = '{ISSUER}'\ncertificates = ['issuer.cer', 'leaked.cer']\napps = ['*']");
    let routes = format!("{TRIAL}\n[[site.route]]\npath = '/open'\naccess = 'public'");
    let config = Config { issuer: &issuer, ..site(&routes) };
    server.serve(config);
    let all_get = |verdict: &str| {
        for (index, credential) in credentials.iter().enumerate() {
            for target in ["/_api/web", "/open", "/a;b.docx"] {
                let request = get(target).header("Authorization", credential);
                assert_eq!(server.verdict(&request), verdict, "{target} with number {index}: {credential}");
            }
        }
    };
    all_get("200");
    server.reload(Config { rest: &format!("[block]\n{}", block(&server)), ..config });
    all_get("401 blocked");
    let innocent = actor().with("nameid", at_realm(OTHER_APP));
    for token in [innocent.signed(), outer(&innocent.signed_by(key("stranger"))).with("iss", "x").unsigned()] {
        assert_eq!(server.verdict(&api(&token)), "200");
    }
}

/// The same token in every form that some server might take.
fn spellings(token: &str) -> Vec<String> {
    let parts = |edit: &dyn Fn(&str) -> String| token.split('.').map(edit).collect::<Vec<_>>().join(".");
    let padded = |pad: &str| parts(&|part| format!("{part}{}", pad.repeat((4 - part.len() % 4) % 4)));
    // The last letter's spare bits change no byte.
    let spare_bits = parts(&|part| match part.as_bytes().split_last() {
        Some((last, rest)) if part.len() % 4 != 0 => {
            format!("{}{}", String::from_utf8_lossy(rest), char::from(last + 1))
        }
        _ => part.into(),
    });
    let tokens = [
        token.into(),
        padded("="),
        padded("%3D"),
        spare_bits,
        token.replace('-', "+").replace('_', "/"),
        token.replace('.', "%2E"),
        token.replace('.', ".."),
        parts(&|part| part.split_at_checked(5).map_or(part.into(), |(start, end)| format!("{start} {end}"))),
        parts(&|part| format!("{part}!")),
        format!("{token}.more"),
        format!("\"{token}\""),
        format!("junk, Bearer {token}"),
    ];
    let wrapped = ["#", "Bearer#", "Bearer:#", "NTLM abc, Bearer #", "Other token=#", "Negotiate #"];
    tokens.iter().map(|token| format!("Bearer {token}")).chain(wrapped.map(|form| form.replace('#', token))).collect()
}

fn with_claims(json: impl AsRef<[u8]>) -> String {
    format!("Bearer {}.{}.", b64(r#"{"alg":"none"}"#), b64(json))
}

fn bearer(token: String) -> String {
    format!("Bearer {token}")
}

/// The same claim in every dialect of JSON.
fn dialects(name: &str, value: &str) -> Vec<String> {
    let escaped: String = value.chars().map(|c| format!("\\u{:04x}", u32::from(c))).collect();
    let texts = [
        r#"{"$":"~"}"#.to_string(),
        r#"{"$":"other","$":"~","$":"other"}"#.into(),
        "{'$':'~'}".into(),
        "{$ : '~',}".into(),
        r#"{"$":[1,"other","~"]}"#.into(),
        "{/* \" */ \"$\" // '\n : \"~\"}".into(),
        "\u{feff}{\"a\":\"\\ud800\\q\n\",\"b\":NaN,\"$\":\" ~ \"".into(),
        format!(r#"{{"a":{}{},"$":"{escaped}"}}"#, "[".repeat(200), "]".repeat(200)),
    ];
    let mut all: Vec<_> = texts.iter().map(|text| with_claims(text.replace('$', name).replace('~', value))).collect();
    let shouted = json!({name.to_uppercase(): value.to_uppercase()}).to_string();
    all.push(with_claims(shouted.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()));
    all.push(format!("Bearer ?.{}.", b64(shouted)));
    all
}

#[test]
fn an_app_is_blocked_by_any_claim_that_could_name_it() {
    let stranger = |jwt: Jwt| jwt.signed_by(key("stranger"));
    let mut all = [spellings(&app_token()), dialects("nameid", &at_realm(APP))].concat();
    for name in [format!("{{{APP}}}"), APP.replace('-', ""), format!("{APP}/host")] {
        all.push(bearer(stranger(actor().with("nameid", at_realm(&name)))));
    }
    for decoy in ["appid", "actor", "actortoken"] {
        all.push(bearer(stranger(actor().with(decoy, "decoy"))));
    }
    all.push(bearer(outer("unreadable").unsigned()));
    all.push(bearer((0..4).fold(stranger(actor()), |inner, _| Jwt::new(json!({"actort": inner})).unsigned())));
    assert_blocks(|_| format!("apps = '{APP}'"), &all);
}

#[test]
fn a_user_is_blocked_by_any_claim_that_could_name_them() {
    let mut all = [spellings(&user_token("Jane@example.test")), dialects("upn", "jane@example.test")].concat();
    for claim in ["nameid", "nid", "upn", "smtp", "sip", "msexchuid"] {
        all.push(bearer(outer("").without("actortoken").with(claim, "ｊane@example.test").unsigned()));
    }
    all.push(with_claims(r#"{"nameid":"EX\kim"}"#));
    assert_blocks(|_| r"users = ['jane@example.test', 'ex\kim']".into(), &all);
}

#[test]
fn a_key_is_blocked_by_its_name_or_by_its_signature() {
    let leaked = key("leaked");
    let unnamed = actor().header("x5t", Value::Null).signed_by(leaked);
    let mut all = spellings(&unnamed);
    let (message, _) = unnamed.rsplit_once('.').unwrap();
    all.extend(
        [
            leaked.sign(&format!("{message}==")),
            actor().header("x5t", &*key("issuer").x5t).signed_by(leaked),
            actor().header("x5t", Value::Null).with("iss", "unknown").signed_by(leaked),
            outer(&unnamed).without("exp").unsigned(),
            actor().header("x5t", format!("{}=", leaked.x5t)).with("actortoken", "decoy").signed(),
            actor().header("kid", &*leaked.thumbprint).signed_by(key("stranger")),
        ]
        .map(bearer),
    );
    assert_blocks(|_| format!("keys = '{}'", leaked.thumbprint), &all);
}

#[test]
fn a_token_is_blocked_by_the_fingerprint_in_the_log() {
    let token = app_token();
    let mut all = spellings(&token);
    all.extend(spellings(&outer(&token).unsigned()));
    assert_blocks(|server| format!("tokens = {}", server.records(1)[0]["token"]), &all);
}

#[test]
fn a_heap_of_signatures_is_refused_and_not_checked() {
    let block = format!("[block]\nkeys = '{}'", key("issuer").thumbprint);
    let server = TestServer::serving(Config { rest: &block, ..site(TRIAL) });
    let tokens: Vec<_> = (0..12).map(|index| actor().with("n", index).signed_by(key("stranger"))).collect();
    assert_eq!(server.verdict(&api(&tokens[0])), "200");
    assert_eq!(server.verdict(&api(&tokens.join(" "))), "400 bad_request");
}
