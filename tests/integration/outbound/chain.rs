//! A caller, an outbound listener, a second gateway and its backend.

use super::support::*;

#[test]
fn the_backend_of_a_gateway_that_read_our_metadata_sees_the_user() {
    let mut near = with_signer();
    let mut far = TestServer::new();
    let admin = "[admin]\nlisten = 'http://127.0.0.1:0'\n";
    near.write("realmgate.toml", signer("me") + &outbound(&far.backend.url) + admin);
    near.start();
    let metadata = format!("http://127.0.0.1:{}/signers/me/metadata/json/1", near.ports("admin")[0]);
    let issuer = format!("id = '{OUR_ISSUER}'\napps = '{OTHER_APP}'\nmetadata = '{metadata}'");
    far.serve(Config { site: "hosts = '127.0.0.1'", issuer: &issuer, ..Config::default() });
    crate::support::trust::await_keys(&far);
    reload(
        &near,
        &(signer("me") + &outbound(&format!("http://127.0.0.1:{}", far.port())) + "app_only = true\n" + admin),
    );

    let user = [("X-Realmgate-User", "EX\\Zo%C3%AB"), ("X-Realmgate-Nii", AD)];
    let sent = user.iter().fold(request("POST", "/_api/web"), |sent, (name, value)| sent.header(name, value));
    assert_eq!(send(&near, &sent.bearer(SECRET).body("hello")).verdict(), "200");
    let seen = far.backend.last();
    let fields = ["User", "Login", "App", "Issuer"].map(|name| seen.field(name).unwrap());
    assert_eq!(fields, ["ex\\zo%C3%AB", "i:0#.w|ex\\zo%C3%AB", OTHER_APP, OUR_ISSUER]);
    assert_eq!(seen.body, b"hello");
    assert_eq!(send(&near, &api(SECRET)).verdict(), "200");
    assert_eq!(far.backend.last().field("User"), None);
    assert_eq!(send(&near, &for_jane("GET", "/page.aspx")).verdict(), "403 path_not_allowed");
}

#[test]
fn a_tls_target_is_verified_against_ca() {
    let mut far = with_signer();
    far.write_key("tls");
    far.serve(Config {
        top: "listen = 'https://127.0.0.1:0'",
        site: "hosts = '127.0.0.1'",
        issuer: &format!("id = '{OUR_ISSUER}'\napps = '{OTHER_APP}'\ncertificates = 'me.cer'"),
        rest: "[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'",
    });
    let url = format!("https://127.0.0.1:{}", far.port());
    for ca in ["", "ca = 'me.cer'"] {
        assert_refusal(&send(&start_outbound_to(&url, ca), &read()), UNREACHABLE, "trusted CA");
    }
    assert_eq!(far.backend.count(), 0);
    assert_eq!(send(&start_outbound_to(&url, "ca = 'tls.cer'"), &read()).verdict(), "200");
    assert_eq!(far.backend.last().field("User"), Some(JANE));
}

#[test]
fn pyjwt_verifies_our_actor_token() {
    let (server, target) = start_outbound("");
    send(&server, &read());
    let verify = |certificate: &str| {
        let audience = format!("{SHAREPOINT}/127.0.0.1:{}@{OTHER_REALM}", target.port);
        let script = project("tests/clients/pyjwt_actor.py");
        run(tool("python").arg(script).arg(server.path(certificate)).arg(audience), &token(&target.last()))
    };
    let output = verify("me.cer");
    assert_eq!(output.out, format!("{OTHER_APP}@{OTHER_REALM} for {JANE}\n"), "{output:?}");
    assert!(verify("issuer.cer").err.contains("InvalidSignatureError"));
}
