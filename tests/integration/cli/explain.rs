use crate::admin::support::*;
use crate::support::*;

#[test]
fn shows_the_token_each_check_and_the_verdict() {
    let server = configured(Config::default());
    let inner = app_token();
    let good = explain(&server, &[], &outer(&inner).unsigned());
    assert_eq!((good.code, &*good.err), (0, ""));
    has(&good.out, &["The outer token", "The actor token", SID, "signature", "delegation", "Allowed", "i:0).w|"]);
    assert!(!good.out.contains(&inner[inner.len() - 30..]), "an explanation can be shared");

    let wrong = actor().with("aud", audience("old.example.test")).signed();
    let bad = explain(&server, &[], &wrong);
    assert_eq!(bad.code, 1);
    has(
        &bad.out,
        &["FAIL", &format!("expected  {}", audience(HOST)), "Refused: 401 wrong_audience", "ask for a token"],
    );
    let report = parsed(&explain(&server, &["--json"], &wrong));
    let last = rows(&report["checks"]).last().unwrap();
    assert_eq!(
        *last,
        json!({"check": "audience", "passed": false, "found": audience("old.example.test"), "expected": audience(HOST)})
    );
}

#[test]
fn takes_what_people_paste() {
    let server = configured(Config::default());
    for token in [app_token(), user_token("jane")] {
        let lines: Vec<_> = token.as_bytes().chunks(60).map(|line| str::from_utf8(line).unwrap()).collect();
        for pasted in [
            format!("  {token}\r\n\r\n"),
            format!("\u{feff}{token}\u{200b}"),
            format!("\"{token}\""),
            format!("'{token}',"),
            format!("“Bearer {token}”"),
            format!("<{token}>"),
            format!("bearer\u{a0}{token}"),
            format!("Bearer%20{token}"),
            format!("Authorization: {token}"),
            format!("authorization:Bearer\n  {token}"),
            format!("Authorization: Bearer \"{token}\""),
            format!("POST /_api/web HTTP/1.1\r\nAuthorization: Bearer {token}\r\nHost:x\r\n\r\nbody"),
            format!("POST /_api/web HTTP/1.1\r\nAuthorization: Bearer {token}\r\n\r\nbody"),
            format!("< WWW-Authenticate: Bearer realm=\"r\"\n> Authorization: Bearer {token}\n> Accept: */*\n"),
            format!("curl -H 'Accept: */*' \\\n  -H \"Authorization: Bearer {token}\" {URL}"),
            format!("GET /_api/web Authorization: Bearer {token} Accept: */*"),
            format!("@{{ Authorization = \"Bearer {token}\" }}"),
            format!("$token = '{token}'"),
            format!("export TOKEN={token}"),
            format!("Token: {token}\n\nBest regards"),
            format!("access_token={token}&token_type=Bearer"),
            json!({"token_type": "Bearer", "access_token": token}).to_string(),
            json!({"headers": {"Authorization": format!("Bearer {token}")}}).to_string(),
            json!(format!("Authorization: Bearer {token}\r\nHost: x")).to_string(),
            format!("```\n{token}\n```"),
            lines.join("\r\n    "),
            lines.join("\\\n"),
            lines.join(" "),
            format!("curl ^\"{URL}^\" ^\n  -H ^\"Authorization: Bearer {token}^\""),
            format!("<td>{token}</td>"),
            lines.join("\r\n\r\n"),
            format!("Here is my token {token} please have a look"),
            format!("The bearer token is ({token}), and it fails."),
            format!("Hello,\n\nthe authorization fails with\n\n{}\nThanks\nJane", lines.join("\n\n")),
            format!("> Bearer {}", lines.join("\n> ")),
        ] {
            let output = explain(&server, &["--json"], &pasted);
            assert_eq!((output.code, &parsed(&output)["reason"]), (0, &Value::Null), "{pasted:?}");
        }
    }
    assert_eq!(server.run(&["explain", "--url", URL, "Authorization:", "Bearer", &app_token()]).code, 0);
}

#[test]
fn a_curl_command_gives_the_url_the_host_and_the_method() {
    let server = configured(site("[[site.route]]\npath = '/_api/lists'\nmethods = 'GET'"));
    let reason = |options: &str| {
        let curl =
            format!("curl {options} -H 'Authorization: Bearer {}' 'http://127.0.0.1:8080/_api/lists?a=1'", app_token());
        parsed(&run(&mut server.command(&["explain", "--json", "-"]), &curl))["reason"].clone()
    };
    let host = format!("-H 'Host: {HOST}'");
    assert_eq!(
        [&host, "-s", &format!("{host} -X DELETE")].map(reason),
        [Value::Null, json!("unknown_host"), json!("method_not_allowed")]
    );
    assert_eq!(reason(&format!("{host} -H 'X-HTTP-Method: DELETE'")), "method_not_allowed");
    let output = server.run(&["explain", &app_token()]);
    assert!(output.code == 2 && output.err.contains("--url"), "{output:?}");
}

