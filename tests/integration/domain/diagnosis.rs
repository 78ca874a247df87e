//! Each way in which Kerberos fails has a hint of its own, in the gateway and in `probe`.

use super::support::*;

const REFUSED: &str = "403 delegation_refused";

fn as_at_apache(sid: &str) -> Message {
    get("/_api/each").bearer(&user_token(sid))
}

/// Asserts the last step that `probe` reaches, and words of its detail.
#[track_caller]
fn assert_probe(server: &TestServer, user: &str, step: &str, words: &str) -> bool {
    let output = server.run(&["probe", "https://sp.example.test/_api/each", "--user", user, "--json"]);
    let report: Value = serde_json::from_str(&output.out).unwrap_or_else(|_| panic!("{output:?}"));
    let last = report["steps"].as_array().unwrap().last().unwrap();
    assert!(last["step"] == step && last["detail"].as_str().unwrap().contains(words), "{report}");
    assert_eq!(report["ok"], output.code == 0);
    output.code == 0
}

fn export_keytab(domain: &Domain, server: &TestServer, account: &str) {
    let mut command = tool("samba-tool");
    command.args(["domain", "exportkeytab", &format!("--principal={account}")]).arg(server.path("new.keytab"));
    assert_eq!(run(command.arg("-s").arg(domain.folder.join("etc/smb.conf")), "").code, 0);
    std::fs::rename(server.path("new.keytab"), server.path("gateway.keytab")).unwrap();
}

#[test]
fn the_kdcs_refusals_are_told_apart() {
    let Some(domain) = domain() else { return };
    let plain = domain.add_user("ray", "");
    let sensitive = domain.add_user("rex", &format!("userAccountControl: {}", 512 | 0x10_0000));
    let kdc = domain.relay(88);
    for (spn, user, words) in [
        ("HTTP/sp.example.test", &sensitive, "sensitive"),
        ("HTTP/none.example.test", &plain, "knows no SPN HTTP/none.example.test"),
        ("HTTP/closed.example.test", &plain, "may not delegate to HTTP/closed.example.test"),
    ] {
        let mut server = domain.delegating(&kdc, &format!("{}\nkerberos_spn = '{spn}'", domain.apache()));
        server.start();
        server.assert_refuses(&as_at_apache(user), REFUSED, words);
        assert!(!assert_probe(&server, user, "S4U2Proxy", words));
        assert_eq!(server.alerts(), "[]");
    }
}

#[test]
fn probe_shows_each_step() {
    let Some(domain) = domain() else { return };
    domain.add_user("sam", "");
    let kdc = domain.relay(88);
    let server = domain.delegating(&kdc, &domain.apache());
    assert!(assert_probe(&server, "sam@example.test", "backend", "proves itself, and answers 200"));
    assert!(!assert_probe(&server, r"example\nobody", "directory", "is no user"));
    let output = server.run(&["probe", "https://sp.example.test/_api/open", "--user", r"example\sam"]);
    assert!(
        output.code == 1 && output.out.matches("ok  ").count() == 4 && output.out.contains("FAIL  backend"),
        "{output:?}"
    );
    assert_eq!(server.run(&["probe", "https://other.test/", "--user", "a@b"]).code, 2);
}

#[test]
fn a_clock_that_is_off_is_named() {
    let Some(domain) = domain() else { return };
    let sid = domain.add_user("ted", "");
    let kdc = domain.relay(88);
    let server = domain.delegating(&kdc, &domain.apache());
    server.write("krb5.conf", server.read("krb5.conf").replace("[libdefaults]", "[libdefaults]\nkdc_timesync = 0"));
    let mut command = tool("faketime");
    command.args(["-f", "+1h", BINARY, "probe", "https://sp.example.test/_api/each", "--user", &sid]);
    let output = run(
        command.envs(server.env.clone()).env("FAKETIME_DONT_FAKE_MONOTONIC", "1").current_dir(server.folder.path()),
        "",
    );
    assert!(output.out.contains("clock skew"), "{output:?}");
}

