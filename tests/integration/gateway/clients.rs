//! Real SharePoint clients, unmodified, read a site through the gateway.

use crate::support::*;

/// A gateway for 127.0.0.1, before a stand-in that names the caller in the site's title.
pub fn site_for_clients(server: &TestServer) -> Config<'static> {
    server.backend.answer(|request, _| {
        let title = format!("Hello {}", request.field("User").or(request.field("App"))?);
        Some(
            response(200)
                .header("Content-Type", "application/json;odata=verbose")
                .body(json!({"d": {"Title": title}}).to_string()),
        )
    });
    site("hosts = '127.0.0.1'")
}

#[test]
fn node_sp_auth_reads_a_site_as_a_high_trust_add_in() {
    let mut server = TestServer::new();
    server.write_key("stranger");
    server.serve(site_for_clients(&server));
    let read = |key_file: &str| {
        let options = json!({"clientId": APP, "issuerId": ISSUER, "realm": REALM, "rsaPrivateKeyPath": server.path(key_file), "shaThumbprint": key("issuer").x5t});
        let url = format!("http://127.0.0.1:{}/sites/a", server.port());
        let output =
            run(tool("node").arg(project("tests/clients/node_sp_auth.cjs")).args([url, options.to_string()]), "");
        assert_eq!(output.code, 0, "{output:?}");
        output.out
    };
    assert_eq!(read("issuer.key"), format!("200 Hello {APP}\n"));
    assert_eq!(read("stranger.key"), "401 bad_signature\n");
    assert_eq!(server.backend.count(), 1);
}

#[test]
fn the_office365_client_reads_a_site_with_a_minted_token() {
    let mut server = TestServer::new();
    server.write_key("stranger");
    server.serve(site_for_clients(&server));
    let read = |key_file: &str| {
        let host = format!("127.0.0.1:{}", server.port());
        let token = server.run(&[
            "mint", "--key", key_file, "--issuer", ISSUER, "--app", APP, "--realm", REALM, "--host", &host, "--user",
            "jane",
        ]);
        let output = run(
            tool("python").arg(project("tests/clients/office365_token.py")).arg(format!("http://{host}/sites/a")),
            &token.out,
        );
        assert_eq!(output.code, 0, "{output:?}");
        output.out
    };
    assert_eq!(read("issuer.key"), "Hello jane\n");
    assert_eq!(read("stranger.key"), "401 bad_signature\n");
}