#[test]
fn does_not_fix_what_the_gateway_would_refuse() {
    let server = configured(Config::default());
    let token = app_token();
    for (pasted, reason) in [
        (String::new(), "no_token"),
        ("Authorization: Bearer".into(), "no_token"),
        ("Authorization: NTLM TlRMTVNTUAABAAAA".into(), "no_token"),
        (format!("Bearer Bearer {token}"), "malformed_token"),
        (format!("{token}=="), "malformed_token"),
        (format!("{token}.x"), "malformed_token"),
        (user_token("jane").trim_end_matches('.').into(), "malformed_token"),
        ("ü\0.😀".into(), "malformed_token"),
        ("a".repeat(200_000), "too_large"),
    ] {
        let output = explain(&server, &["--json"], &pasted);
        assert_eq!((output.code, &parsed(&output)["reason"]), (1, &json!(reason)), "{pasted:.80}");
    }
}

#[test]
fn replays_a_past_moment() {
    let server = configured(Config::default());
    let then = now() - 3 * DAY;
    let token = actor().with("nbf", then).with("exp", then + 600).signed();
    let reason = |at: &str| parsed(&explain(&server, &["--json", "--at", at], &token))["reason"].clone();
    let moment = jiff::Timestamp::from_second(then).unwrap();
    let in_berlin = moment.display_with_offset(jiff::tz::offset(2)).to_string();
    for at in [then.to_string(), moment.to_string(), moment.to_string().replace('Z', ".123Z"), in_berlin] {
        assert_eq!(reason(&at), Value::Null, "{at}");
    }
    assert_eq!(reason(&(then - 1000).to_string()), "not_yet_valid");
    assert_eq!(reason("0"), "certificate_expired");
    has(&explain(&server, &[], &token).out, &["401 expired", "--at"]);
}

#[test]
fn a_wrong_call_exits_2_and_says_what_to_write() {
    let server = configured(Config::default());
    for (more, words) in [
        (["--at", "yesterday"], "RFC 3339"),
        (["--at", "2026-03-01T02:15:00"], "with a zone"),
        (["--at", "1790000000000"], "Unix seconds"),
        (["--method", "G T"], "GET or POST"),
        (["-c", "missing.toml"], "missing.toml"),
    ] {
        let output = explain(&server, &more, &app_token());
        assert_eq!((output.code, &*output.out), (2, ""));
        has(&output.err, &[words]);
    }
    server.write("token.txt", app_token());
    let output = server.run(&["explain", "--url", URL, "token.txt"]);
    assert_eq!(output.code, 2);
    has(&output.err, &["- < token.txt"]);
}

#[test]
fn applies_policy_and_reports_a_trial() {
    let routes =
        "enforce = false\nidentity = 'token'\n[[site.route]]\npath = '/'\nmethods = 'GET'\nfrom = '10.0.0.0/8'";
    let server = configured(site(routes));
    assert_eq!(explain(&server, &["--client", "10.1.2.3"], &app_token()).code, 0);
    has(&explain(&server, &[], &app_token()).out, &["403 network_not_allowed", "trial"]);
    has(&explain(&server, &["--client", "10.1.2.3", "--method", "delete"], &app_token()).out, &["DELETE is not in"]);
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let server = configured(Config::default());
    for jwt in [
        actor().with("iss", STEERING),
        actor().with("aud", STEERING).with(STEERING, json!({STEERING: [STEERING]})),
        actor().with("exp", STEERING),
        actor().with("appctx", STEERING),
        actor().header("alg", STEERING),
        actor().header("x5t", STEERING),
        actor().header("typ", STEERING),
    ] {
        for more in [&[][..], &["--json"]] {
            let output = explain(&server, more, &jwt.signed());
            has(&output.out, &["[2J"]);
            cannot_steer(&(output.out + &output.err));
        }
    }
}

#[test]
fn colour_is_for_a_terminal_that_wants_it() {
    let server = configured(Config::default());
    let on_terminal = |no_color: &str| {
        let mut python = tool("python");
        python.args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])", BINARY, "explain", "--url", URL, &app_token()]);
        let out = run(python.current_dir(server.path("")).env("TERM", "xterm").env("NO_COLOR", no_color), "").out;
        has(&out, &["Allowed"]);
        out.contains('\u{1b}')
    };
    assert_eq!((on_terminal(""), on_terminal("1")), (true, false));
}
