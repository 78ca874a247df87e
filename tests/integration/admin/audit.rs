use super::*;

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

#[test]
fn an_allowed_request_has_every_field() {
    let server = TestServer::serving(Config::default());
    server
        .backend
        .answer(|_, _| Some(response(403).header("SPRequestGuid", "theirs").header("x-ms-diagnostics", "no")));
    let call =
        request("POST", "/_api/web?x=1").body("").header("traceparent", format!("00-{TRACE}-00f067aa0ba902b7-01"));
    server.call(&call.bearer(&user_token("jane")));
    let mut record = server.records(1).remove(0);
    let [time, duration, token] =
        ["time", "duration_ms", "token"].map(|name| record.as_object_mut().unwrap().remove(name).unwrap());
    assert!((time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second() - now()).abs() < 600);
    assert!(duration.as_f64().unwrap() > 0.0 && token.as_str().unwrap().len() == 32);
    assert!(record.as_object_mut().unwrap().remove("replica").is_some());
    let wanted = json!({
        "host": HOST, "effective_method": "POST", "names": {"nameid": "jane", "nii": AD}, "backend": server.backend.url,
        "request_id": server.backend.last().field("Request-Id"), "site": HOST, "client": "127.0.0.1", "method": "POST",
        "path": "/_api/web", "status": 403, "decision": "allowed", "reason": null, "hint": null, "app": APP,
        "user": "jane", "issuer": ISSUER, "key": key("issuer").thumbprint, "trace_id": TRACE,
        "backend_request_id": "theirs", "backend_diagnostics": "no",
    });
    assert_eq!(record, wanted);
}

#[test]
fn what_a_forgery_says_is_only_claimed() {
    let server = TestServer::serving(Config::default());
    let forged = actor().header("x5t", &*key("issuer").x5t).signed_by(key("stranger"));
    let reply = server.call(&api(&outer(&forged).with("nameid", "mallory").unsigned()));
    let record = &server.records(1)[0];
    assert_eq!(record["request_id"], reply.get("request-id").unwrap());
    assert_eq!(["app", "user", "issuer", "key"].map(|name| record[name].is_null()), [true; 4]);
    assert_eq!(
        record["claimed"],
        json!({"app": APP, "user": "mallory", "names": {"nameid": "mallory", "nii": AD}, "issuer": ISSUER, "key": key("issuer").thumbprint})
    );
}

#[test]
fn each_decision_has_its_name() {
    let mut server = TestServer::new();
    let trial = trial_site(&server);
    server.serve(Config { site: "[[site.route]]\npath = '/open'\naccess = 'public'", ..rest(&trial) });
    for (count, (request, wanted)) in [
        (get("/_api/web"), json!(["challenged", "no_token", 401])),
        (api("x"), json!(["refused", "malformed_token", 401])),
        (get("/").host("other.test"), json!(["refused", "unknown_host", 421])),
        (get("/open"), json!(["passed", null, 200])),
        (in_trial(&actor().with("exp", 1000), 200), json!(["observed", "expired", 200])),
        (in_trial(&actor(), 401), json!(["allowed", null, 401])),
    ]
    .into_iter()
    .enumerate()
    {
        server.call(&request);
        let record = &server.records(count + 1)[count];
        assert_eq!(json!([record["decision"], record["reason"], record["status"]]), wanted);
    }
}

#[test]
fn hostile_text_stays_inside_one_line() {
    let server = TestServer::serving(Config::default());
    let text = format!("\"}}\n{{\"decision\":\"allowed\"}}{STEERING}");
    let token = actor().with("iss", &*text).with("nameid", text.repeat(200)).signed();
    server.call(&api(&token).header("traceparent", "00-\"not\"-a-trace"));
    let records = server.records(1);
    assert_eq!((records.len(), records[0].get("trace_id")), (1, None));
    assert!(server.read("out.log").len() < 3000);
    cannot_steer(&server.read("out.log"));
}
