//! `policy suggest` and `check --against`.

use super::support::*;
use crate::gateway::policy::groups::{GROUPS_AND_CLAIMS, access_token, provider};

fn by(name: &str, method: &str, target: &str) -> Message {
    request(method, target).bearer(&outer(&app_token()).with("upn", name).unsigned())
}

fn against(server: &TestServer, config: Config<'_>) -> CommandOutput {
    server.write("next.toml", server.toml(config));
    server.run(&["check", "-c", "next.toml", "--against", "audit.jsonl"])
}

#[test]
fn a_suggested_policy_allows_what_was_logged_and_little_more() {
    let mut server = TestServer::serving(site(TRIAL));
    let calls = [
        by("jane@example.test", "GET", "/sites/hr/team/_api/web/files('a.docx')"),
        by(r"EX\kim${HOME}'\x22", "GET", "/_api/web"),
        call_of("POST /teams/a%20*/_api/web").header("X-HTTP-Method", "MOVE").header("Destination", "/teams/b/_api/c"),
        batch(&["GET web", "PUT /sites/drop/_api/a"]),
    ];
    log_calls(&server, &calls);
    let policy = server.run(&["policy", "suggest", "audit.jsonl"]).out;
    assert!(policy.contains("# 4 calls ") && policy.contains(r#"paths = ["/sites/hr"]"#), "{policy}");
    let replay = against(&server, rest(&policy));
    assert!(replay.code == 0 && replay.out.contains("Replayed 4 ") && !replay.out.contains("Could not"), "{replay:?}");
    server.serve(rest(&policy));
    assert_eq!(calls.map(|call| server.verdict(&call)), [OK; 4]);
    for (call, verdict) in [
        (call_of("GET /sites/board/_api/web"), NO_PATH),
        (call_of("POST /teams/a%20b/_api/web"), NO_PATH),
        (call_of("POST /sites/hr/_api/web"), NO_METHOD),
        (by("lee@example.test", "GET", "/_api/web"), "403 user_not_allowed"),
    ] {
        assert_eq!(server.verdict(&call), verdict, "{}", call.target);
    }
}

#[test]
fn what_is_broad_is_a_comment_and_what_is_unproven_is_left_out() {
    let mut server = TestServer::serving(site(TRIAL));
    server.backend.answer(|request, _| Some(response(if request.target.contains("denied") { 403 } else { 200 })));
    let mut calls: Vec<_> = (0..10).map(|index| by(&format!("u{index}@example.test"), "POST", CSOM)).collect();
    calls.extend([
        by("*", "POST", CSOM),
        call_of("GET /sites/denied/_api/web"),
        get("/sites/forged/_api/web").bearer(&actor().signed_by(key("stranger"))),
        get("/sites/expired/_api/web").bearer(&outer(&app_token()).with("exp", now() - DAY).unsigned()),
    ]);
    log_calls(&server, &calls);
    let policy = server.run(&["policy", "suggest", "audit.jsonl"]).out;
    assert!(policy.contains("# csom = true") && policy.contains("# \"*@example.test\""), "{policy}");
    assert!(["denied", "forged", "expired"].iter().all(|word| !policy.contains(word)), "{policy}");
    let replay = against(&server, rest(&policy));
    assert!(
        replay.code == 1 && replay.out.contains(": 11 would newly") && replay.out.contains("Could not replay 2 calls"),
        "{replay:?}"
    );
    server.serve(rest(&policy));
    assert_eq!(server.verdict(&by("u1@example.test", "GET", "/sites/hr/_api/web")), NO_PATH);
    assert_eq!(server.verdict(&by("admin@example.test", "POST", CSOM)), "403 user_not_allowed");
}

#[test]
fn a_replay_names_whom_each_kind_of_change_would_break() {
    let open = "[[site.route]]\npath = '/open'\naccess = 'public'\n";
    let server = TestServer::serving(site(open));
    log_calls(
        &server,
        &[
            by("jane@example.test", "GET", "/_api/web"),
            by("kim@example.test", "GET", "/_api/web"),
            get("/open"),
            get("/closed"),
        ],
    );
    assert_eq!(against(&server, site(open)).code, 0);
    server.write_key("next");
    let with_open = |config| Config { site: open, ..config };
    let users = format!("[[app]]\nid = '{APP}'\nusers = ['{SID}', 'jane@*']");
    for (config, words, count) in [
        (with_open(rest(&users)), "user_not_allowed: app", 1),
        (with_open(rest(&format!("{users}\nenforce = false"))), "user_not_allowed once the trial ends", 1),
        (with_open(rest("[block]\nusers = 'kim@*'")), "kim@example.test, 1 call on", 1),
        (with_open(issuer(&issuer_with("certificates = 'next.cer'"))), "unknown_key", 2),
        (with_open(issuer(&format!("id = '{ISSUER}'\ncertificates = 'issuer.cer'"))), "app_not_trusted", 2),
        (Config::default(), "no_token: callers with no token", 1),
        (site("hosts = 'other.test'"), "unknown_host", 3),
        (site(&format!("{open}[[site.route]]\npath = '/_api'\nfrom = '10.0.0.0/8'")), "network_not_allowed", 2),
    ] {
        let output = against(&server, config);
        assert!(output.code == 1 && output.out.contains(words), "{words}: {output:?}");
        assert!(output.out.contains(&format!("Replayed 3 request(s): {count} would")), "{words}: {output:?}");
    }
}

#[test]
fn a_replay_says_which_records_lack_what_a_rule_needs() {
    let server = TestServer::serving(Config::default());
    let (_, unread) = recorded(&server, &batch(&["GET web"]));
    let (_, mut old) = recorded(&server, &by("jane@example.test", "GET", "/sites/hr/_api/web"));
    old.as_object_mut().unwrap().retain(|field, _| !["host", "effective_method", "names"].contains(&field.as_str()));
    server.write("audit.jsonl", format!("{unread}\n{old}\n"));
    let output = against(&server, rest(&reader(&format!("providers = '{AD}'"))));
    assert_eq!(output.code, 0, "{output:?}");
    for (record, words) in [(unread, "they are batches"), (old, "an older release")] {
        assert!(output.out.contains(&format!("{}: {words}", record["request_id"].as_str().unwrap())), "{output:?}");
    }
}

#[test]
fn a_replay_knows_that_a_batch_which_a_trial_could_not_read_would_be_refused() {
    let server = TestServer::serving(site(TRIAL));
    log_calls(&server, &[batch(&["GET $1"])]);
    assert_eq!(against(&server, Config::default()).code, 0);
    let output = against(&server, rest(&reader("")));
    assert!(output.code == 1 && output.out.contains("refers to another part"), "{output:?}");
    let in_trial = against(&server, rest(&reader("enforce = false")));
    assert_ne!(in_trial.out, output.out, "{in_trial:?}");
}

#[test]
fn a_replay_knows_preflights_and_the_limit_on_bodies() {
    let cors = |origin: &str| format!("[site.cors]\norigins = 'https://{origin}'");
    let server = TestServer::serving(site(&cors("spa.test")));
    let preflight = request("OPTIONS", "/_api/web").header("Origin", "https://spa.test");
    let upload = call_of("POST /_api/web").body(vec![0; 2000]);
    log_calls(&server, &[preflight.header("Access-Control-Request-Method", "GET"), upload]);
    assert_eq!(against(&server, site(&cors("spa.test"))).code, 0);
    let output = against(&server, Config { site: &cors("other.test"), ..rest("[limits]\nbody = '1KiB'") });
    assert!(["no_token", "too_large", ": 2 would"].iter().all(|words| output.out.contains(words)), "{output:?}");
}

#[test]
fn a_replay_tells_unknown_groups_from_none_and_from_too_many() {
    let mut server = TestServer::new();
    let with_groups = provider(&server, GROUPS_AND_CLAIMS);
    let next = format!("{with_groups}[block]\ngroups = 'Admins'\n");
    let members_only = "[[site.route]]\npath = '/'\ngroups = 'HR'";
    let calls = [json!({"hasgroups": true}), json!({})].map(|claims| api(&access_token(claims)));
    for (logged_under, words) in [
        (with_groups.clone(), ["blocked: app", "group_missing: app"]),
        (provider(&server, ""), [": 0 would", "Could not replay 2 calls"]),
    ] {
        server.serve(rest(&logged_under));
        log_calls(&server, &calls);
        let output = against(&server, Config { site: members_only, ..rest(&next) });
        assert!(words.iter().all(|words| output.out.contains(words)), "{output:?}");
    }
    let elsewhere = against(&server, Config { site: members_only, ..rest(&(next + &reader(""))) });
    assert!(elsewhere.code == 1 && elsewhere.out.contains("path_not_allowed"), "{elsewhere:?}");
}
