//! Each common mistake is named, in the same words by the audit log and by `explain`.

use super::*;

#[test]
fn each_likely_mistake_is_named() {
    let mut server = TestServer::new();
    let issuer_key = key("issuer");
    let second = server.write_key("second");
    let more = format!(
        "[[issuer]]\nid = 'second@{OTHER_REALM}'\ncertificates = 'second.cer'\n[[issuer]]\nid = 'third'\ncertificates = 'issuer.cer'\nsites = 'port.example.test:8443'\n[[site]]\nhosts = 'port.example.test:8443'\nbackend = '{}'",
        server.backend.url
    );
    server.serve(rest(&more));
    let claim = |name, value: &str| actor().with(name, value).signed();
    let x5t = |value: &str| actor().header("x5t", value).signed();
    let shifted =
        |hours: i64| actor().with("nbf", now() + hours * 3600).with("exp", now() + hours * 3600 + 600).signed();
    let wrapped = |name, value: &str| outer(&app_token()).with(name, value).unsigned();
    let swapped = actor().with("iss", at_realm(APP)).with("nameid", at_realm(ISSUER));
    let graph = || actor().with("iss", "https://sts.windows.net/t/");
    let cases = [
        (claim("iss", &at_realm(&ISSUER.to_uppercase())), "unknown_issuer", "letter case"),
        (claim("iss", &format!("{ISSUER}@{}", REALM.to_uppercase())), "unknown_issuer", "letter case"),
        (claim("iss", &at_realm(&format!("{{{ISSUER}}}"))), "unknown_issuer", "braces"),
        (claim("iss", ISSUER), "unknown_issuer", "realm is missing"),
        (claim("iss", &format!("{ISSUER}@{OTHER_REALM}")), "unknown_issuer", &format!("must use realm {REALM}")),
        (claim("iss", &at_realm("second")), "unknown_issuer", &format!("must use realm {OTHER_REALM}")),
        (claim("iss", &at_realm("third")), "unknown_issuer", "`sites`"),
        (swapped.signed(), "unknown_issuer", "swapped"),
        (actor().with("iss", at_realm(APP)).signed_by(second), "unknown_issuer", "another issuer, second"),
        (graph().with("aud", "https://graph.microsoft.com/").signed(), "unknown_issuer", "Microsoft Graph"),
        (graph().with("aud", json!(["00000003-0000-0000-c000-000000000000"])).signed(), "unknown_issuer", "Graph"),
        (graph().signed(), "unknown_issuer", "`discovery`"),
        (actor().signed_by(second), "unknown_key", "another issuer, second"),
        (x5t(&second.thumbprint), "unknown_key", "another issuer, second"),
        (x5t(&issuer_key.thumbprint), "unknown_key", "written in hex"),
        (x5t(&issuer_key.thumbprint.to_lowercase()), "unknown_key", "written in hex"),
        (x5t(&b64(&issuer_key.thumbprint)), "unknown_key", "written in hex"),
        (x5t(&issuer_key.x5t[..20]), "unknown_key", "truncated"),
        (x5t(&issuer_key.x5t[..26]), "unknown_key", "truncated"),
        (x5t(&issuer_key.thumbprint[..38]), "unknown_key", "truncated"),
        (x5t(&b64([7; 32])), "unknown_key", "not SHA-256"),
        (x5t(&b64([7; 20])), "unknown_key", "Add that certificate"),
        (claim("aud", &audience(HOST).to_uppercase()), "wrong_audience", "letter case"),
        (claim("aud", &audience(HOST).replace(REALM, OTHER_REALM)), "wrong_audience", "an old one"),
        (claim("aud", &format!("{SHAREPOINT}/{HOST}")), "wrong_audience", "realm is missing"),
        (claim("aud", &at_realm(SHAREPOINT)), "wrong_audience", "host is missing"),
        (claim("aud", &audience(&format!("https://{HOST}"))), "wrong_audience", "bare host"),
        (claim("aud", &audience(HOST).replace(SHAREPOINT, EXCHANGE)), "wrong_audience", "Exchange's"),
        (claim("aud", "https://graph.microsoft.us"), "wrong_audience", "Microsoft Graph"),
        (claim("nameid", &at_realm(APP).to_uppercase()), "app_not_trusted", "letter case"),
        (wrapped("iss", &at_realm(ISSUER)), "issuer_mismatch", "where the client id belongs"),
        (wrapped("iss", &at_realm(&APP.to_uppercase())), "issuer_mismatch", "letter case"),
        (wrapped("iss", APP), "issuer_mismatch", "realm is missing"),
        (actor().with("exp", now() * 1000).signed(), "bad_time", "milliseconds"),
        (wrapped("nbf", &format!("{}.5", now() * 1000)), "bad_time", "milliseconds"),
        (shifted(2), "not_yet_valid", "2 whole hour(s) ahead"),
        (shifted(-5), "expired", "5 whole hour(s) behind"),
        (app_token() + "==", "malformed_token", "padding"),
        (outer(&(app_token() + "==")).unsigned(), "malformed_token", "padding"),
    ];
    for (count, (token, reason, words)) in cases.iter().enumerate() {
        assert_eq!(server.verdict(&api(token)), format!("401 {reason}"), "{words}");
        let record = &server.records(count + 1)[count];
        has(record["hint"].as_str().unwrap(), &[words]);
        has(&explain(&server, &[], token).out, &[reason, words]);
    }

    let url = "https://port.example.test:8443/_api/web";
    let at_port = |host| server.run(&["explain", "--url", url, &claim("aud", &audience(host))]).out;
    has(&at_port("port.example.test"), &["port is missing", ":8443"]);
    has(&at_port("port.example.test:444"), &["not this site's"]);
}
