//! Whose word counts for the client's address.

use super::*;
use crate::support::trust::*;
use crate::support::*;

const OUTSIDE: &str = "403 network_not_allowed";

#[test]
fn an_entry_that_is_no_address_is_no_unix_proxy() {
    let top = "trusted_proxies = ['127.0.0.1', 'unix']";
    let decider = Decider::of(Config { top, ..site(&route("/", "from = '10.0.0.0/8'")) });
    let verdict = |chain| decider.verdict(&api(&app_token()).header("X-Forwarded-For", chain));
    assert_eq!(["10.0.0.1", "10.0.0.1, unknown"].map(verdict), [OK, OUTSIDE]);
}

#[test]
fn a_trusted_proxy_passes_on_no_second_spelling_of_what_we_write() {
    let server = TestServer::serving(Config { top: "trusted_proxies = '127.0.0.1'", ..Config::default() });
    let names = ["X_Forwarded_For", "X_Forwarded_Proto", "X_Forwarded_Host"];
    assert_eq!(
        server.verdict(&names.iter().fold(api(&app_token()), |request, name| request.header(name, "forged"))),
        OK
    );
    assert!(server.backend.last().headers.iter().all(|(_, value)| value != "forged"), "{:?}", server.backend.last());
}

#[test]
fn a_forward_auth_peer_is_no_client_and_at_the_gateway_no_proxy() {
    let server = TestServer::serving(Config {
        site: &(route("/local", "from = '127.0.0.1'") + &route("/far", "from = '10.0.0.0/8'")),
        ..rest("[forward_auth]\nlisten = 'http://127.0.0.1:0'\nstyle = 'envoy'")
    });
    let local = get("/local/_api").bearer(&app_token());
    let far = get("/far/_api").bearer(&app_token()).header("X-Forwarded-For", "10.0.0.1");
    assert_eq!([&local, &far].map(|request| call(server.ports("forward_auth")[0], request).verdict()), [OUTSIDE, OK]);
    assert_eq!([&local, &far].map(|request| server.verdict(request)), [OK, OUTSIDE]);
}
