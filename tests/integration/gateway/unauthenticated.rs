//! Credentials that go on without a verdict: in a trial, or on an unchecked route.

use std::collections::HashSet;

use super::*;
use crate::support::trust::*;
use crate::support::*;

fn trial_blocking(name: &str) -> Decider {
    let block = format!("[block]\nkeys = '{}'", key(name).thumbprint);
    Decider::of(Config { rest: &block, ..site("identity = ['token']\nenforce = false") })
}

#[test]
fn a_trial_blocks_a_key_that_only_the_backend_trusts() {
    let decider = trial_blocking("stranger");
    assert_eq!(["next", "stranger"].map(|name| decider.verdict(&by(name))), ["pass", "401 blocked"]);
}

#[test]
fn what_is_too_short_for_a_signature_does_not_count_towards_a_heap() {
    let unsigned: Vec<_> = (0..12).map(|index| actor().with("n", index).unsigned()).collect();
    assert_eq!(trial_blocking("issuer").verdict(&api(&unsigned.join(" "))), "pass");
}

#[test]
fn a_bearer_value_that_may_hold_a_second_credential_shares_no_connection() {
    let server = TestServer::serving(site(&route("/", "access = 'unchecked'\nfrom = '127.0.0.1'")));
    server.backend.answer(|_, connection| Some(response(200).body(connection.to_string())));
    for credential in ["Bearer a,NTLM", "Bearer a NTLM", "Digest a"] {
        let mut client = Client::connect(server.port());
        let request = get("/a").header("Authorization", credential);
        let connections: HashSet<usize> = (0..8).map(|_| client.send(&request).text().parse().unwrap()).collect();
        assert_eq!(connections.len(), 8, "{credential}");
    }
}
