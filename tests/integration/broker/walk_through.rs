//! The commands and examples of `docs/broker.md`, with `conf/broker.toml`.

use std::path::Path;

use super::kit::*;
use crate::support::*;

fn blocks(language: &str) -> Vec<String> {
    let page = std::fs::read_to_string(project("docs/broker.md")).unwrap();
    page.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
}

#[test]
fn the_walk_through_ends_in_a_call_through_the_gateway() {
    let mut rig = Rig::new();
    let [make, serve, call] = blocks("sh").try_into().unwrap();
    let shell = |rig: &Rig, script: &str| {
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = tool("bash");
        command.args(["-ec", script]).current_dir(rig.folder.path()).env("PATH", path);
        let ran = run(command.env("CHECKOUT", project("")).env("XDG_STATE_HOME", rig.path("home")), "");
        assert!(ran.code == 0 && !ran.err.contains("warning"), "{ran:?}");
        ran.out
    };
    shell(&rig, &make);

    // The rig stands in for the second block, so that every port is a free one.
    assert!(serve.contains("realmgate serve"));
    let free = rig.read("realmgate.toml").replace("http://127.0.0.1:9000", &rig.backend.url);
    let free = free.replace(":8080\"", ":0\"").replace(":8081\"", ":0\"") + "[admin]\nlisten = 'http://127.0.0.1:0'";
    rig.write("realmgate.toml", free.replace("http://127.0.0.1:8081", &rig.backend.url));
    rig.start();
    let [gateway, broker] = ["gateway", "broker"].map(|role| format!(":{}", rig.ports(role)[0]));
    // The broker learns its address first, so that the gateway never fetches the old issuer.
    let moved = free.replace(":8081", &broker);
    reload(&rig, "realmgate.toml", &moved.replace(&format!("{broker}/adfs/"), &format!("{broker}/not-yet/")));
    reload(&rig, "realmgate.toml", &moved);
    eventually(|| rig.log().contains("fetched 1 key"), true);
    eventually(|| rig.admin("/readyz").status, 200);

    rig.backend.answer(|request, _| Some(response(200).body(format!("Hello {}", request.field("User")?))));
    let out = shell(&rig, &call.replace(":8080", &gateway).replace(":8081", &broker));
    assert!(out.ends_with("Hello jane@example.test"), "{out}");
}

#[test]
fn the_ldap_example_passes_check() {
    let mut rig = files();
    rig.env.push(("LDAP_PASSWORD".into(), "secret".into()));
    rig.write("ca.cer", &key("issuer").pem);
    let [example] = blocks("toml").try_into().unwrap();
    rig.write("realmgate.toml", configuration().replace("directory = 'directory.toml'", &example));
    let ran = rig.run(&["check"]);
    assert_eq!((ran.code, &*ran.err), (0, ""));
}
