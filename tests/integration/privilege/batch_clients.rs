//! The batches of real clients are read, and pass.

use super::support::*;

/// A gateway before a backend that answers each part of a batch, and the site's URL and a token there.
fn farm() -> (TestServer, String, String) {
    let apps = format!("[[app]]\nid = '{APP}'\n[[app.allow]]\npaths = '/sites/hr'\nmethods = ['GET', 'POST', 'MERGE']");
    let server = TestServer::serving(Config { site: "hosts = '127.0.0.1'", ..rest(&apps) });
    server.backend.answer(|request, _| {
        let content = json!({"value": [], "d": {"results": [], "ListItemEntityTypeFullName": "SP.Item",
            "GetContextWebInformation": {"FormDigestValue": "digest", "FormDigestTimeoutSeconds": 1800}}});
        if !request.target.contains("batch") {
            return Some(response(200).header("Content-Type", "application/json").body(content.to_string()));
        }
        let part = format!("--batchresponse_1\r\nContent-Type: application/http\r\n\r\nHTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\n{content}\r\n");
        let body = part.repeat(request.text().matches(" HTTP/1.1").count()) + "--batchresponse_1--\r\n";
        Some(response(200).header("Content-Type", "multipart/mixed; boundary=batchresponse_1").body(body))
    });
    let host = format!("127.0.0.1:{}", server.port());
    let token = actor().with("aud", audience(&host)).signed();
    (server, format!("http://{host}/sites/hr"), token)
}

fn methods_of_parts(server: &TestServer) -> Vec<String> {
    let record = server.records(server.backend.count()).pop().unwrap();
    let mut methods: Vec<_> =
        record["parts"].as_array().unwrap().iter().map(|part| part["method"].as_str().unwrap().to_string()).collect();
    methods.sort();
    methods
}

#[test]
fn pnpjs_sends_a_batch_that_is_read() {
    let (server, url, token) = farm();
    let send =
        |other: &str| run(tool("node").arg(project("tests/clients/pnpjs_batch.cjs")).args([&url, other, &token]), "");
    let output = send(&url);
    assert_eq!(output.out, "done\n", "{output:?}");
    assert_eq!(methods_of_parts(&server), ["GET", "MERGE"]);
    let output = send(&url.replace("/hr", "/board"));
    assert!(output.out.starts_with("failed"), "{output:?}");
    assert_eq!(record_with(&server, "In part 2")["reason"], "path_not_allowed");
    assert_eq!(server.backend.count(), 1);
}

#[test]
fn the_python_client_sends_a_batch_that_is_read() {
    let (server, url, token) = farm();
    let output = run(tool("python").arg(project("tests/clients/office365_batch.py")).arg(&url), &token);
    assert_eq!(output.out, "done\n", "{output:?}");
    assert_eq!(methods_of_parts(&server), ["GET", "MERGE"]);
}
