//! Policy that cannot be meant. `#!` marks the line that `check` must name.

use super::*;

#[test]
fn errors_in_routes() {
    let server = TestServer::new();
    let second =
        |first: &str, path: &str| format!("[[site.route]]\npath = '{first}'\n[[site.route]]\npath = '{path}' #!");
    for (tables, words) in [
        (second("/sites/hr", "/Sites//%48R/"), "same path"),
        (second("/a/_api", "/a/_vti_bin/client.svc"), "same path"),
        (second("/é", "/É"), "same path"),
        (second("/", "sites"), "slash"),
        (second("/", "/sites/*"), "wildcard"),
        (second("/", "/a/../b"), "dots"),
        (second("/", "/a;b"), "several ways"),
        ("[[site.route]] #!\naccess = 'deny'".into(), "needs `path`"),
        (routes("/ access = 'open' #!"), "\"public\""),
        (routes("/ access = 'unchecked' #!"), "no `from`"),
        (routes("/ from = '10.0.0.0/33' #!"), "no network"),
        (routes("/ methods = 'GET, HEAD' #!"), "no method"),
        (routes("/ apps = '*' #!"), "leave the key out"),
        (routes("/ scopes = 'Sites.*' #!"), "no scope"),
        (routes("/ users = '' #!"), "can match no name"),
        (routes("/ users = '*@a@b' #!"), "several `@`"),
        (routes("/ users = 'jane ' #!"), "white space"),
        (routes("/ users = '\u{200e}jane' #!"), "invisible"),
        (routes(r#"/ users = "EXAMPLE\tom" #!"#), "backslash"),
    ] {
        assert_reports(&server, &server.toml(site(&tables)), "error", &[words]);
    }
}

#[test]
fn errors_in_apps_and_blocks() {
    let server = TestServer::new();
    let app = |keys: &str| format!("[[app]]\nid = '{APP}'\n{keys} #!");
    for (tables, words) in [
        (app("issuers = 'nobody'"), "unknown issuer"),
        (app(&format!("issuers = '{ISSUER}@{OTHER_REALM}'")), "unknown issuer"),
        (app(&format!("[[app]]\nid = '{}'", APP.to_uppercase())), "already defined"),
        (app("providers = 'Windows'"), "in full"),
        (app("rate = '0/s'"), "no rate"),
        (app("rate = 100"), "no rate"),
        (format!("[block]\napps = '{APP}@{REALM}' #!"), "without @realm"),
        ("[block]\nkeys = 'AB CD' #!".into(), "no thumbprint"),
        ("[block]\nusers = ' ' #!".into(), "is empty"),
        (format!("[block]\ntokens = '{}' #!", app_token()), "not the token itself"),
    ] {
        assert!(!assert_reports(&server, &server.toml(rest(&tables)), "error", &[words]).contains("eyJ"));
    }
}

#[test]
fn warnings() {
    let server = TestServer::new();
    let meet = "no identity";
    for (lines, words) in [
        ("/ users = '^jane$' #!", "probably matches nothing"),
        ("/ users = '@example.test' #!", "probably matches nothing"),
        (r"/ users = 'HR\jane, HR\kim' #!", "probably matches nothing"),
        (r"/ users = 'i:0#.w|hr\jane' #!", "probably matches nothing"),
        ("/a access = 'public' #!; apps = 'a'", meet),
        ("/ users = '*'\n/a access = 'public' #!", meet),
        ("/a scopes = 'a'\n/_layouts/15/images access = 'public' #!", meet),
        ("/_layouts apps = 'a'\n/a access = 'public' #!", meet),
        ("/_api/search apps = 'a'\n/a/_api access = 'public' #!", meet),
    ] {
        assert_reports(&server, &server.toml(site(&routes(lines))), "warning", &[words]);
    }
    let issuer_keys = format!("id = '{ISSUER}'\ncertificates = 'issuer.cer'");
    let config = Config { issuer: &issuer_keys, rest: &format!("[[app]]\nid = '{APP}' #!"), ..Config::default() };
    assert_reports(&server, &server.toml(config), "warning", &["no issuer may vouch"]);
}

#[test]
fn lists_that_never_meet_a_public_route_get_no_warning() {
    let server = TestServer::new();
    for lines in
        ["/_api apps = 'a'\n/a access = 'public'", "/_layouts access = 'token'; apps = 'a'\n/a access = 'public'"]
    {
        server.configure(site(&routes(lines)));
        let output = server.run(&["check"]);
        assert_eq!((output.code, &*output.err), (0, ""), "{lines}");
    }
}
