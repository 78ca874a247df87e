//! `token_service` on an outbound listener.

use super::support::*;
use crate::support::*;

const CALLER: &str = "the-secret-of-the-local-caller-0123";

/// An outbound listener for the site of `target`.
fn start_outbound(target: &TestServer, source: &str) -> TestServer {
    let mut server = with_keys();
    server.write_key("tls");
    let signer = format!("[[signer]]\nname = 'client'\nkey = 'client.key'\ncertificate = 'client.cer'\napp = '{APP}'");
    let entry = format!("listen = 'http://127.0.0.1:0'\ntarget = 'http://127.0.0.1:{}'", target.port());
    let rules = format!("secret = '{CALLER}'\napp_only = true\nusers = '*'");
    server.write("realmgate.toml", format!("{signer}\n[[outbound]]\n{entry}\n{rules}\n{source}"));
    server.start();
    server
}

fn with_secret(url: &str, secret: &str) -> String {
    format!("token_service = {{ url = '{url}', client_id = '{APP}', client_secret = '{secret}' }}")
}

fn local_client(more: &str) -> String {
    usual_client().replace(HOST, "127.0.0.1") + more
}

fn read(server: &TestServer, user: Option<&str>) -> Message {
    let request = user.into_iter().fold(api(CALLER), |request, user| request.header("X-Realmgate-User", user));
    call(server.ports("outbound")[0], &request)
}

#[test]
fn one_token_by_assertion_serves_all_callers_and_users() {
    let front = Front::start();
    let target = front.serving(ACS, &local_client("delegation = true"));
    let server = start_outbound(&target, &format!("signer = 'client'\ntoken_service = '{}'", front.server.url));
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| assert_eq!(read(&server, None).verdict(), OK));
        }
    });
    assert_eq!(read(&server, Some("jane")).verdict(), OK);
    let seen = target.backend.last();
    assert_eq!([seen.field("App"), seen.field("User")], [Some(APP), Some("jane")]);
    assert_eq!(front.server.count(), 1);
}

#[test]
fn a_secret_gets_a_token_and_no_user_without_delegation() {
    let front = Front::start();
    let target = front.serving(ACS, &local_client(""));
    let server = start_outbound(&target, &with_secret(&front.server.url, SECRET));
    assert_eq!(read(&server, None).verdict(), OK);
    assert_eq!(read(&server, Some("jane")).verdict(), "403 not_trusted_for_delegation");
    assert_eq!(target.backend.count(), 1);
}

#[test]
fn a_table_names_the_services_id_and_ca() {
    let mut target = with_keys();
    target.write_key("tls");
    let service =
        Service { id: ISSUER, ..USUAL }.toml(&local_client("")).replace("listen = 'http:", "listen = 'https:");
    let tables = format!("{service}[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'");
    target.serve(Config { site: "hosts = '127.0.0.1'", issuer: &trusting(ISSUER), rest: &tables, ..Config::default() });
    let url = format!("https://127.0.0.1:{}", port(&target));
    let tables = tables.replace(USUAL.url, &url);
    target.reload(Config {
        site: "hosts = '127.0.0.1'",
        issuer: &trusting(ISSUER),
        rest: &tables,
        ..Config::default()
    });
    for (id, ca, status) in [(ISSUER, "tls.cer", 200), (ISSUER, "next.cer", 502), (ACS, "tls.cer", 502)] {
        let server = start_outbound(
            &target,
            &format!("signer = 'client'\ntoken_service = {{ url = '{url}', id = '{id}', ca = '{ca}' }}"),
        );
        assert_eq!(read(&server, None).status, status, "{id} {ca}");
    }
}

#[test]
fn a_token_is_renewed_and_a_failure_is_a_502_that_passes() {
    let target = TestServer::serving(site("hosts = '127.0.0.1'"));
    let mock = Backend::start();
    let server = start_outbound(&target, &with_secret(&mock.url, SECRET));
    reply_with(&mock, 401, json!({"error": "invalid_client", "error_description": format!("not {SECRET}")}));
    let refused = read(&server, None);
    assert_eq!((refused.status, target.backend.count()), (502, 0));
    server.records(1);
    assert!(![refused.text(), server.read("out.log"), server.log()].concat().contains(SECRET));

    let offer = |app: &str, lifetime: &str| {
        let token = actor().with("aud", audience("127.0.0.1")).with("nameid", at_realm(app)).signed();
        reply_with(&mock, 200, json!({"access_token": token, "token_type": JWT_GRANT, "expires_in": lifetime}));
    };
    offer(APP, "2");
    eventually(|| read(&server, None).verdict(), OK);
    offer(OTHER_APP, "3600");
    let app = || (read(&server, None).status, target.backend.last().field("App").unwrap().to_string());
    eventually(app, (200, OTHER_APP.to_string()));
    let fetched = mock.count();
    assert_eq!((read(&server, None).status, mock.count()), (200, fetched));
}