#[test]
fn a_missing_keytab_is_named_and_a_stale_one_is_tried_once() {
    let Some(domain) = domain() else { return };
    let delegation = "servicePrincipalName: HTTP/second.example.test\nmsDS-AllowedToDelegateTo: HTTP/sp.example.test";
    let flags = 512 | 0x100_0000;
    domain.add_user("second", &format!("{delegation}\nuserAccountControl: {flags}\nmsDS-SupportedEncryptionTypes: 24"));
    let sid = domain.add_user("uma", "");
    let kdc = domain.relay(88);
    let mut server = domain.delegating(&kdc, &domain.apache());
    edit(&server, "gateway@EXAMPLE", "second@EXAMPLE");
    assert!(!assert_probe(&server, &sid, "gateway's sign-in", "KRB5_CLIENT_KTNAME"));

    export_keytab(domain, &server, "second");
    domain.set("second", &password_line("Another-password-1"));
    domain.set("second", &password_line("Another-password-2"));
    domain.set("second", &password_line("Another-password-3"));
    server.start();
    eventually(|| server.alerts().contains("refuses the keytab"), true);
    let asked = kdc.connections();
    (0..5).for_each(|_| server.assert_refuses(&as_at_apache(&sid), REFUSED, "refuses the keytab"));
    assert_eq!(kdc.connections(), asked);
    export_keytab(domain, &server, "second");
    assert_eq!(server.verdict(&as_at_apache(&sid)), "200");
}

#[test]
fn a_stopped_or_silent_kdc_holds_up_no_cached_user() {
    let Some(domain) = domain() else { return };
    let [known, new] = ["val", "vic"].map(|name| domain.add_user(name, ""));
    let kdc = domain.relay(88);
    let mut server = domain.delegating(&kdc, &domain.apache());
    server.start();
    assert_eq!(server.verdict(&as_at_apache(&known)), "200");
    for link in [Link::Stopped, Link::Silent] {
        kdc.set(link);
        server.assert_refuses(&as_at_apache(&new), UNAVAILABLE, "No KDC answers");
        assert_eq!(server.verdict(&as_at_apache(&known)), "200");
        assert!(server.alerts().contains("The KDC is not available"));
        assert_eq!(server.metric("realmgate_service_up", &["kdc"]), 0.0);
        kdc.set(Link::Open);
        eventually(|| server.alerts(), "[]");
    }
    assert_eq!(server.verdict(&as_at_apache(&new)), "200");
    assert!(
        server
            .run(&["status", "--admin", &format!("http://127.0.0.1:{}", server.ports("admin")[0])])
            .out
            .contains("kdc")
    );
}

#[test]
fn the_gateways_ticket_is_renewed_and_a_keytab_that_goes_stale_is_tried_once() {
    let Some(domain) = domain() else { return };
    domain.add_user("third", "msDS-SupportedEncryptionTypes: 24");
    let kdc = domain.relay(88);
    let mut server = domain.delegating(&kdc, &domain.apache());
    edit(&server, "gateway@EXAMPLE", "third@EXAMPLE");
    server.write("krb5.conf", server.read("krb5.conf").replace("[libdefaults]", "[libdefaults]\nticket_lifetime = 9s"));
    export_keytab(domain, &server, "third");
    server.start();
    eventually(|| server.metric("realmgate_service_calls_total", &["kdc", "success"]) >= 2.0, true);
    assert!(!server.log().contains("could not be renewed"));
    (1..=3).for_each(|count| domain.set("third", &password_line(&format!("Another-password-{count}"))));
    eventually(|| server.log().contains("could not be renewed"), true);
    let sid = domain.read("Administrator", "objectSid");
    eventually(|| server.call(&as_at_apache(&sid)).verdict(), UNAVAILABLE);
    assert_eq!(domain.read("third", "badPwdCount"), "1");
}
