//! `Export-RealmgateTrust.ps1` and `init --from`.

use super::support::*;

pub fn export() -> Value {
    json!({"version": 1, "product": "sharepoint", "realm": REALM.to_uppercase(), "urls": format!("https://{HOST}/"), "app_domains": null,
        "issuers": {"name": "High \"trust\"\n../${X}", "id": at_realm(ISSUER), "trust_broker": true, "certificates": base64(&key("issuer").der), "metadata": null},
        "apps": [{"id": APP, "name": "Leave"}]})
}

fn init(server: &TestServer) -> CommandOutput {
    server.run(&["init", "trial", "--from", "farm.json"])
}

fn trusts(server: &TestServer, host: &str, token: &str) -> bool {
    server.run(&["explain", "-c", "trial/realmgate.toml", "--url", &format!("https://{host}/_api/web"), token]).code
        == 0
}

#[test]
fn an_export_becomes_a_trial_that_trusts_what_the_farm_does() {
    let server = TestServer::new();
    let mut export = export();
    let workflow = json!({"id": format!("{OTHER_APP}@*"), "trust_broker": false, "metadata": "http://wfm.test/m", "certificates": {"value": [base64(&key("next").der)], "Count": 1}});
    export["issuers"] = json!([export["issuers"], export["issuers"], workflow, {"name": "Empty", "id": "a@b"}]);
    server.write("farm.json", utf16(&format!("\u{feff}{export}"), u16::to_le_bytes));
    let output = init(&server);
    assert!(
        output.code == 0 && output.err.contains("only its exported certificates") && output.err.contains("Empty"),
        "{output:?}"
    );
    let by_workflow =
        |app| actor().with("iss", at_realm(OTHER_APP)).with("nameid", at_realm(app)).signed_by(key("next"));
    assert_eq!(
        [app_token(), by_workflow(OTHER_APP), by_workflow(APP)].map(|token| trusts(&server, HOST, &token)),
        [true, true, false]
    );
    let warnings = server.run(&["check", "-c", "trial/realmgate.toml"]).err;
    assert!(warnings.matches("warning").count() == 1 && warnings.contains("in a trial"), "{warnings}");
    assert!(init(&server).err.contains("never overwritten"));
}

#[test]
fn a_self_issuer_that_is_merged_with_a_trust_broker_draws_a_warning() {
    let server = TestServer::new();
    let mut export = export();
    let twin = json!({"id": format!("{ISSUER}@*"), "trust_broker": false, "certificates": base64(&key("next").der)});
    export["issuers"] = json!([export["issuers"], twin]);
    server.write("farm.json", export.to_string());
    assert!(init(&server).err.contains("only one is a trust broker"));
}

#[test]
fn a_bad_export_is_named_and_nothing_is_written() {
    let server = TestServer::new();
    let with = |pointer: &str, value: Value| {
        let mut export = export();
        *export.pointer_mut(pointer).unwrap() = value;
        export.to_string()
    };
    for (text, words) in [
        ("{".into(), "not JSON"),
        (with("/version", json!(2)), "version 2"),
        (with("/realm", json!("a\"\nb")), "`realm`"),
        (with("/product", json!("lotus")), "`product`"),
        (with("/urls", json!([])), "`urls`"),
        (with("/issuers/certificates", json!("AAAA")), "damaged certificate"),
        (with("/issuers", json!(7)), "no whole export"),
    ] {
        server.write("farm.json", text);
        let output = init(&server);
        assert!(
            output.code == 2 && output.err.contains(words) && !server.path("trial").exists(),
            "{words}: {output:?}"
        );
    }
}

fn run_script(product: &str) -> TestServer {
    let server = TestServer::new();
    for name in ["issuer", "next", "workflow", "farm"] {
        server.write_key(name);
    }
    let script = || {
        let mut pwsh = tool("pwsh");
        pwsh.envs([
            ("POWERSHELL_TELEMETRY_OPTOUT", "1"),
            ("POWERSHELL_UPDATECHECK", "Off"),
            ("DOTNET_SYSTEM_GLOBALIZATION_INVARIANT", "1"),
        ]);
        pwsh.env("HOME", server.folder.path()).current_dir(server.folder.path()).args(["-NoProfile", "-File"]);
        pwsh.args(["tests/clients/farm_cmdlets.ps1", "deploy/powershell/Export-RealmgateTrust.ps1"].map(project));
        run(pwsh.args([product, REALM, ISSUER, APP]), "")
    };
    let output = script();
    assert!(output.code == 0 && !output.out.contains("WARNING"), "{output:?}");
    assert!(script().err.contains("exists already"));
    let export: Value = serde_json::from_str(&server.read("farm.json")).unwrap();
    assert_eq!(export["issuers"][0]["certificates"][0], base64(&key("issuer").der));
    assert_eq!(export["apps"], json!([{"id": APP, "name": "Leave"}]));
    assert_eq!(init(&server).code, 0);
    server
}

#[test]
#[ignore = "run by `make check-peers`"]
fn the_script_exports_a_sharepoint_farm() {
    let server = run_script("SharePoint");
    for host in [HOST, "wfe1:8080", "hr.example.test", "app-1.apps.example.test"] {
        assert!(trusts(&server, host, &actor().with("aud", audience(host)).signed_by(key("next"))), "{host}");
    }
    for (id, name) in [(SHAREPOINT, "farm"), ("00000005-0000-0000-c000-000000000000", "workflow")] {
        assert!(
            trusts(&server, HOST, &actor().with("iss", at_realm(id)).with("nameid", at_realm(id)).signed_by(key(name))),
            "{name}"
        );
    }
}

#[test]
#[ignore = "run by `make check-peers`"]
fn the_script_exports_an_exchange_organization() {
    let server = run_script("Exchange");
    assert!(trusts(&server, HOST, &actor().with("aud", format!("{EXCHANGE}/{HOST}@{REALM}")).signed()));
    let written = server.read("trial/realmgate.toml");
    assert!(
        written.contains("autodiscover.example.test") && written.contains(EXCHANGE) && !written.contains("retired"),
        "{written}"
    );
}
