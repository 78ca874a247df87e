//! The commands and examples of `docs/broker.md`, with `conf/broker.toml`.

use std::path::Path;

use super::support::*;
use crate::support::*;

fn blocks(language: &str) -> Vec<String> {
    let page = std::fs::read_to_string(project("docs/broker.md")).unwrap();
    page.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
}

#[test]
fn the_walk_through_ends_in_a_call_through_the_gateway() {
    let mut server = TestServer::new();
    let [make, serve, call] = blocks("sh").try_into().unwrap();
    let shell = |server: &TestServer, script: &str| {
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = tool("bash");
        command.args(["-ec", script]).current_dir(server.folder.path()).env("PATH", path);
        let output = run(command.env("CHECKOUT", project("")).env("XDG_STATE_HOME", server.path("home")), "");
        assert!(output.code == 0 && !output.err.contains("warning"), "{output:?}");
        output.out
    };
    shell(&server, &make);

    // The test server stands in for the second block, so that every port is a free one.
    assert!(serve.contains("realmgate serve"));
    let free = server.read("realmgate.toml").replace("http://127.0.0.1:9000", &server.backend.url);
    let free = free.replace(":8080\"", ":0\"").replace(":8081\"", ":0\"") + "[admin]\nlisten = 'http://127.0.0.1:0'";
    server.write("realmgate.toml", free.replace("http://127.0.0.1:8081", &server.backend.url));
    server.start();
    let [gateway, broker] = ["gateway", "broker"].map(|role| format!(":{}", server.ports(role)[0]));
    // The broker learns its address first, so that the gateway never fetches the old issuer.
    let moved = free.replace(":8081", &broker);
    reload(&server, "realmgate.toml", &moved.replace(&format!("{broker}/adfs/"), &format!("{broker}/not-yet/")));
    reload(&server, "realmgate.toml", &moved);
    eventually(|| server.log().contains("fetched 1 key"), true);
    eventually(|| server.admin("/readyz").status, 200);

    server.backend.answer(|request, _| Some(response(200).body(format!("Hello {}", request.field("User")?))));
    let out = shell(&server, &call.replace(":8080", &gateway).replace(":8081", &broker));
    assert!(out.ends_with("Hello jane@example.test"), "{out}");
}

#[test]
fn the_ldap_example_passes_check() {
    let mut server = files();
    server.env.push(("LDAP_PASSWORD".into(), "secret".into()));
    server.write("ca.cer", &key("issuer").pem);
    let [example] = blocks("toml").try_into().unwrap();
    server.write("realmgate.toml", configuration().replace("directory = 'directory.toml'", &example));
    let output = server.run(&["check"]);
    assert_eq!((output.code, &*output.err), (0, ""));
}
