//! What `check` says of files, issuers and syntax. `#!` marks the line that it must name.

use std::fs::{Permissions, set_permissions};
use std::os::unix::fs::PermissionsExt;

use crate::support::trust::*;
use crate::support::*;

const DISCOVERY: &str = "discovery = 'https://localhost/d'";

fn top(top: &str) -> Config<'_> {
    Config { top, ..Config::default() }
}

#[test]
fn a_clean_file_gets_no_remark() {
    let server = TestServer::new();
    server.configure(Config::default());
    let output = server.run(&["check"]);
    assert!(output.code == 0 && output.err.is_empty() && output.out.contains("1 key(s)"), "{output:?}");
}

#[test]
fn each_error_of_an_issuer_has_line_cause_and_remedy() {
    let server = TestServer::new();
    server.write("empty.json", "{}");
    let and = |more: &str| format!("certificates = 'issuer.cer'\n{more}");
    for (keys, words) in [
        ("certificate = 'issuer.cer' #!".into(), &["`certificate`", "did you mean `certificates`"][..]),
        ("certificates = 'gone.cer' #!".into(), &["gone.cer", "does not exist"]),
        ("certificates = '.' #!".into(), &["folder"]),
        ("certificates = [] #!".into(), &["needs `certificates`"]),
        ("certificates = true #!".into(), &["boolean"]),
        (r#"certificates = "C:\keys\issuer.cer" #!"#.into(), &["backslash", "single quotes"]),
        (r#"certificates = "C:\temp\new.cer" #!"#.into(), &["backslash", "single quotes"]),
        (r#"certificates = "C:\Users\a.cer" #!"#.into(), &["backslash", "single quotes"]),
        (r"certificates = 'keys\issuer.cer' #!".into(), &["Windows"]),
        ("certificates = “issuer.cer” #!".into(), &["typographic"]),
        ("certificates = '${NOT_SET_HERE}' #!".into(), &["NOT_SET_HERE", "unset"]),
        ("metadata = 'http://sp.example.test/m' #!".into(), &["plain HTTP"]),
        ("metadata = 'empty.json' #!".into(), &["no RSA signing key"]),
        ("metadata = 'issuer.cer' #!".into(), &["not JSON"]),
        (and("sites = 'other.example.test' #!"), &["no site's host"]),
        (and("max_lifetime = 12 #!"), &["no duration"]),
        (and("signs_users = 'true' #!"), &["without quotes"]),
        (and("watch = true #!"), &["belongs in the top"]),
        (and("ca = 'issuer.cer' #!"), &["no effect"]),
        (and("audiences = 'a' #!"), &["without `discovery`"]),
        (and(&format!("[[issuer]]\nid = '{ISSUER}@*' #!\n{}", and(""))), &["already defined"]),
        (format!("{DISCOVERY}\naudiences = [] #!"), &["needs `audiences`"]),
        (format!("{DISCOVERY}\naudiences = 'a'\nsigns_users = true #!"), &["beside `discovery`"]),
        (format!("{DISCOVERY}\naudiences = 'a'\nuser_as = 'mail' #!"), &["\"smtp\""]),
        (
            format!("{DISCOVERY}\naudiences = 'a'\n[[issuer]]\nid = 'b'\napps = 'b'\naudiences = 'b'\n{DISCOVERY} #!"),
            &["same `discovery`"],
        ),
    ] {
        assert_reports(&server, &server.toml(issuer(&issuer_with(&keys))), "error", words);
    }
}

#[test]
fn each_error_of_sites_and_tls_has_line_cause_and_remedy() {
    let server = TestServer::new();
    server.write_key("next");
    server
        .write("small.key", openssl(&server, "req -x509 -subj /CN=a -nodes -newkey rsa:1024 -keyout - -out small.cer"));
    for (config, words) in [
        (rest("[[site]]\nhosts = 'SP.example.test' #!\nbackend = 'http://127.0.0.1:1'"), &["two sites", "line 5"][..]),
        (rest("[[tls]]\ncertificate = 'issuer.cer'\nkey = 'next.key' #!"), &["next.key", "does not match"]),
        (rest("[[tls]]\ncertificate = 'issuer.cer'\nkey = 'next.cer' #!"), &["holds no private key"]),
        (rest("[[tls]]\ncertificate = 'issuer.key' #!\nkey = 'issuer.key'"), &["is a private key"]),
        (rest("[[tls]]\ncertificate = 'small.cer'\nkey = 'small.key' #!"), &["2048"]),
        (rest("[[tls]] #!\ncertificate = 'issuer.cer'"), &["needs `key`"]),
        (top("listen = 'https://127.0.0.1:0' #!"), &["needs a certificate"]),
        (top("state_dir = 'issuer.cer/state' #!"), &["is a file"]),
    ] {
        assert_reports(&server, &server.toml(config), "error", words);
    }
}

#[test]
fn each_warning_has_line_cause_and_remedy() {
    let server = TestServer::new();
    server.write("soon.cer", key("issuer").valid_between(now() - DAY, now() + 9 * DAY).pem);
    server.write("past.cer", key("issuer").valid_between(now() - 9 * DAY, now() - DAY).pem);
    server.write("early.cer", key("issuer").valid_between(now() + DAY, now() + 99 * DAY).pem);
    server.write("both.pem", key("issuer").pem.clone() + &key("issuer").private_pem);
    for name in ["issuer.key", "both.pem"] {
        set_permissions(server.path(name), Permissions::from_mode(0o644)).unwrap();
    }
    let files =
        [("soon.cer", "expires in"), ("past.cer", "expired"), ("early.cer", "not valid before"), ("both.pem", "chmod")];
    for (file, words) in files {
        let text = server.toml(issuer(&issuer_with(&format!("certificates = '{file}' #!"))));
        assert_reports(&server, &text, "warning", &[file, words]);
    }
    for (config, words) in [
        (top("listen = 'http://0.0.0.0:8080' #!"), "plain HTTP off loopback"),
        (site("backend = 'http://backend.example.test' #!"), "plain HTTP off loopback"),
        (site("realm = 'example.test' #!"), "not a GUID"),
        (rest("[[tls]]\ncertificate = 'issuer.cer'\nkey = 'issuer.key' #!"), "readable by other users"),
        (rest("[[tls]]\ncertificate = 'soon.cer' #!\nkey = 'own.key'"), "expires in"),
    ] {
        server.write("own.key", &key("issuer").private_pem);
        assert_reports(&server, &server.toml(config), "warning", &[words]);
    }
}

#[test]
fn all_errors_come_in_one_run_before_the_warnings() {
    let server = TestServer::new();
    server.configure(Config {
        top: "listen = 'http://0.0.0.0:8080'\nclock_skew = 'soon'\nstate_dir = \"C:\\state\"",
        site: "principle = 'exchange'",
        issuer: &issuer_with("certificates = ['gone.cer', 'issuer.key']"),
        rest: "[block]\nkeys = 'abc'",
    });
    let output = server.run(&["check"]);
    let kinds: Vec<_> = output.err.lines().step_by(2).map(|line| line.split(": ").nth(1).unwrap()).collect();
    assert_eq!((output.code, kinds), (2, [vec!["error"; 6], vec!["warning"]].concat()), "{}", output.err);
    assert_eq!(server.run(&["serve"]).err, output.err);
}

#[test]
fn no_message_shows_what_was_pasted() {
    let server = TestServer::new();
    let pem = &key("issuer").private_pem;
    let lines: Vec<_> = pem.lines().filter(|line| line.len() == 64).collect();
    for keys in [
        format!("certificates = '''{pem}'''"),
        format!("certificates = '{}'", lines.concat()),
        format!("certificates = {lines:?}"),
        format!("certificates = {pem}"),
        format!("certificates = 'issuer.cer'\npassword = \"\\q{}\"", lines[5]),
        format!("metadata = 'http://sp.example.test/m?key={}'", &lines[5][..20]),
    ] {
        server.configure(issuer(&issuer_with(&keys)));
        let output = server.run(&["check"]);
        assert!(output.code == 2 && !lines.iter().any(|line| output.err.contains(&line[..16])), "{output:?}");
    }
}
