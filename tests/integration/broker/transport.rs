//! Plain HTTP behind a proxy.

use super::support::*;
use crate::support::*;

fn verdicts(server: &TestServer, scheme: Option<&str>) -> [String; 2] {
    let nonce = request("POST", "/adfs/oauth2/token").body("grant_type=srv_challenge");
    [nonce, get("/adfs/discovery/keys")].map(|request| {
        let request = scheme.iter().fold(request, |request, scheme| request.header("X-Forwarded-Proto", scheme));
        call(server.ports("broker")[0], &request).verdict()
    })
}

#[test]
fn a_trusted_proxy_that_reports_plain_http_is_refused() {
    let server = broker_with(&format!("trusted_proxies = '127.0.0.1'\n{}", configuration()));
    for scheme in ["http", "HTTP"] {
        assert_eq!(verdicts(&server, Some(scheme)), ["403 invalid_request"; 2], "{scheme}");
    }
    assert_eq!(verdicts(&server, Some("https")), [OK; 2]);
    assert_eq!(verdicts(&server, None), [OK; 2]);
}
