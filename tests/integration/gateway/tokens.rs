//! Every check on a token, each with a token that fails it alone, cold and cached.

use realmgate::harness::{Answer, Call, Harness};

use crate::support::*;

const OK: &str = "200";
const MALFORMED: &str = "401 malformed_token";

fn filetime(offset: i64) -> String {
    ((now() + offset + 11_644_473_600) * 10_000_000).to_string()
}

fn raw(header: &str, claims: &str) -> String {
    format!("{}.{}", b64(header), b64(claims))
}

fn with_member(jwt: &Jwt, member: &str) -> String {
    format!("{},{member}}}", jwt.claims.to_string().trim_end_matches('}'))
}

fn signed_user() -> Jwt {
    actor().with("nameid", SID).with("actor", at_realm(APP)).without("trustedfordelegation")
}

/// `good` is the actor of most outer tokens here, so the second pass finds it in the cache.
pub fn table() -> Vec<(&'static str, String, &'static str)> {
    let good = app_token();
    let stranger = key("stranger");
    let x5t = key("issuer").x5t.as_str();
    let user = || outer(&good);
    let around = |actor: Jwt| outer(&actor.signed()).unsigned();
    let parts: Vec<_> = good.split('.').collect();
    let none = r#"{"alg":"none"}"#;
    let self_issued = || actor().with("iss", at_realm("own")).with("nameid", at_realm("own"));
    vec![
        ("app-only", good.clone(), OK),
        ("a user", user().unsigned(), OK),
        (
            "numbers and a boolean",
            around(actor().with("nbf", now()).with("exp", now() + 99).with("trustedfordelegation", true)),
            OK,
        ),
        ("delegation as .NET prints it", around(actor().with("trustedfordelegation", "True")), OK),
        ("alg in lower case", actor().header("alg", "rs256").signed(), OK),
        ("no typ and no x5t", actor().header("typ", Value::Null).header("x5t", Value::Null).signed(), OK),
        ("padded x5t", actor().header("x5t", x5t.replace('-', "+").replace('_', "/") + "=").signed(), OK),
        ("a kid that means nothing", actor().header("kid", "mine").signed(), OK),
        ("a host in capitals, with a port", actor().with("aud", audience("SP.example.TEST:443")).signed(), OK),
        ("FILETIMEs", actor().with("nbf", filetime(-60)).with("exp", filetime(600)).signed(), OK),
        ("early within the skew", actor().with("nbf", now() + 200).signed(), OK),
        ("late within the skew", actor().with("exp", now() - 100).signed(), OK),
        ("actort", user().without("actortoken").with("actort", &*good).unsigned(), OK),
        ("nid", user().without("nameid").with("nid", "jane").unsigned(), OK),
        ("upn", user().without("nameid").with("upn", "jane").unsigned(), OK),
        ("smtp", user().without("nameid").with("smtp", "jane").unsigned(), OK),
        ("sip", user().without("nameid").with("sip", "jane").unsigned(), OK),
        ("a user signed by a token service", signed_user().signed(), OK),
        ("an issuer for itself", self_issued().signed_by(key("own")), OK),
        ("one part", "hello".into(), MALFORMED),
        ("two parts", user().unsigned().trim_end_matches('.').into(), MALFORMED),
        ("four parts", format!("{good}.AAAA"), MALFORMED),
        ("padding", format!("{good}=="), MALFORMED),
        ("a space inside", good.replacen('.', ". ", 1), MALFORMED),
        ("not ASCII", format!("{good}é"), MALFORMED),
        ("claims in an array", key("issuer").sign(&raw(r#"{"alg":"RS256"}"#, "[]")), MALFORMED),
        ("text after the claims", raw(none, &format!("{} x", user().claims)) + ".", MALFORMED),
        ("no alg", actor().header("alg", Value::Null).signed(), MALFORMED),
        ("another typ", actor().header("typ", "realmgate-assertion+jwt").signed(), MALFORMED),
        ("the typ of a standard token", actor().header("typ", "at+jwt").signed(), MALFORMED),
        ("crit", actor().header("crit", json!(["x"])).signed(), MALFORMED),
        ("an x5t that is a number", actor().header("x5t", 1).signed(), MALFORMED),
        ("no iss", actor().without("iss").signed(), MALFORMED),
        ("no aud", actor().without("aud").signed(), MALFORMED),
        ("aud in an array", actor().with("aud", json!([audience(HOST)])).signed(), MALFORMED),
        ("no nbf", actor().without("nbf").signed(), MALFORMED),
        ("no exp", actor().without("exp").signed(), MALFORMED),
        ("exp is a boolean", actor().with("exp", true).signed(), MALFORMED),
        ("no app", actor().without("nameid").signed(), MALFORMED),
        ("a space before the app's realm", actor().with("nameid", format!("{APP} @{REALM}")).signed(), MALFORMED),
        ("a repeated claim", raw(none, &with_member(&user(), r#""nameid":"root""#)) + ".", MALFORMED),
        ("a claim repeated by an escape", raw(none, &with_member(&user(), r#""name\u0069d":"root""#)) + ".", MALFORMED),
        ("a claim repeated in capitals", user().with("AUD", "x").unsigned(), MALFORMED),
        ("a user's name in capitals", user().with("UPN", "root").unsigned(), MALFORMED),
        ("an actor's name in capitals", actor().with("ActorToken", &*good).signed(), MALFORMED),
        ("too many claims", (0..130).fold(user(), |jwt, n| jwt.with(&format!("c{n}"), 1)).unsigned(), MALFORMED),
        ("both actor spellings", user().with("actort", &*good).unsigned(), MALFORMED),
        ("a signed wrapper", actor().with("actortoken", &*good).signed(), MALFORMED),
        ("a wrapper with a signature", user().unsigned() + parts[2], MALFORMED),
        ("two levels", outer(&user().unsigned()).unsigned(), MALFORMED),
        ("a signed user as the actor", around(signed_user()), MALFORMED),
        ("an outer token without iss", user().without("iss").unsigned(), MALFORMED),
        ("an outer token without aud", user().without("aud").unsigned(), MALFORMED),
        ("an outer token without nbf", user().without("nbf").unsigned(), MALFORMED),
        ("an outer token without exp", user().without("exp").unsigned(), MALFORMED),
        ("a user that is a number", user().with("nameid", 7).unsigned(), MALFORMED),
        ("a line break in the user", user().with("smtp", "a\r\nX-Admin: 1").unsigned(), MALFORMED),
        ("a space after the user", user().with("nameid", "admin\u{a0}").unsigned(), MALFORMED),
        ("unsigned alone", actor().unsigned(), "401 unsigned_token"),
        ("None", actor().header("alg", "None").unsigned(), "401 unsigned_token"),
        ("an unsigned actor", outer(&actor().unsigned()).unsigned(), "401 unsigned_token"),
        ("HS256", actor().header("alg", "HS256").signed(), "401 unsupported_algorithm"),
        ("RS512", actor().header("alg", "RS512").signed(), "401 unsupported_algorithm"),
        ("an unknown issuer", actor().with("iss", at_realm(OTHER_APP)).signed(), "401 unknown_issuer"),
        ("an unknown issuer and no exp", actor().with("iss", "x").without("exp").signed(), "401 unknown_issuer"),
        ("an issuer in capitals", actor().with("iss", at_realm(&ISSUER.to_uppercase())).signed(), "401 unknown_issuer"),
        (
            "an issuer in another realm",
            actor().with("iss", format!("{ISSUER}@{OTHER_REALM}")).signed(),
            "401 unknown_issuer",
        ),
        ("a stranger's key", actor().signed_by(stranger), "401 unknown_key"),
        ("another issuer's key", actor().signed_by(key("own")), "401 unknown_key"),
        ("an x5t that is none", actor().header("x5t", "").signed(), "401 unknown_key"),
        ("a stranger under our x5t", actor().header("x5t", x5t).signed_by(stranger), "401 bad_signature"),
        (
            "a stranger with no x5t",
            actor().header("x5t", Value::Null).header("x5c", json!([b64(&stranger.der)])).signed_by(stranger),
            "401 bad_signature",
        ),
        ("a forged actor", outer(&actor().header("x5t", x5t).signed_by(stranger)).unsigned(), "401 bad_signature"),
        (
            "changed claims",
            format!("{}.{}.{}", parts[0], b64(actor().with("x", 1).claims.to_string()), parts[2]),
            "401 bad_signature",
        ),
        ("no signature", format!("{}.{}.", parts[0], parts[1]), "401 bad_signature"),
        ("milliseconds", actor().with("exp", (now() + 600) * 1000).signed(), "401 bad_time"),
        ("a fraction", actor().with("nbf", now() as f64 + 0.5).signed(), "200"),
        ("a fraction in the outer token", user().with("exp", now() as f64 + 600.5).unsigned(), "200"),
        ("a fraction in the past", actor().with("exp", now() as f64 - 999.5).signed(), "401 expired"),
        ("a fraction in a string", actor().with("nbf", format!("{}.5", now())).signed(), "401 bad_time"),
        ("a negative time", actor().with("nbf", -1).signed(), "401 bad_time"),
        ("a date", user().with("exp", "2099-01-01").unsigned(), "401 bad_time"),
        ("expired", actor().with("exp", now() - 400).signed(), "401 expired"),
        ("an expired FILETIME", actor().with("exp", filetime(-400)).signed(), "401 expired"),
        ("an expired outer token", user().with("exp", now() - 400).unsigned(), "401 expired"),
        ("an expired actor", around(actor().with("exp", now() - 400)), "401 expired"),
        ("early", actor().with("nbf", now() + 900).signed(), "401 not_yet_valid"),
        ("an early outer token", user().with("nbf", now() + 900).unsigned(), "401 not_yet_valid"),
        ("an early actor", around(actor().with("nbf", now() + 900)), "401 not_yet_valid"),
        ("too long a life", self_issued().with("exp", now() + 2 * DAY).signed_by(key("own")), "401 lifetime_too_long"),
        ("another host", actor().with("aud", audience("b.example.test")).signed(), "401 wrong_audience"),
        ("a longer host", actor().with("aud", audience("sp.example.test.example.org")).signed(), "401 wrong_audience"),
        ("another principal", actor().with("aud", format!("{EXCHANGE}/{HOST}@{REALM}")).signed(), "401 wrong_audience"),
        (
            "another realm",
            actor().with("aud", format!("{SHAREPOINT}/{HOST}@{OTHER_REALM}")).signed(),
            "401 wrong_audience",
        ),
        (
            "a realm in capitals",
            actor().with("aud", format!("{SHAREPOINT}/{HOST}@{}", REALM.to_uppercase())).signed(),
            "401 wrong_audience",
        ),
        (
            "an app in another realm",
            actor().with("nameid", format!("{APP}@{OTHER_REALM}")).signed(),
            "401 app_not_trusted",
        ),
        ("an app with no realm", actor().with("nameid", APP).signed(), "401 app_not_trusted"),
        ("an app with two realms", actor().with("nameid", format!("{APP}@x@{REALM}")).signed(), "401 app_not_trusted"),
        (
            "an issuer for another app",
            self_issued().with("nameid", at_realm(APP)).signed_by(key("own")),
            "401 app_not_trusted",
        ),
        (
            "an outer token for another host",
            user().with("aud", audience("b.example.test")).unsigned(),
            "401 audience_mismatch",
        ),
        ("an outer token of another app", user().with("iss", at_realm(OTHER_APP)).unsigned(), "401 issuer_mismatch"),
        (
            "an outer iss in capitals",
            user().with("iss", at_realm(&APP.to_uppercase())).unsigned(),
            "401 issuer_mismatch",
        ),
        ("no delegation", around(actor().with("trustedfordelegation", "false")), "401 not_trusted_for_delegation"),
        (
            "delegation claimed outside",
            outer(&actor().without("trustedfordelegation").signed()).with("trustedfordelegation", "true").unsigned(),
            "401 not_trusted_for_delegation",
        ),
        (
            "a user signed by a plain issuer",
            self_issued().with("actor", at_realm("own")).signed_by(key("own")),
            "401 not_trusted_for_delegation",
        ),
        ("no user", user().without("nameid").unsigned(), "401 no_user"),
        ("an empty user", user().with("nameid", "").unsigned(), "401 no_user"),
        ("only msexchuid", user().without("nameid").with("msexchuid", "x").unsigned(), "401 no_user"),
        ("a signed user with no name", signed_user().without("nameid").signed(), "401 no_user"),
    ]
}

/// The configuration that `table` is for.
pub fn server_for_table() -> TestServer {
    let server = TestServer::new();
    server.write_key("own");
    let issuer = format!("id = '{ISSUER}'\ncertificates = 'issuer.cer'\napps = '*'\nsigns_users = true");
    server.configure(Config {
        issuer: &issuer,
        ..rest("[[issuer]]\nid = 'own'\ncertificates = 'own.cer'\nmax_lifetime = '1d'")
    });
    server
}

/// The real `decide` at a chosen moment.
pub fn decide(decider: &Harness, token: &[u8], now: i64, cached: bool) -> String {
    let value = http::HeaderValue::from_bytes(&[b"Bearer ", token].concat()).unwrap();
    let headers = &[(http::header::AUTHORIZATION, value)].into_iter().collect();
    match decider.decide(&Call {
        method: "GET",
        host: HOST,
        target: b"/_api/web",
        headers,
        client: [127, 0, 0, 1].into(),
        now,
        cached,
    }) {
        Answer::Permit | Answer::Pass => OK.into(),
        Answer::Reject(status, reason) => format!("{status} {reason}"),
    }
}

#[test]
fn each_token_gets_its_verdict_cold_and_cached() {
    let mut server = server_for_table();
    let table = table();
    let cold = Harness::load(&server.path("realmgate.toml")).unwrap();
    for (what, token, verdict) in &table {
        assert_eq!(decide(&cold, token.as_bytes(), now(), false), *verdict, "{what}, with no cache");
    }
    server.start();
    for (what, token, verdict) in table.iter().chain(&table) {
        assert_eq!(server.verdict(&api(token)), *verdict, "{what}");
    }
    assert!(server.metric("realmgate_signature_cache_lookups_total", &["hit"]) > 50.0);
    assert_eq!(server.records(table.len() * 2).len(), table.len() * 2, "one record for each request");
    assert_eq!(server.metric("realmgate_requests_total", &[HOST]), table.len() as f64 * 2.0);
}

#[test]
fn a_cached_token_lives_exactly_as_long_as_its_times_and_its_certificate() {
    let server = TestServer::new();
    let start = now();
    let brief = key("issuer").valid_between(start - 1000, start + 1000);
    server.write("issuer.cer", &brief.pem);
    server.configure(Config { top: "clock_skew = '10s'", ..Config::default() });
    let decider = Harness::load(&server.path("realmgate.toml")).unwrap();
    let token = |nbf, exp| actor().with("nbf", start + nbf).with("exp", start + exp).signed_by(&brief);
    let verdicts =
        |token: String, moments: [i64; 4]| moments.map(|at| decide(&decider, token.as_bytes(), start + at, true));
    assert_eq!(verdicts(token(0, 100), [-10, -11, 109, 110]), [OK, "401 not_yet_valid", OK, "401 expired"]);
    let ended = "401 certificate_expired";
    assert_eq!(verdicts(token(-5000, 5000), [-1000, -1001, 1000, 1001]), [OK, ended, OK, ended]);
}

#[test]
fn the_challenge_is_exact() {
    let issuers = format!(
        "[[issuer]]\nid = 'b@*'\ncertificates = 'issuer.cer'\n[[issuer]]\nid = 'c@{OTHER_REALM}'\ncertificates = 'issuer.cer'"
    );
    let server = TestServer::serving(rest(&issuers));
    let challenge = format!(
        r#"Bearer realm="{REALM}",client_id="{SHAREPOINT}",trusted_issuers="{ISSUER}@{REALM},b@*,c@{OTHER_REALM}""#
    );
    for asking in [
        get("/_api/web"),
        request("HEAD", "/sites/a").header("Authorization", "Bearer"),
        request("POST", "/_vti_bin/clientsvc").bearer("").body("x"),
        get("/").header("Authorization", "NTLM TlRMTVNTUAAB"),
    ] {
        let reply = server.call(&asking);
        assert_eq!(
            (reply.verdict().as_str(), reply.all("WWW-Authenticate")),
            ("401 no_token", vec![challenge.as_str()])
        );
    }
    assert_eq!(server.call(&api("x")).get("WWW-Authenticate").unwrap(), challenge + r#",error="invalid_token""#);
    let foreign = |realm: &str| actor().with("iss", format!("c@{realm}")).with("nameid", format!("c@{realm}")).signed();
    assert_eq!(server.verdict(&api(&foreign(OTHER_REALM))), OK);
    assert_eq!(server.backend.last().field("Realm"), Some(OTHER_REALM));
    assert_eq!(server.verdict(&api(&foreign(REALM))), "401 unknown_issuer");
    let starred = |realm: &str| actor().with("iss", format!("b@{realm}")).with("nameid", format!("b@{realm}")).signed();
    assert_eq!(
        [REALM, OTHER_REALM, "*"].map(|realm| server.verdict(&api(&starred(realm)))),
        [OK, "401 unknown_issuer", "401 unknown_issuer"]
    );
}

#[test]
fn a_refusal_says_why_and_not_what_was_expected() {
    let server = TestServer::serving(Config::default());
    let reply = server.call(&api(&actor().with("exp", now() - 900).signed()));
    let text = "Invalid JWT token. The token is expired.";
    assert_eq!(
        reply.json(),
        json!({"error_description": text, "error": {"code": "expired", "message": {"lang": "en-US", "value": text}}})
    );
    assert_eq!(reply.get("x-ms-diagnostics").unwrap(), format!(r#"3000002;reason="{text}";category="invalid_client""#));
    assert_eq!(reply.get("SPRequestGuid"), reply.get("request-id"));
    assert_eq!(server.records(1)[0]["request_id"], reply.get("request-id").unwrap());
    for (token, code) in [
        (actor().with("aud", audience("b")).signed(), "3000003;"),
        (actor().signed_by(key("stranger")), "3000006;"),
        ("x".into(), "3001000;"),
    ] {
        let reply = server.call(&api(&token));
        let told = reply.text() + reply.get("x-ms-diagnostics").unwrap();
        assert!(told.contains(code) && !told.contains(HOST) && !told.contains(&key("issuer").thumbprint), "{told}");
    }
}

#[test]
fn each_principal_has_its_audience_paths_and_dialect() {
    for (name, principal) in
        [("exchange", EXCHANGE), ("lync", "00000004-0000-0ff1-ce00-000000000000"), (OTHER_APP, OTHER_APP)]
    {
        let server = TestServer::serving(site(&format!("principal = '{name}'")));
        let token = actor().with("aud", format!("{principal}/{HOST}@{REALM}")).signed();
        assert_eq!(server.verdict(&get("/ews/exchange.asmx").bearer(&token)), OK);
        let refused = server.call(&api(&app_token()));
        assert_eq!(refused.verdict(), "401 wrong_audience");
        assert!(refused.get("WWW-Authenticate").unwrap().contains(&format!("client_id=\"{principal}\"")));
        let diagnostics = refused.get("x-ms-diagnostics").unwrap();
        assert_eq!(diagnostics.starts_with("2000003;") && diagnostics.contains(";error_category="), name == "exchange");
    }
}

#[test]
fn a_token_opens_only_the_four_endpoints_of_sharepoint() {
    let server = TestServer::serving(Config::default());
    let token = app_token();
    for path in [
        "/_api",
        "/a.b/c/_API/web",
        "/_vti_bin/Client.svc/ProcessQuery",
        "/a/_vti_bin/ListData.svc/T",
        "/_vti_bin/sites.asmx",
    ] {
        assert_eq!(server.verdict(&get(path).bearer(&token)), OK, "{path}");
    }
    for path in [
        "/",
        "/_apiary",
        "/a.aspx/_api/web",
        "/_layouts/15/_api",
        "/a?/_api/",
        "/_vti_bin/owssvr.dll",
        "/_vti_bin/a/client.svc",
        "/client.svc",
    ] {
        assert_eq!(server.verdict(&get(path).bearer(&token)), "403 path_not_allowed", "{path}");
    }
}

#[test]
fn host_alone_picks_the_site_and_the_token_must_name_it() {
    let mut server = TestServer::new();
    let second = Backend::start();
    let sites = format!(
        "hosts = ['{HOST}', '*.apps.example.test']\n[[site]]\nhosts = ['{HOST}:8443', 'admin.apps.example.test:444']\nbackend = '{}'",
        second.url
    );
    server.serve(site(&sites));
    let ask = |host: &str, aud: &str| server.verdict(&api(&actor().with("aud", audience(aud)).signed()).host(host));
    for (host, aud, verdict) in [
        ("SP.example.test:81", HOST, OK),
        ("a-1.apps.example.test", "a-1.apps.example.test", OK),
        ("a-1.apps.example.test", "a-2.apps.example.test", "401 wrong_audience"),
        ("a-1.apps.example.test", HOST, "401 wrong_audience"),
        (HOST, "sp.example.test:8443", "401 wrong_audience"),
        ("sp.example.test:8443", HOST, "401 wrong_audience"),
        ("b.a-1.apps.example.test", "b.a-1.apps.example.test", "421 unknown_host"),
        ("a_1.apps.example.test", "a_1.apps.example.test", "421 unknown_host"),
        ("apps.example.test", "apps.example.test", "421 unknown_host"),
        ("admin.apps.example.test", "admin.apps.example.test", "421 unknown_host"),
        ("sp.example.test:x", HOST, "400 bad_request"),
    ] {
        assert_eq!(ask(host, aud), verdict, "{host} with a token for {aud}");
    }
    assert_eq!((ask("sp.example.test:8443", "sp.example.test:8443").as_str(), second.count()), (OK, 1));
    assert_eq!(
        server.verdict(&api(&app_token()).host("b.example.test").header("X-Forwarded-Host", HOST)),
        "421 unknown_host"
    );
    assert_eq!(server.verdict(&api(&app_token()).bearer(&app_token())), "400 bad_request");
}

#[test]
fn the_cache_stays_within_its_bytes() {
    let server = TestServer::new();
    server.configure(Config::default());
    let decider = Harness::load(&server.path("realmgate.toml")).unwrap();
    let bulk = actor().with("bulk", "x".repeat(23_000));
    for index in 0..600 {
        assert_eq!(decide(&decider, bulk.clone().with("number", index).signed().as_bytes(), now(), true), OK);
    }
    assert!((30 << 20..=32 << 20).contains(&decider.cache_bytes()), "{}", decider.cache_bytes());
}
