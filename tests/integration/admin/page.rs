//! The admin page in Chromium, on a desktop and on a phone.

use super::endpoints::{SECRET, with_secret};
use super::*;
use crate::fleet::support::{Store, block};

const MARKUP: &str = "<img src=x onerror=alert(1)><b>x</b></td><script>alert(2)</script>";

/// Runs the plan, and checks what holds for any status.
fn use_page(server: &TestServer, mut plan: Value) -> Value {
    plan["gateway"] = server.process.as_ref().unwrap().0.id().into();
    let mut node = tool("node");
    node.arg(project("tests/clients/admin_page.cjs")).arg(tool("chromium").get_program()).arg(server.path("profile"));
    let seen = parsed(&run(&mut node, &plan.to_string()));
    assert_eq!(json!([seen["problems"], seen["injected"], seen["overflow"]]), json!([[], 0, 0]));
    let admin_origin = format!("127.0.0.1:{}/", server.ports("admin")[0]);
    assert_eq!(rows(&seen["requests"]).iter().find(|url| !url.as_str().unwrap().contains(&admin_origin)), None);
    assert_ne!(seen["backgrounds"][0], seen["backgrounds"][1]);
    assert_eq!(seen["updatesUnderFocus"], true);
    assert_eq!(rows(&seen["focus"]), vec![seen["focus"][0].clone(); 3], "closing a panel returns to its row");
    assert_shows(
        &seen,
        &[
            ("/focus/0", &["Show request"]),
            ("/paused", &["Not updated"]),
            ("/lost", &["realmgate audit --request", "request_id"]),
            ("/hung", &["no contact", "does not answer", " s old"]),
        ],
    );
    seen
}

#[track_caller]
fn assert_shows(seen: &Value, expected: &[(&str, &[&str])]) {
    for (place, words) in expected {
        has(seen.pointer(place).and_then(Value::as_str).unwrap_or_else(|| panic!("{place} is hidden")), words);
    }
}

#[test]
fn the_page_shows_everything_in_chromium_and_markup_stays_text() {
    let mut server = TestServer::new();
    server.write("soon.cer", key("second").valid_between(now() - DAY, now() + 8 * DAY + DAY / 2).pem);
    let more =
        format!("{}\n[[issuer]]\nid = 'second'\ncertificates = 'soon.cer'\n{}", trial_site(&server), with_secret());
    server.serve(rest(&more));
    let hostile = actor().with("iss", MARKUP).with("nameid", format!("{MARKUP}\u{202e}")).with(MARKUP, MARKUP).signed();
    let reply = server.call(&api(&hostile));
    let id = reply.get("request-id").unwrap().to_string();
    for request in [
        api(&actor().with("nameid", at_realm(MARKUP)).signed()),
        get("/_api/401").bearer(&app_token()),
        in_trial(&actor().with("exp", 1000), 200),
        in_trial(&actor(), 403),
    ] {
        server.call(&request);
    }
    server.records(5);

    let curl =
        format!("curl -H 'Host: {HOST}' -H 'Authorization: Bearer {}' http://127.0.0.1:8080/_api/lists", app_token());
    let plan = json!({
        "width": 1280,
        "url": admin_url(&server).replace("//", &format!("//operator:{SECRET}@")),
        "searches": [format!("SPRequestGuid: {}", id.to_uppercase()), APP, "../metrics", String::from_utf8_lossy(&reply.head()), &id[..8]],
        "questions": [
            [hostile, URL],
            [format!("Authorization: Bearer {}", user_token(MARKUP)), URL],
            ["x", "no URL"],
            [curl, "https://left.example.test/over"],
            ["x", URL, "10.0.0.1:80"],
        ],
        "filter": "UNKNOWN_issuer",
    });
    let seen = use_page(&server, plan);
    assert_eq!(seen["state"], "ready, 1 warning");
    assert_shows(
        &seen,
        &[
            ("/alerts", &["A certificate expires soon", "A site is in a trial"][..]),
            ("/traffic", &["3allowed", "1would be refused", "1refused"]),
            ("/refusals", &["unknown_issuer", MARKUP, "claimed", "\\u{202e}"]),
            ("/trial", &["the farm accepts them", "expired", "the farm refuses them", "backend_403"]),
            ("/backend-refusals", &["backend_401", "<b>the farm says no</b>"]),
            ("/keys", &[&key("issuer").thumbprint, "in 8 days", "not since the start"]),
            ("/apps", &[APP, MARKUP, "Refused", "Users", "In flight"]),
            ("/backends", &[&server.backend.url]),
            ("/clicked", &[&id, MARKUP]),
            ("/searches/0", &["401 unknown_issuer", &id]),
            ("/searches/1", &["Search the audit log"]),
            ("/searches/2", &["is a GUID"]),
            ("/searches/3", &[&id]),
            ("/searches/4", &["401 unknown_issuer", &id]),
            ("/explanations/0", &["Refused: 401 unknown_issuer", "failed", MARKUP]),
            ("/explanations/1", &["Allowed", "The actor token", MARKUP]),
            ("/explanations/2", &["does not start with http"]),
            ("/explanations/3", &["Allowed", "GET sp.example.test/_api/lists"]),
            ("/explanations/4", &["The client address is no IP address"]),
            ("/matches", &["1 of "]),
        ],
    );
    has(&seen["bars"].to_string(), &["allowed", "observed", "refused"]);
}

