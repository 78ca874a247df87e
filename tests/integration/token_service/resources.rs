//! What a token may be for, and what it may do.

use super::support::*;
use crate::support::*;

fn allowed(keys: &str) -> String {
    client(APP, &format!("secrets = '{SECRET}'\n{keys}"))
}

/// The token's `aud`, or the refusal.
fn aud(server: &TestServer, resource: &str) -> String {
    let reply = by_secret().with("resource", resource).send(server);
    let token = reply.json()["access_token"].as_str().map(|token| token_part(token, 1));
    token.map_or(reply.verdict(), |claims| claims["aud"].as_str().unwrap().into())
}

#[test]
fn a_site_is_authorized_by_the_clients_hosts() {
    let server = serving(&allowed("hosts = ['a.test', 'b.test:8443', '*.apps.test', '*.example.test']"));
    for host in ["a.test", "a.test:81", "b.test:8443", "x-1.apps.test", "other.example.test"] {
        assert_eq!(aud(&server, &audience(host)), audience(host));
    }
    // `HOST` is a site's exact name, which no wildcard covers.
    for host in
        ["b.test", "b.test:81", "apps.test", "x.y.apps.test", "*.apps.test", "a.test.x.test", "a.test/x", "", HOST]
    {
        assert_eq!(aud(&server, &audience(host)), BAD_RESOURCE, "{host}");
    }
    let exchange = format!("{EXCHANGE}/a.test@{REALM}");
    assert_eq!(aud(&server, &exchange), exchange);
}

#[test]
fn the_realm_is_ours_or_absent_and_the_audience_is_written_as_servers_want_it() {
    let server = serving(&usual_client());
    for resource in [format!("{SHAREPOINT}/{HOST}"), audience(HOST).to_uppercase()] {
        assert_eq!(aud(&server, &resource), audience(HOST));
    }
    for realm in [OTHER_REALM, "", "*", &format!("{REALM}@{REALM}")] {
        assert_eq!(aud(&server, &format!("{SHAREPOINT}/{HOST}@{realm}")), BAD_RESOURCE, "{realm}");
    }
    assert_eq!(by_secret().with("realm", REALM).verdict(&server), OK);
    assert_eq!(by_secret().with("realm", OTHER_REALM).verdict(&server), BAD_RESOURCE);
}

#[test]
fn another_uri_must_be_listed_exactly_and_cannot_stand_for_a_site() {
    let server =
        serving(&allowed(&format!("resources = ['https://api.test/V1', 'urn:reports', '{}']", audience(HOST))));
    for uri in ["https://api.test/V1", "urn:reports"] {
        assert_eq!(aud(&server, uri), uri);
    }
    for uri in ["https://api.test/v1", "https://api.test/V1/", "urn:reports:all", &audience(HOST)] {
        assert_eq!(aud(&server, uri), BAD_RESOURCE, "{uri}");
    }
}

#[test]
fn a_client_with_no_list_gets_nothing() {
    let server = serving(&allowed(""));
    assert_eq!([aud(&server, &audience(HOST)), aud(&server, "urn:reports")], [BAD_RESOURCE; 2]);
}

#[test]
fn only_a_client_with_delegation_may_name_a_user() {
    for (delegation, wanted) in [("", "401 not_trusted_for_delegation"), ("delegation = true", OK)] {
        let server = serving(&(usual_client() + delegation));
        let token = by_secret().token(&server);
        assert_eq!(server.verdict(&api(&token)), OK);
        let seen = server.backend.last();
        assert_eq!([seen.field("App"), seen.field("Issuer"), seen.field("User")], [Some(APP), Some(ACS), None]);
        assert_eq!(server.verdict(&api(&outer(&token).unsigned())), wanted);
    }
}
