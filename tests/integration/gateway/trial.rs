//! `enforce = false`.

use super::TRIAL;
use crate::support::*;

fn forged() -> String {
    outer(&actor().signed_by(key("stranger"))).unsigned()
}

#[test]
fn what_would_be_refused_arrives_as_it_came_and_is_logged() {
    let routes = "[[site.route]]\npath = '/hr'\naccess = 'deny'\n[[site.route]]\npath = '/in'\nfrom = '10.0.0.0/8'\n\
                  [[site.route]]\npath = '/open'\naccess = 'public'";
    let rest = format!("[[app]]\nid = '{OTHER_APP}'\nrate = '1/h'");
    let server = TestServer::serving(Config { rest: &rest, ..site(&format!("{TRIAL}\n{routes}")) });
    let theirs = ["NTLM", "Bearer realm=\"theirs\""];
    server
        .backend
        .answer(move |_, _| Some(theirs.iter().fold(response(401), |all, one| all.header("WWW-Authenticate", one))));
    let limited = actor().with("nameid", at_realm(OTHER_APP)).signed();
    let cases = [
        (api(&user_token("jane")), "allowed", None),
        (api(&limited), "allowed", None),
        (api(&limited), "observed", Some("rate_limited")),
        (api(&forged()), "observed", Some("unknown_key")),
        (api("junk"), "observed", Some("malformed_token")),
        (get("/_api/web"), "observed", Some("no_token")),
        (get("/a.aspx").header("Authorization", "Digest a=b"), "observed", Some("no_token")),
        (get("/hr/_api/web").bearer(&app_token()), "observed", Some("path_not_allowed")),
        (get("/in/_api/web").bearer(&app_token()), "observed", Some("network_not_allowed")),
        (get("/:w:/a;b.docx?x=1"), "observed", Some("bad_request")),
        (get("/open").header("Authorization", "Basic YTpi"), "passed", None),
    ];
    for (index, (request, decision, reason)) in cases.into_iter().enumerate() {
        let request = request.header("X-PROOF_TOKEN", "proof").header("X-Realmgate-User", "root").body("data");
        let reply = server.call(&request);
        assert_eq!((reply.verdict(), reply.all("WWW-Authenticate")), ("401".into(), theirs.to_vec()));
        let seen = server.backend.last();
        assert_eq!((&seen.target, seen.text()), (&request.target, "data".into()));
        assert_eq!(
            (seen.all("Authorization"), seen.get("X-PROOF_TOKEN")),
            (request.all("Authorization"), Some("proof"))
        );
        assert_eq!((seen.field("User"), seen.field("App")), (None, None));
        let record = &server.records(index + 1)[index];
        assert_eq!((&record["decision"], record["reason"].as_str()), (&json!(decision), reason));
    }
}

#[test]
fn what_cannot_be_read_or_is_too_large_is_still_refused() {
    let server =
        TestServer::serving(Config { rest: "[limits]\ntoken = '4KiB'\nbody = '1KiB'\ntarget = '1KiB'", ..site(TRIAL) });
    for (request, verdict) in [
        (get("/a/../_api/web"), "400 bad_request"),
        (get("/a;b/_api/web"), "400 bad_request"),
        (api("a").bearer("b"), "400 bad_request"),
        (get("/").host("other.example.test"), "421 unknown_host"),
        (api(&"a".repeat(5000)), "431 too_large"),
        (get(&"/a".repeat(600)), "414 too_large"),
        (request("POST", "/").body([0; 2000]), "413 too_large"),
    ] {
        assert_eq!(server.verdict(&request), verdict);
    }
}

#[test]
fn the_log_metrics_and_status_show_where_gateway_and_backend_disagree() {
    let server = TestServer::serving(site(TRIAL));
    assert_eq!(server.verdict(&api(&forged())), "200");
    server.records(1);
    let refusal = response(401).header("x-ms-diagnostics", "3000006;reason=no").header("SPRequestGuid", "their-id");
    server.backend.answer(move |_, _| Some(refusal.clone()));
    server.call(&api(&forged()));
    server.records(2);
    server.call(&api(&user_token("jane")));

    let records = server.records(3);
    let pick = |value: &Value, names: &str| Value::from_iter(names.split(' ').map(|name| value[name].clone()));
    assert_eq!(
        pick(&records[0], "decision reason status app user"),
        json!(["observed", "unknown_key", 200, null, null])
    );
    assert_eq!(
        pick(&records[0]["claimed"], "app user issuer key"),
        json!([APP, SID, ISSUER, key("stranger").thumbprint])
    );
    assert_eq!(
        pick(&records[1], "status backend_request_id backend_diagnostics"),
        json!([401, "their-id", "3000006;reason=no"])
    );
    assert_eq!(pick(&records[2], "decision status app user"), json!(["allowed", 401, APP, "jane"]));

    eventually(|| server.metric("realmgate_requests_total", &["\"observed\"", "\"unknown_key\""]), 2.0);
    for labels in [["\"observed\"", "\"2xx\""], ["\"observed\"", "\"401\""], ["\"allowed\"", "\"401\""]] {
        eventually(|| server.metric("realmgate_backend_responses_total", &labels), 1.0);
    }
    let rows = |table: &str, names: &str| {
        let status = server.admin("/status").json();
        let mut rows: Vec<_> = status[table].as_array().unwrap().iter().map(|row| pick(row, names)).collect();
        rows.sort_by_key(Value::to_string);
        Value::from(rows)
    };
    let refusals = json!([["backend_401", APP, false, 1, 0], ["unknown_key", APP, true, 2, 1]]);
    eventually(|| rows("refusals", "reason app claimed count backend_accepted"), refusals);
    assert_eq!(rows("apps", "app issuer key"), json!([[APP, ISSUER, key("issuer").thumbprint]]));
    assert_eq!(rows("sites", "enforce"), json!([[false]]));
}

#[test]
fn a_trial_needs_a_backend_that_checks_tokens() {
    let server = TestServer::new();
    for identity in ["", "identity = ['headers', 'token']", "identity = []"] {
        server.configure(site(&format!("enforce = false\n{identity}")));
        assert_eq!(server.run(&["check"]).code, 2, "{identity}");
    }
    server.configure(site(TRIAL));
    let output = server.run(&["check"]);
    assert!(output.code == 0 && output.err.contains("trial"), "{output:?}");
}
