//! A page in Chromium calls `_api` from another origin.

use crate::support::*;

/// A server of one empty page. Its port makes it an origin of its own.
fn origin() -> Backend {
    let pages = Backend::start();
    pages.answer(|_, _| {
        Some(response(200).header("Content-Type", "text/html").body("<!doctype html><title>App</title>"))
    });
    pages
}

#[test]
fn a_listed_origin_reads_answers_and_refusals_and_another_reads_nothing() {
    let listed = origin();
    let unlisted = origin();
    let server = TestServer::serving(site(&format!("hosts = '127.0.0.1'\n[site.cors]\norigins = '{}'", listed.url)));
    server.backend.answer(|request, _| Some(response(200).body(format!("Hello {}", request.field("App")?))));

    let host = format!("127.0.0.1:{}", server.port());
    let good = actor().with("aud", audience(&host));
    let expired = good.clone().with("nbf", now() - 9999).with("exp", now() - 999);
    // The method and each of these headers need a preflight.
    let update = |page: &Backend, token: &Jwt| {
        let headers = json!({"Authorization": format!("Bearer {}", token.signed()), "If-Match": "*"});
        let options = json!({"method": "PATCH", "headers": headers, "body": "{}"});
        json!({"page": page.url, "url": format!("http://{host}/_api/web"), "options": options})
    };
    // This needs none, so the browser sends it and then withholds the reply.
    let simple = json!({"page": unlisted.url, "url": format!("http://{host}/_api/web")});
    let plan = json!([update(&listed, &good), update(&listed, &expired), update(&unlisted, &good), simple]);

    let mut node = tool("node");
    node.arg(project("tests/clients/cors_page.cjs")).arg(tool("chromium").get_program()).arg(server.path("profile"));
    let output = run(&mut node, &plan.to_string());
    assert_eq!(output.code, 0, "{output:?}");
    let [answer, refusal, after_preflight, without_preflight]: [Value; 4] = serde_json::from_str(&output.out).unwrap();

    assert_eq!(json!([answer["status"], answer["body"]]), json!([200, format!("Hello {APP}")]));
    let headers = &refusal["headers"];
    assert_eq!(json!([refusal["status"], headers["x-realmgate-reason"]]), json!([401, "expired"]));
    assert!(headers["www-authenticate"].as_str().unwrap().starts_with(&format!("Bearer realm=\"{REALM}\"")));
    eventually(|| server.read("out.log").contains(headers["request-id"].as_str().unwrap()), true);
    assert_eq!([after_preflight, without_preflight], [(); 2].map(|()| json!({"error": "TypeError"})));

    assert!(server.read("out.log").contains("\"OPTIONS\""), "the browser sent no preflight");
    let methods: Vec<_> = server.backend.seen().into_iter().map(|request| request.method).collect();
    assert_eq!(methods, ["PATCH"]);
}