#[test]
fn on_a_phone_the_page_asks_for_the_secret_and_shows_a_fleet_in_trouble() {
    let store = Store::new();
    let files = || {
        let server = TestServer::new();
        server.write_key("own");
        server.write("early.cer", key("own").valid_between(now() + DAY, now() + 400 * DAY).pem);
        server
    };
    let (_reserved, port) = closed_port();
    let tables = format!(
        "[[site]]\nhosts = 'down.example.test'\nbackend = 'http://127.0.0.1:{port}'\n\
         [[site]]\nhosts = 'patched.example.test'\nbackend = ['${{BACKEND}}', 'http://127.0.0.1:{port}']\ndrain = 'http://127.0.0.1:{port}'\n\
         [[signer]]\nname = 'own'\nkey = 'own.key'\ncertificate = 'early.cer'\n[[tls]]\ncertificate = 'own.cer'\nkey = 'own.key'\n{}",
        with_secret()
    );
    let [first, second] = store.replicas(files, rest(&tables));
    block(&first, &["add", "user", "jane@example.test", "--for", "2h", "--note", MARKUP]);
    second.backend.answer(|_, _| Some(response(403).header("SPRequestGuid", OTHER_REALM)));
    second.call(&get("/sites/elsewhere/_api/web").bearer(&app_token()));
    let down = api(&actor().with("aud", audience("down.example.test")).signed()).host("down.example.test");
    assert_eq!(first.call(&down).status, 502);
    for number in 0..30 {
        let long = format!("{}-{number}.example.test", "a".repeat(50));
        for request in [
            get("/").host(&long),
            api(&actor().with("aud", audience(&long)).signed()),
            api(&actor().with("iss", at_realm(&long)).signed()),
            api(&actor().with("nameid", at_realm(&long)).with("exp", 1000).signed()),
            api(&actor()
                .with("nameid", at_realm(&long))
                .with("nbf", now() + DAY)
                .with("exp", now() + DAY + 9)
                .signed()),
            api(&actor().with("nameid", at_realm(&long)).header("x5t", &*key("issuer").x5t).signed_by(key("own"))),
        ] {
            second.call(&request);
        }
    }
    (0..3).for_each(|_| drop(first.call(&get("/").host("thrice.example.test"))));
    let summed = || call(first.ports("admin")[0], &get("/status/all").bearer(SECRET)).json();
    eventually(|| rows(&summed()["totals"]).iter().filter_map(Value::as_u64).sum::<u64>(), 185);
    eventually(|| summed()["alerts"].to_string().contains("No backend is up") && summed()["blocks"] != json!([]), true);

    let plan = json!({
        "width": 390,
        "url": admin_url(&first),
        "secret": SECRET,
        "searches": [OTHER_REALM],
        "questions": [[user_token("jane@example.test"), URL]],
        "filter": "thrice unknown_host",
    });
    let seen = use_page(&first, plan);
    assert!(!seen["locked"].to_string().contains("Traffic"));
    has(&seen["bars"].to_string(), &["failed"]);
    assert_shows(
        &seen,
        &[
            ("/locked", &["needs the secret"]),
            ("/wrongSecret", &["wrong"]),
            ("/tone", &["error"]),
            ("/alerts", &["No backend is up", "signer own starts at"]),
            ("/traffic", &["1allowed", "1failed with a 5xx"]),
            ("/replicas", &["counted here", env!("CARGO_PKG_VERSION")]),
            ("/blocks", &["jane@example.test", MARKUP, "in 1 h"]),
            ("/backends", &["down", "draining", "store"]),
            ("/keys", &["Signer own", "not valid yet", "Listener sp.example.test"]),
            ("/searches/0", &["403 from the backend", "elsewhere"]),
            ("/explanations/0", &["blocked"]),
            ("/filtered", &["thrice.example.test", "\n3\n"]),
            ("/matches", &["1 of 2"]),
            ("/links", &["#replicas #refusals #backend-refusals #blocks #backends #keys #apps"]),
        ],
    );
}
