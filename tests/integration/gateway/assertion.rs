//! `identity = "assertion"`.

use crate::outbound::support::*;

const ASSERTS: &str = "identity = ['headers', 'assertion']";

fn assertion(server: &TestServer, request: &Message) -> String {
    assert_eq!(server.verdict(request), "200");
    assert_eq!(server.backend.last().all("X-Realmgate-Assertion").len(), 1);
    server.backend.last().field("Assertion").unwrap().into()
}

fn kids(server: &TestServer) -> Vec<String> {
    let set = server.admin("/jwks.json").json();
    set["keys"].as_array().unwrap().iter().map(|key| key["kid"].as_str().unwrap().into()).collect()
}

#[test]
fn it_states_the_fields_for_five_minutes_and_is_reused() {
    let server = proving("identity = 'assertion'", "");
    let start = now();
    let sent = api(&user_token("EX\\Zoë")).header("X-Realmgate-Assertion", "forged");
    let first = assertion(&server, &sent);
    let claims = signed_by("me", &first);
    let x5t = &key("me").x5t;
    let iat = claims["iat"].as_i64().unwrap();
    assert!((start..=now()).contains(&iat));
    assert_eq!(
        token_part(&first, 0),
        json!({"typ": "realmgate-assertion+jwt", "alg": "RS256", "kid": x5t, "x5t": x5t})
    );
    let expected = json!({
        "iss": "realmgate", "aud": HOST, "iat": iat, "exp": iat + 300, "app": APP, "issuer": ISSUER, "realm": REALM,
        "user": "EX\\Zoë", "nii": AD, "login": "i:0#.w|ex\\zoë",
    });
    assert_eq!(claims, expected);
    assert_eq!((server.backend.last().field("User"), server.backend.last().get("Authorization")), (None, None));
    next_second();
    assert_eq!(assertion(&server, &sent), first);
}

#[test]
fn identities_that_differ_in_any_way_never_share_one() {
    let server = proving(&format!("{ASSERTS}\nhosts = '*.example.test'"), "");
    let user = || outer(&app_token());
    let mut tokens = vec![app_token(), actor().with("nameid", at_realm(OTHER_APP)).signed(), user().unsigned()];
    for claim in ["nameid", "upn", "smtp", "sip", "msexchuid", "nii", "identityprovider"] {
        tokens.extend(["ab", "AB"].map(|value| user().with(claim, value).unsigned()));
    }
    tokens.extend([("a", "bc"), ("ab", "c")].map(|(upn, smtp)| user().with("upn", upn).with("smtp", smtp).unsigned()));
    tokens.extend(["x", "y"].map(|nid| user().without("nameid").with("nid", nid).unsigned()));
    tokens.extend(["scp", "appctx"].map(|claim| outer(&actor().with(claim, "{}").signed()).unsigned()));
    let names = "app issuer realm user upn smtp sip nii idp msexchuid login appctx scopes";
    for token in tokens.iter().chain(&tokens) {
        let claims = token_part(&assertion(&server, &api(token)), 1);
        let seen = server.backend.last();
        names.split(' ').for_each(|name| assert_eq!(claims[name].as_str(), seen.field(name), "{name} in {claims}"));
    }
    for host in ["a.example.test", "a.example.test:81"] {
        let sent = api(&actor().with("aud", audience(host)).signed()).host(host);
        assert_eq!(token_part(&assertion(&server, &sent), 1)["aud"], host);
    }
}

#[test]
fn a_rollover_publishes_each_key_before_and_after_its_use() {
    let server = proving(ASSERTS, "");
    server.write_key("next");
    for (current, publish, listed) in [
        ("me", "['next.cer', 'me.cer', 'next.cer']", &["me", "next"][..]),
        ("next", "'me.cer'", &["next", "me"]),
        ("next", "[]", &["next"]),
    ] {
        let site = format!("{ASSERTS}\nsigner = 'me'");
        let rest = signer(current) + "publish = " + publish;
        server.reload(Config { site: &site, rest: &rest, ..Config::default() });
        assert_eq!(kids(&server), listed.iter().map(|name| &*key(name).x5t).collect::<Vec<_>>());
        assert_eq!(signed_by(current, &assertion(&server, &api(&app_token())))["app"], APP);
        let document = server.admin("/signers/me/metadata/json/1").json();
        let published = document["keys"].as_array().unwrap().iter().map(|key| key["keyValue"]["value"].clone());
        assert!(published.eq(listed.iter().map(|name| json!(base64(&key(name).der)))), "{document}");
    }
}

#[test]
fn replaced_key_files_apply_without_a_signal() {
    let server = proving(ASSERTS, "");
    let sent = api(&app_token());
    assertion(&server, &sent);
    server.write("me.key", &key("next").private_pem);
    server.write("me.cer", &key("next").pem);
    eventually(|| kids(&server), [&*key("next").x5t]);
    assert_eq!(signed_by("next", &assertion(&server, &sent))["app"], APP);
}

#[test]
fn forward_auth_returns_it() {
    let server = proving(ASSERTS, "[forward_auth]\nlisten = 'http://127.0.0.1:0'");
    let ask = |token: &str| {
        let about = get("/").host("auth").header("X-Forwarded-Host", HOST).header("X-Forwarded-Uri", "/_api/web");
        call(server.ports("forward_auth")[0], &about.header("X-Forwarded-Method", "GET").bearer(token))
    };
    let claims = signed_by("me", ask(&user_token(JANE)).field("Assertion").unwrap());
    assert_eq!([&claims["user"], &claims["aud"]], [JANE, HOST]);
    assert_eq!(ask("forged").field("Assertion"), None);
}

#[test]
fn it_is_no_token_even_where_its_key_is_trusted() {
    let server = proving(ASSERTS, "[[issuer]]\nid = 'realmgate'\ncertificates = 'me.cer'\napps = '*'");
    let issued = assertion(&server, &api(&user_token(JANE)));
    let dressed = actor().header("typ", "realmgate-assertion+jwt").signed();
    for token in [outer(&issued).unsigned(), issued, dressed] {
        assert_eq!(server.verdict(&api(&token)), "401 malformed_token");
    }
}

#[test]
fn the_documented_lines_verify_it_with_pyjwt() {
    let server = proving(ASSERTS, "");
    let page = std::fs::read_to_string(project("docs/identity.md")).unwrap();
    let lines = page.split("```python\n").nth(1).unwrap().split("```").next().unwrap();
    let lines = lines.replace(":9090", &format!(":{}", server.ports("admin")[0]));
    let verify = |token: &str| {
        run(tool("python").args(["-c", &format!("{lines}\nprint(caller(input())['user'])")]), &format!("{token}\n"))
    };
    let good = assertion(&server, &api(&user_token(JANE)));
    let output = verify(&good);
    assert_eq!(output.out.trim(), JANE, "{output:?}");
    let mut parts: Vec<_> = good.split('.').map(String::from).collect();
    parts[1] = b64(token_part(&good, 1).to_string().replace("jane", "boss"));
    assert!(verify(&parts.join(".")).err.contains("InvalidSignatureError"));
}
