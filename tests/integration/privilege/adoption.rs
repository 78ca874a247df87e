//! The commands of `docs/adoption.md` lead from an export to least privilege.

use super::export::export;
use super::support::*;

#[test]
fn the_pages_commands_lead_from_an_export_to_a_policy_that_is_enforced() {
    let page = std::fs::read_to_string(project("docs/adoption.md")).unwrap();
    let blocks: Vec<_> = page.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let [init, later @ ..] = &blocks[..] else { panic!("the page has no commands") };
    let mut server = TestServer::new();
    for name in ["realmgate.toml", "issuer.cer"] {
        let _ = std::fs::remove_file(server.path(name));
    }
    let shell = |server: &TestServer, script: &str| {
        let script = format!(
            "realmgate() {{ '{BINARY}' \"$@\"; }}\n{}",
            script.replace("https://10.0.2.11", &server.backend.url)
        );
        let output = run(tool("bash").current_dir(server.folder.path()).args(["-euo", "pipefail", "-c", &script]), "");
        assert_eq!(output.code, 0, "{script}: {output:?}");
        output.out
    };
    server.write("farm.json", export().to_string());
    shell(&server, init);
    server.write("realmgate.toml", server.read("realmgate.toml").replace(":8080", ":0").replace(":9090", ":0"));
    server.start();

    let by_jane = |line: &str| get(line).bearer(&outer(&app_token()).with("upn", "jane@example.test").unsigned());
    let good = [by_jane("/sites/hr/_api/web"), batch(&["GET web", "POST /sites/drop/_api/a"]), get("/default.aspx")];
    let forged = api(&actor().signed_by(key("stranger")));
    assert!(good.iter().chain([&forged]).all(|call| server.call(call).status == 200));
    eventually(|| server.read("audit.jsonl").lines().count(), 4);

    let printed: String = later.iter().map(|block| shell(&server, block)).collect();
    assert!(printed.contains("unknown_key") && printed.contains("0 would newly be refused"), "{printed}");
    server.start();
    assert_eq!(good.map(|call| server.verdict(&call)), [OK; 3]);
    assert_eq!([forged, by_jane("/sites/board/_api/web")].map(|call| server.verdict(&call)), [UNKNOWN_KEY, NO_PATH]);
}
