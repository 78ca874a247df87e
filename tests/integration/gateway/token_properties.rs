//! Seeded properties of the token path.

use fastrand::Rng;
use realmgate::harness::Harness;

use crate::gateway::tokens::{decide, server_for_table, table};
use crate::support::*;

fn decider() -> (TestServer, Harness) {
    let server = server_for_table();
    let decider = Harness::load(&server.path("realmgate.toml")).unwrap();
    (server, decider)
}

#[test]
fn any_change_to_a_signed_byte_is_refused() {
    let (_server, decider) = decider();
    let mut rng = Rng::with_seed(1);
    let good = app_token();
    assert_eq!(decide(&decider, good.as_bytes(), now(), true), "200");
    let alphabet = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_.=+/";
    // The last character has spare bits, so every spelling of it is tried.
    let last = alphabet.iter().map(|byte| (good.len() - 1, *byte));
    let changes: Vec<_> = (0..good.len()).map(|at| (at, *rng.choice(alphabet).unwrap())).chain(last).collect();
    for (at, byte) in changes.into_iter().filter(|(at, byte)| good.as_bytes()[*at] != *byte) {
        let mut changed = good.clone().into_bytes();
        changed[at] = byte;
        let changed = String::from_utf8(changed).unwrap();
        for token in [outer(&changed).unsigned(), changed] {
            assert!(
                decide(&decider, token.as_bytes(), now(), true).starts_with("401"),
                "byte {at} as {}",
                byte as char
            );
        }
    }
}

#[test]
fn what_mint_makes_is_accepted_as_the_user_it_names() {
    let server = TestServer::serving(Config::default());
    let mut rng = Rng::with_seed(2);
    let letters: Vec<char> = "abcXYZ019\\@.\"'%|:;<{ é漢😀".chars().collect();
    for _ in 0..25 {
        let name = format!("u{}u", (0..rng.usize(..30)).map(|_| rng.choice(&letters).unwrap()).collect::<String>());
        let flag = rng.choice(["--user", "--upn", "--smtp", "--sip"]).unwrap();
        let lifetime = format!("{}s", rng.u32(60..9_000_000));
        let mut args =
            vec!["mint", "--key", "issuer.key", "--issuer", ISSUER, "--app", APP, "--realm", REALM, "--host", HOST];
        args.extend([flag, &name, "--lifetime", &lifetime]);
        args.extend(rng.bool().then_some(["--certificate", "issuer.cer"]).into_iter().flatten());
        assert_eq!(server.verdict(&api(server.run(&args).out.trim())), "200", "{args:?}");
        let seen = server.backend.last();
        assert_eq!(percent_encoding::percent_decode_str(seen.field("User").unwrap()).decode_utf8().unwrap(), name);
    }
}

#[test]
fn no_token_panics_and_none_passes_without_a_good_signature() {
    let (_server, decider) = decider();
    let mut rng = Rng::with_seed(3);
    let table = table();
    let forged = actor().header("x5t", &*key("issuer").x5t).signed_by(key("stranger"));
    let deep = (0..100).fold(json!(1), |inner, _| json!([inner]));
    let odd = [
        json!(null),
        json!(""),
        json!(1e308),
        json!(u64::MAX),
        json!(i64::MIN),
        json!("9".repeat(18)),
        json!("@"),
        json!("é@é/é"),
        deep,
        json!({"a": 1}),
    ];
    let claims = [
        "aud",
        "iss",
        "nbf",
        "exp",
        "nameid",
        "actor",
        "actortoken",
        "nii",
        "upn",
        "appctx",
        "scp",
        "roles",
        "trustedfordelegation",
    ];
    for _ in 0..3000 {
        let (jwt, is_outer) = if rng.bool() { (outer(&forged), true) } else { (actor(), false) };
        let jwt = (0..rng.usize(1..4))
            .fold(jwt, |jwt, _| jwt.with(rng.choice(claims).unwrap(), rng.choice(&odd).unwrap().clone()));
        let token = if is_outer { jwt.unsigned() } else { jwt.header("alg", "RS256").unsigned() + "AAAA" };
        assert!(decide(&decider, token.as_bytes(), now(), true).starts_with("401"), "{token}");
    }
    for _ in 0..300 {
        let jwt = actor().with(rng.choice(claims).unwrap(), rng.choice(&odd).unwrap().clone());
        let verdict = decide(&decider, jwt.signed().as_bytes(), rng.choice([0, now(), 253_402_300_799]).unwrap(), true);
        assert!(verdict == "200" || verdict.starts_with("401"), "{verdict}");
    }
    for _ in 0..3000 {
        let mut bytes = rng.choice(&table).unwrap().1.clone().into_bytes();
        let at = rng.usize(..bytes.len());
        let other = rng.usize(..bytes.len());
        match rng.u8(..3) {
            0 => bytes.truncate(at),
            1 => bytes[at] = rng.u8(128..),
            _ => drop(bytes.splice(at..at, bytes[other..].repeat(rng.usize(1..60)))),
        }
        assert!(!decide(&decider, &bytes, now(), true).starts_with('5'));
    }
}
