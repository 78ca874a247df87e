//! Text files as Windows tools append to them and join them.

use super::forms;
use crate::broker::support as broker;
use crate::support::trust::*;
use crate::support::*;

#[test]
fn every_toml_file_gets_the_same_hints() {
    let wide = |text: &str| utf16(text, u16::to_le_bytes);
    for (name, text) in [("realmgate.toml", broker::configuration()), ("directory.toml", broker::directory())] {
        let server = broker::files();
        let with = |end: &[u8]| [text.as_bytes(), end].concat();
        for (bytes, cause) in [
            (with(&wide("[more]\r\n")), "UTF-16 appended to UTF-8"),
            (with(&wide("\u{feff}[more]\r\n")), "UTF-16 appended to UTF-8"),
            ([wide(&format!("\u{feff}{text}")), b"[more]\r\n".to_vec()].concat(), "UTF-8 appended to UTF-16"),
            (with("\u{feff}[more]\r\n".as_bytes()), "byte-order mark"),
            (with("# the end\u{feff}[more]\r\n".as_bytes()), "byte-order mark"),
            (with(b"\x1a"), "Ctrl-Z"),
            (with(b"# M\xfcller"), "neither UTF-8 nor UTF-16"),
            (with("a = “b”".as_bytes()), "typographic quotes"),
            (with("a\u{a0}= 1".as_bytes()), "non-breaking space"),
            (with("\u{200b}a = 1".as_bytes()), "U+200B"),
            (with(br#"a = "C:\keys""#), "backslash"),
        ] {
            server.write(name, bytes);
            let place = format!("{name}:{}: ", text.lines().count() + 1);
            let said = server.run(&["check"]).err;
            assert!(said.lines().any(|line| line.contains(&place) && line.contains(cause)), "{place}{cause}: {said}");
        }
    }
}

#[test]
fn a_saved_document_names_what_was_appended_to_it() {
    let server = TestServer::new();
    server.write("a.json", format!("{}\u{1a}", metadata(&["issuer"])));
    assert_reports(&server, &server.toml(issuer(&issuer_with("metadata = 'a.json' #!"))), "error", &["Ctrl-Z"]);
}

#[test]
fn a_value_that_a_table_cut_short_is_named() {
    let server = TestServer::new();
    for (line, severity) in [
        (format!("apps = '{}...'", &APP[..20]), "warning"),
        (format!("apps = '{}…'", &APP[..20]), "error"),
        ("keys = '0123456789ABCDEF...'".into(), "error"),
        ("users = 's-1-5-21-2718281828-31...'".into(), "warning"),
    ] {
        assert_reports(
            &server,
            &server.toml(rest(&format!("[block]\n{line} #!"))),
            severity,
            &["cut short", "Format-List"],
        );
    }
    for command in [&["init", "--issuer", "d2f8c6a1-7b..."][..], &["mint", "--realm", "6f1c2b9e-3d..."]] {
        let output = server.run(command);
        assert!(output.code == 2 && output.err.contains("cut short"), "{output:?}");
    }
}

#[test]
fn a_users_key_may_be_an_rsa_key_value() {
    let server = broker::files();
    server.write("jane.pub", forms::rsa_key_value(&server, 2));
    let output = server.run(&["check"]);
    assert_eq!(output.code, 0, "{output:?}");
}
