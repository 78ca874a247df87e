//! What `check` says of `lookup`, groups and Kerberos. No domain is needed.

use super::support::*;

const DIRECTORY: &str = "[directory]\nurl = 'ldaps://dc.test'\nbind_dn = 'a'\npassword = 'b'\nbase = 'DC=a,DC=test'\n";

fn delegating() -> String {
    let site = format!("lookup = true\nidentity = ['kerberos']\nkerberos_apps = '{APP}'");
    let rest = format!("{DIRECTORY}[kerberos]\nprincipal = 'a@A.TEST'\n[[app]]\nid = '{APP}'\ngroups = 'Staff'\n");
    TestServer::new().toml(Config { site: &site, rest: &rest, ..Config::default() })
}

#[track_caller]
fn assert_says(text: &str, code: i32, words: &str) {
    let server = TestServer::new();
    server.write("realmgate.toml", text);
    let output = server.run(&["check"]);
    assert!(output.code == code && output.err.contains(words), "{words}: {output:?}");
}

#[test]
#[cfg(not(feature = "kerberos"))]
fn a_build_without_kerberos_says_how_to_get_it() {
    assert_says(&delegating(), 2, "--features kerberos");
}

#[test]
#[cfg(feature = "kerberos")]
fn no_app_may_sign_in_as_just_anyone() {
    let good = delegating();
    assert_says(&good, 0, "");
    assert_says(&good.replace("groups = 'Staff'", "users = '*@a.test'"), 0, "");
    let second_issuer = format!("[[issuer]]\nid = '{OTHER_APP}'\ncertificates = 'issuer.cer'\napps = '*'\n[[app]]");
    for (old, new, words) in [
        ("groups = 'Staff'", "", "could sign in as anyone"),
        ("groups = 'Staff'", "users = ['a@a.test', '*']", "could sign in as anyone"),
        ("groups = 'Staff'", "users = '*@*'", "could sign in as anyone"),
        ("groups = 'Staff'", "users = 'S-1-5-*'", "could sign in as anyone"),
        ("groups = 'Staff'", "groups = 'Staff'\nenforce = false", "enforce = false"),
        ("[[app]]", &second_issuer, "several issuers"),
        ("lookup = true", "", "lookup = true"),
        ("['kerberos']", "['kerberos', 'token']", "Authorization header"),
        ("[kerberos]", "[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = 'nginx'\n[kerberos]", "[forward_auth]"),
        ("[kerberos]\nprincipal = 'a@A.TEST'", "", "add [kerberos]"),
        ("a@A.TEST", "a@a.test", "write the realm as A.TEST"),
        ("lookup = true", "lookup = true\nkerberos_spn = 'http://a'", "no service principal name"),
    ] {
        assert_says(&good.replace(old, new), 2, words);
    }
}

#[test]
fn a_minting_app_cannot_be_in_a_trial() {
    let site = format!("identity = 'mint'\nmint_apps = '{APP}'");
    let rest = format!("[[app]]\nid = '{APP}'\nenforce = false");
    assert_says(
        &TestServer::new().toml(Config { site: &site, rest: &rest, ..Config::default() }),
        2,
        "`mint_apps` has enforce = false",
    );
}

#[test]
fn what_cannot_apply_is_named() {
    let toml = |site: &str, rest: &str| TestServer::new().toml(Config { site, rest, ..Config::default() });
    assert_says(&toml("lookup = true", ""), 2, "add [directory]");
    let by_sid = "lookup = true\n[[site.route]]\npath = '/'\nusers = ['*@hr.test', 'S-1-5-21-9-*']";
    assert_says(&toml(by_sid, DIRECTORY), 0, "admits all of that domain");
    assert_says(&toml("", DIRECTORY), 0, "no site uses [directory]");
    assert_says(&toml("lookup = true", &DIRECTORY.replace("DC=a,DC=test", "a.test")), 2, "names no domain");
    assert_says(&toml("", "[block]\ngroups = 'Admins'"), 0, "cannot apply at site sp.example.test");
    assert_says(&toml("", &format!("[[app]]\nid = '{APP}'\ngroups = 'Staff'")), 0, "can name nobody");
}

#[test]
fn a_value_that_would_weaken_a_rule_is_refused() {
    let server = TestServer::new();
    let long_cache = format!("{DIRECTORY}cache = '25h'");
    let empty_password = DIRECTORY.replace("'b'", "\"\\uFEFF\\r\\n\"");
    for (config, words) in [
        (Config { site: "lookup = true", ..rest(&empty_password) }, "is empty"),
        (Config { site: "lookup = true", ..rest(&long_cache) }, "more than a day"),
        (site("health = { interval = '1ms' }"), "would flood"),
        (site("request_headers = { 'X-A' = 'a\u{85}b' }"), "control character"),
        (site("[[site.route]]\npath = '/'\nfrom = 'unix'"), "trusted_proxies"),
        (Config { top: "listen = ['http://127.0.0.1:1', 'http://127.0.0.1:1']", ..Config::default() }, "127.0.0.1:1"),
    ] {
        assert_says(&server.toml(config), 2, words);
    }
}
