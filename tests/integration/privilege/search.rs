//! `realmgate audit`.

use super::support::*;

/// A record as the first release wrote it.
const OLD: &str = r#"{"time":"2020-01-02T03:04:05.678Z","request_id":"old-1","site":"sp.example.test","client":null,"method":"GET","path":"/_api/\u001b[2J","status":200,"decision":"allowed","reason":null,"hint":null,"app":"a","user":"lee@example.test","issuer":"i","key":null,"token":null,"duration_ms":1.0,"backend_request_id":"SP-1"}"#;

fn with_logs() -> TestServer {
    let server = TestServer::serving(rest(&format!("[[app]]\nid = '{APP}'\nname = 'Leave'")));
    let named = |actor: &str, upn| api(&outer(actor).with("upn", upn).unsigned());
    let forged = actor().signed_by(key("stranger"));
    log_calls(
        &server,
        &[named(&app_token(), "jane@example.test"), named(&forged, "mallory@example.test"), api(&other_app_token())],
    );
    server.write("old", format!("\u{feff}{OLD}\r\n{{\"cut sho\n\n[]\n"));
    assert_eq!(run(tool("gzip").arg(server.path("old")), "").code, 0);
    server
}

fn audit(server: &TestServer, arguments: &str) -> CommandOutput {
    server.run(&format!("audit {arguments} audit.jsonl old.gz").split_whitespace().collect::<Vec<_>>())
}

#[test]
fn each_filter_finds_its_records_in_plain_and_gzip_files() {
    let server = with_logs();
    for (filters, count) in [
        ("", 4),
        ("--user JANE@*", 1),
        ("--user mallory@example.test", 1),
        ("--user *@example.test --decision allowed", 2),
        ("--user urn:*", 0),
        ("--app leave", 2),
        (&format!("--request {}", &server.records(1)[0]["request_id"].as_str().unwrap()[..8]), 1),
        (&format!("--app {}", APP.replace('-', "").to_uppercase()), 2),
        (&format!("--key {}", key("issuer").thumbprint.to_lowercase()), 2),
        ("--request sp-1", 1),
        ("--request old-1", 1),
        ("--reason unknown_key", 1),
        ("--since 7d", 3),
        ("--since 2020-01-02 --until 2020-01-02T03:05", 1),
    ] {
        let output = audit(&server, &format!("--json {filters}"));
        let records: Vec<Value> = output.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert_eq!((records.len(), output.code), (count, i32::from(count == 0)), "{filters}: {output:?}");
        assert!(output.err.contains("skipped 2 damaged line(s), the first in old.gz"), "{output:?}");
    }
}

#[test]
fn the_table_says_why_and_cannot_steer_a_terminal() {
    let table = audit(&with_logs(), "").out;
    for words in [
        "2020-01-02 03:04:05",
        "Leave",
        "jane@example.test",
        "(claimed) s-1-5",
        "unknown_key",
        "\\u{1b}[2J",
        "(request ",
    ] {
        assert!(table.contains(words), "{words}: {table}");
    }
    assert!(!table.contains('\x1b'));
}

#[test]
fn records_are_counted_by_any_field() {
    let server = with_logs();
    assert_eq!(
        audit(&server, "--json --count-by decision").out.lines().next(),
        Some(r#"{"count":3,"value":"allowed"}"#)
    );
    let table = audit(&server, "--count-by names.upn").out;
    assert_eq!(
        table.split_whitespace().collect::<Vec<_>>(),
        ["count", "names.upn", "3", "-", "1", "jane@example.test"]
    );
    assert!(audit(&server, "--count-by usr").err.contains("no record has the field usr"));
}

#[test]
fn damaged_input_is_passed_over_and_wrong_input_is_named() {
    let server = with_logs();
    let piped = run(&mut server.command(&["audit", "--json", "-"]), &format!("{}\n{OLD}", "x".repeat(9 << 20)));
    assert!(piped.out.lines().count() == 1 && piped.err.contains("skipped 1 "), "{}", piped.err);
    let gzip = std::fs::read(server.path("old.gz")).unwrap();
    server.write("cut.gz", &gzip[..gzip.len() / 2]);
    assert_eq!(server.run(&["audit", "--json", "cut.gz", "audit.jsonl"]).out.lines().count(), 3);
    server.write("wide", utf16(&format!("\u{feff}{OLD}"), u16::to_le_bytes));
    for (file, words) in [
        ("missing", "cannot read missing"),
        (".", "cannot read"),
        ("wide", "UTF-16"),
        ("realmgate.toml", "no audit record"),
    ] {
        let output = server.run(&["audit", file]);
        assert!(output.code == 2 && output.err.contains(words), "{output:?}");
    }
}
