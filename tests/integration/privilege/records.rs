//! A record has all that a rule can judge.

use super::support::*;

#[test]
fn a_record_has_the_host_the_overrides_every_name_and_the_sizes() {
    let server = TestServer::serving(rest(&format!("[[app]]\nid = '{APP}'\nname = 'Leave'")));
    server.backend.answer(|_, _| Some(response(200).header("request-id", "ex-1").body("four")));
    let token = outer(&actor().with("scp", "a b").signed()).with("upn", "jane@example.test").unsigned();
    let call =
        request("POST", "/_api/a").bearer(&token).header("X-HTTP-Method", "MOVE").header("User-Agent", "leave/1");
    let (_, record) =
        recorded(&server, &call.header("Destination", format!("https://{HOST}/_api/b?secret=1")).body("abc"));
    let expected = json!({
        "host": HOST, "effective_method": "MOVE", "overrides": ["MOVE"], "destination": "/_api/b", "app_name": "Leave",
        "names": {"nameid": SID, "upn": "jane@example.test", "nii": AD}, "scopes": ["a", "b"], "user_agent": "leave/1",
        "bytes_in": 3, "bytes_out": 4, "backend_request_id": "ex-1", "backend": server.backend.url,
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&record[field], value, "{field}");
    }
    assert!(record["replica"].as_str().unwrap().ends_with(&format!(":{}", server.port())));
}

#[test]
fn a_refused_tokens_names_are_only_claimed() {
    let server = TestServer::serving(rest(&format!("[[app]]\nid = '{APP}'\nname = 'Leave'")));
    let (_, record) =
        recorded(&server, &api(&outer(&actor().signed_by(key("stranger"))).with("upn", "m@x.test").unsigned()));
    assert_eq!(record["claimed"]["names"], json!({"nameid": SID, "upn": "m@x.test", "nii": AD}));
    for field in ["names", "app_name", "backend", "bytes_in", "user_agent", "parts", "groups"] {
        assert_eq!(record.get(field), None, "{field}");
    }
}

#[test]
fn a_password_or_a_query_in_a_host_or_an_audience_is_not_logged() {
    let server = TestServer::serving(Config::default());
    for call in [
        api(&app_token()).host("jane:private@sp.test"),
        api(&app_token()).host("sp.test/a?private"),
        api(&actor().with("aud", "https://sp.test/a?private").signed()),
    ] {
        let record = recorded(&server, &call).1.to_string();
        assert!(record.contains("sp.test") && !record.contains("private"), "{record}");
    }
}
