//! Office365-REST-Python-Client puts a Windows login name, with its backslash, in the path.

use crate::support::*;

#[test]
fn ensure_user_arrives_as_it_does_direct_when_enforcing_and_in_a_trial() {
    let mut server = TestServer::new();
    server.backend.answer(|request, _| {
        let content = if request.target.to_lowercase().ends_with("/contextinfo") {
            json!({"GetContextWebInformation": {"FormDigestValue": "digest", "FormDigestTimeoutSeconds": 1800}})
        } else {
            json!({"Id": 7, "Title": "Jane"})
        };
        let reply = response(200).header("Content-Type", "application/json;odata=verbose");
        Some(reply.body(json!({"d": content}).to_string()))
    });
    let ensure_user = |port: u16| {
        let token = actor().with("aud", audience(&format!("127.0.0.1:{port}"))).signed();
        let mut python = tool("python");
        python.arg(project("tests/clients/office365_ensure_user.py"));
        let output = run(python.args([&format!("http://127.0.0.1:{port}/sites/a"), r"example\jane"]), &token);
        assert_eq!(output.out, "7 Jane\n", "{output:?}");
    };
    ensure_user(server.backend.port);
    let direct = server.backend.last();
    assert!(direct.target.ends_with("/EnsureUser('example%5Cjane')"), "{}", direct.target);
    let calls = server.backend.count();

    for mode in ["", "identity = ['token']\nenforce = false"] {
        server.serve(site(&format!("hosts = '127.0.0.1'\n{mode}")));
        ensure_user(server.port());
        let seen = server.backend.last();
        assert_eq!((seen.method, seen.target), (direct.method.clone(), direct.target.clone()), "{mode}");
        for record in server.records(calls) {
            assert_eq!(record["decision"], "allowed", "{mode}: {record}");
        }
    }
}
