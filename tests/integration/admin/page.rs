use super::endpoints::{SECRET, with_secret};
use super::*;

const MARKUP: &str = "<img src=x onerror=alert(1)><b>x</b></td><script>alert(2)</script>";

#[test]
fn the_page_shows_everything_in_chromium_and_markup_stays_text() {
    let mut server = TestServer::new();
    server.write("soon.cer", key("second").valid_between(now() - DAY, now() + 8 * DAY + DAY / 2).pem);
    let more =
        format!("{}\n[[issuer]]\nid = 'second'\ncertificates = 'soon.cer'\n{}", trial_site(&server), with_secret());
    server.serve(rest(&more));
    let hostile = actor().with("iss", MARKUP).with("nameid", format!("{MARKUP}\u{202e}")).with(MARKUP, MARKUP).signed();
    let id = server.call(&api(&hostile)).get("request-id").unwrap().to_string();
    for request in [
        api(&actor().with("nameid", at_realm(MARKUP)).signed()),
        get("/_api/401").bearer(&app_token()),
        in_trial(&actor().with("exp", 1000), 200),
        in_trial(&actor(), 403),
    ] {
        server.call(&request);
    }
    server.records(5);

    let plan = json!({
        "url": admin_url(&server).replace("//", &format!("//operator:{SECRET}@")),
        "searches": [format!("SPRequestGuid: {}", id.to_uppercase()), APP, "../metrics"],
        "questions": [[hostile, URL], [format!("Authorization: Bearer {}", user_token(MARKUP)), URL], ["x", "no URL"]],
    });
    let mut node = tool("node");
    node.arg(project("tests/clients/admin_page.cjs")).arg(tool("chromium").get_program()).arg(server.path("profile"));
    let seen = parsed(&run(&mut node, &plan.to_string()));
    assert_eq!(json!([seen["problems"], seen["injected"], seen["overflow"]]), json!([[], 0, 0]));
    let admin_origin = format!("127.0.0.1:{}/", server.ports("admin")[0]);
    assert_eq!(rows(&seen["requests"]).iter().find(|url| !url.as_str().unwrap().contains(&admin_origin)), None);
    assert_eq!(seen["state"], "ready");
    for (place, words) in [
        ("/alerts", &["A certificate expires soon", "A site is in a trial"][..]),
        ("/traffic", &["3allowed", "1would be refused", "1refused"]),
        ("/refusals", &["unknown_issuer", MARKUP, "claimed", "\\u{202e}"]),
        ("/trial", &["the farm accepts them", "expired", "the farm refuses them", "backend_403"]),
        ("/backend-refusals", &["backend_401", "<b>the farm says no</b>"]),
        ("/keys", &[&key("issuer").thumbprint, "in 8 days", "not since the start"]),
        ("/apps", &[APP, MARKUP]),
        ("/backends", &[&server.backend.url]),
        ("/clicked", &[&id, MARKUP]),
        ("/searches/0", &["401 unknown_issuer", &id]),
        ("/searches/1", &["Search the audit log"]),
        ("/searches/2", &["is a GUID"]),
        ("/explanations/0", &["Refused: 401 unknown_issuer", "failed", MARKUP]),
        ("/explanations/1", &["Allowed", "The actor token", MARKUP]),
        ("/explanations/2", &["does not start with http"]),
        ("/offline", &["does not answer"]),
    ] {
        has(seen.pointer(place).and_then(Value::as_str).unwrap_or_else(|| panic!("{place} is hidden")), words);
    }
    has(&seen["bars"].to_string(), &["allowed", "observed", "refused"]);
    assert_ne!(seen["backgrounds"][0], seen["backgrounds"][1]);
}
