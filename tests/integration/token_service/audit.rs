//! The audit log and the metrics.

use super::support::*;
use crate::support::*;

#[test]
fn every_issue_and_refusal_is_recorded_and_counted() {
    let server = serving(&usual_client());
    let forms = [
        by_secret(),
        by_assertion(&assertion().signed_by(key("client"))),
        by_secret().with("client_secret", "wrong"),
        by_secret().with("resource", &audience("other.test")),
        by_assertion("text"),
    ];
    let replies = forms.map(|form| form.send(&server));
    assert_eq!(server.verdict(&api(replies[0].json()["access_token"].as_str().unwrap())), OK);
    let all = server.records(6);
    let records = replies
        .map(|reply| all.iter().find(|record| record["request_id"] == reply.get("request-id").unwrap()).unwrap());
    let summary = records.map(|record| json!([record["status"], record["decision"], record["reason"], record["app"]]));
    let wanted = [
        json!([200, "allowed", null, APP]),
        json!([200, "allowed", null, APP]),
        json!([401, "refused", "invalid_client", null]),
        json!([400, "refused", "invalid_resource", APP]),
        json!([400, "refused", "invalid_grant", null]),
    ];
    assert_eq!(summary, wanted);
    assert!(records.iter().all(|record| record["site"] == "token_service" && record["client"] == "127.0.0.1"));
    assert_eq!(records[1]["key"], key("client").thumbprint);
    assert!(records[2]["claimed"].to_string().contains(APP));
    assert!(records[3]["hint"].as_str().unwrap().contains("other.test"));
    let at_gateway = all.iter().find(|record| record["site"] == HOST).unwrap();
    assert_eq!(at_gateway["token"].as_str().unwrap(), records[0]["token"]);
    for (label, count) in [("allowed", 2.0), ("invalid_client", 1.0), ("invalid_resource", 1.0), ("invalid_grant", 1.0)]
    {
        eventually(|| server.metric("realmgate_requests_total", &["token_service", label]), count);
    }
}

#[test]
fn no_secret_assertion_or_token_is_written_anywhere_even_from_a_garbled_request() {
    let mut server = with_keys();
    server.env.push(("REALMGATE_LOG".into(), "trace".into()));
    server.serve(rest(&USUAL.toml(&usual_client())));
    let signed = assertion().signed_by(key("client"));
    let token = by_assertion(&signed).token(&server);
    let good = by_secret().text();
    let short = &SECRET[..12];
    let garbled = [
        by_secret().with("client_id", SECRET).with("client_secret", APP).text(),
        by_secret().with("grant_type", SECRET).text(),
        by_secret().with("resource", &format!("https://api.test/?key={SECRET}")).text(),
        by_secret().with("realm", &format!("{REALM} client_secret={SECRET}")).text(),
        by_assertion(SECRET).text(),
        good.replace("&client_secret", ";client_secret"),
        good.replace("&client_secret", "client_secret"),
        good.replace('&', "\n") + "&resource=x",
        format!("{good}&{short}&{short}"),
        format!("{good}&client_secret={SECRET}"),
    ];
    let mut written = String::new();
    for body in &garbled {
        let reply = call(port(&server), &post_to(&format!("{ENDPOINT}?client_secret={SECRET}"), body));
        assert!(reply.status >= 400, "{body}");
        written += &reply.text();
    }
    server.records(garbled.len() + 1);
    written += &[server.read("out.log"), server.log(), server.admin("/metrics").text(), server.admin("/status").text()]
        .concat();
    for hidden in [short, signed.rsplit('.').next().unwrap(), token.rsplit('.').next().unwrap()] {
        assert!(!written.to_lowercase().contains(&hidden.to_lowercase()), "{hidden} in {written}");
    }
}
