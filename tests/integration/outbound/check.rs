//! What `check` says of signers, outbound listeners and identity modes.

use super::support::*;

/// Asserts that `check` has exactly one remark: of this kind, with these words, a line and a remedy.
#[track_caller]
fn assert_remark(server: &TestServer, text: &str, severity: &str, words: &str) {
    server.write("realmgate.toml", text);
    let output = server.run(&["check"]);
    let fits = |cause: &str| cause.starts_with("realmgate.toml:") && cause.contains(&format!(": {severity}: "));
    let lines: Vec<_> = output.err.lines().collect();
    assert!(matches!(lines[..], [cause, fix] if fits(cause) && fix.starts_with("  fix: ")), "{text}{output:?}");
    assert!(output.err.contains(words), "{words} in {}", output.err);
    assert_eq!(output.code, if severity == "error" { 2 } else { 0 });
}

fn without(text: &str, key: &str) -> String {
    text.lines().filter(|line| !line.starts_with(&format!("{key} ="))).map(|line| format!("{line}\n")).collect()
}

#[test]
fn mistakes_in_a_signer_or_an_outbound_listener() {
    let server = with_signer();
    let url = "https://127.0.0.1:1";
    let good = signer("me") + &outbound(url);
    for key in ["key", "certificate", "issuer", "app", "listen", "target", "signer", "secret"] {
        assert_remark(&server, &without(&good, key), "error", key);
    }
    for (text, words) in [
        (good.replace("me.cer", "issuer.cer"), "does not match"),
        (good.replace("me.key", "me.cer"), "me.cer"),
        (good.replace("signer = 'me'", "signer = 'you'"), "unknown signer"),
        (signer("me") + &good, "two signers"),
        (signer("me").replace("'me'", "'a/b'") + &good, "plain name"),
        (signer("me").replace("'me'", "'..'") + &good, "plain name"),
        (signer("me") + "publish = 'gone.cer'\n" + &outbound(url), "gone.cer"),
        (good.replace(url, "unix:a"), "audience"),
        (good.replace(url, "https://127.0.0.1:1/ews"), "path"),
        (good.replace(SECRET, ""), "secret"),
        (good.clone() + "realm = 'a@b'", "realm"),
        (good.clone() + "ca = 'gone.cer'", "gone.cer"),
    ] {
        assert_remark(&server, &text, "error", words);
    }
    assert_remark(&server, &good.replace(SECRET, "short"), "warning", "guess");
    assert_remark(&server, &good.replace(url, "http://mail.example.test"), "warning", "plain HTTP");
    assert_reports(&server, &(good.replace("https", "http") + "ca = 'me.cer' #!"), "warning", &["protects nothing"]);
}

#[test]
fn mistakes_in_a_site_that_signs() {
    let server = with_signer();
    server.write("renewed.cer", key("me").valid_between(now() - DAY, now() + 300 * DAY).pem);
    let mint = format!("hosts = ['{HOST}', 'b.example.test']\nidentity = 'mint'\nsigner = 'me'\nmint_apps = '{APP}'\n");
    let file = |site: &str, rest: &str| server.toml(Config { site, rest, ..Config::default() });
    let me = signer("me");
    let second = "[[issuer]]\nid = 'second'\napps = '*'\ncertificates = 'next.cer'\n";
    let trusting = |file: &str| format!("{me}[[issuer]]\nid = 'second'\ncertificates = '{file}'");
    server.write_key("next");
    for (text, words) in [
        (file(&without(&mint, "mint_apps"), &me), "mint_apps"),
        (file(&without(&mint, "signer"), &me), "signer"),
        (file(&mint.replace(APP, "*"), &me), "mint_apps"),
        (file(&mint, &without(&me, "issuer")), "`issuer`"),
        (file(&mint, &without(&me, "app")), "`app`"),
        (file(&mint, &trusting("me.cer")), "trusts the key"),
        (file(&mint, &trusting("renewed.cer")), "trusts the key"),
        (file(&mint, &(me.clone() + second)), "several issuers"),
        (file(&mint, &(me.clone() + "[forward_auth]\nlisten = 'http://127.0.0.1:0'")), "forward_auth"),
        (file(&(mint.clone() + "enforce = false"), &me), "enforce"),
        (file("identity = 'assertion'", &me), "signer"),
        (file("signer = 'me'", &me), "signer"),
        (file(&format!("mint_apps = '{APP}'"), &me), "mint_apps"),
        (file("mint_app_only = true", &me), "mint_app_only"),
    ] {
        assert_remark(&server, &text, "error", words);
    }
    for text in [
        file(&mint, &format!("{me}{second}[[app]]\nid = '{APP}'\nissuers = 'second'")),
        file("identity = 'assertion'\nsigner = 'me'", &without(&without(&me, "app"), "issuer")),
    ] {
        server.write("realmgate.toml", &text);
        let output = server.run(&["check"]);
        assert_eq!((output.code, &*output.err), (0, ""), "{text}");
    }
}
