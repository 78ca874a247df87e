//! `demo`, `init`, `check` and `mint`, as a new user meets them.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use crate::support::*;

const MINT: [&str; 11] =
    ["mint", "--key", "issuer.key", "--issuer", ISSUER, "--app", APP, "--realm", REALM, "--host", HOST];

/// Runs printed commands in a shell that finds `realmgate`.
fn shell(server: &TestServer, script: &str) -> CommandOutput {
    let path =
        format!("{}:{}", std::path::Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    run(tool("sh").args(["-c", script]).current_dir(server.folder.path()).env("PATH", path), "")
}

#[test]
fn the_demo_shows_four_calls_in_one_screen() {
    let ran = TestServer::new().run(&["demo"]);
    assert_eq!(ran.code, 0, "{ran:?}");
    for words in
        ["401 no_token", "Bearer realm=", "X-Realmgate-App", "X-Realmgate-User: EXAMPLE\\jane", "401 bad_signature"]
    {
        assert!(ran.out.contains(words), "{words} is missing from {}", ran.out);
    }
    assert!(ran.out.lines().count() <= 35 && !ran.out.contains('\x1b'));
}

#[test]
fn the_demo_reports_what_the_backend_got_and_what_the_audit_log_says() {
    let server = TestServer::new();
    let mut demo = Process(
        server.command(&["demo", "--stay"]).env("TMPDIR", server.folder.path()).stdout(Stdio::piped()).spawn().unwrap(),
    );
    let lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let lines: Vec<_> = lines.take_while(|line| !line.starts_with("The admin page")).collect();
    let reports: Vec<_> = lines.iter().filter_map(|line| line.strip_prefix("   backend   ")).collect();
    let call = "got GET /_api/web HTTP/1.1";
    assert_eq!(reports, ["got nothing", call, call, "got nothing"]);

    let log = shell(&server, "cat realmgate-demo-*/audit.log").out;
    let records: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let decisions: Vec<_> = records.iter().map(|record| &record["decision"]).collect();
    assert_eq!(decisions, ["challenged", "allowed", "allowed", "refused"]);
    let printed = lines.iter().map(|line| line.trim()).collect::<Vec<_>>().join(" ");
    let hint = records[3]["hint"].as_str().unwrap();
    assert!(printed.contains(&format!("audit log {hint} backend")), "{hint} is not in {printed}");
}

#[test]
fn the_lines_of_a_staying_demo_work() {
    let server = TestServer::new();
    let mut demo = Process(
        server.command(&["demo", "--stay"]).env("TMPDIR", server.folder.path()).stdout(Stdio::piped()).spawn().unwrap(),
    );
    let lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let lines: Vec<_> = lines.take_while(|line| !line.starts_with("The admin page")).collect();
    let commands = lines.iter().filter(|line| line.starts_with("  curl") || line.starts_with("  realmgate"));
    let outputs: Vec<_> = commands.map(|command| shell(&server, command).out).collect();
    let expected = [
        "no_token",
        "X-Realmgate-App",
        "X-Realmgate-User",
        "bad_signature",
        "Refused: 401 bad_signature",
        "bad_signature",
    ];
    assert_eq!(outputs.len(), expected.len());
    outputs.iter().zip(expected).for_each(|(output, words)| assert!(output.contains(words), "{output}"));
    demo.signal(rustix::process::Signal::INT);
    assert_eq!(demo.0.wait().unwrap().code(), Some(0));
}

#[test]
fn what_init_writes_and_prints_works() {
    let mut server = TestServer::new();
    let ran = server.run(&["init", "a b", "--backend", &server.backend.url]);
    assert_eq!(std::fs::metadata(server.path("a b/issuer.key")).unwrap().permissions().mode() & 0o777, 0o600);
    let checked = server.run(&["check", "-c", "a b/realmgate.toml"]);
    assert_eq!((ran.code, checked.code, checked.err.as_str()), (0, 0, ""));
    server.write(
        "realmgate.toml",
        server
            .read("a b/realmgate.toml")
            .replace(":8080", ":0")
            .replace(":9090", ":0")
            .replace("issuer.cer", "a b/issuer.cer"),
    );
    server.start();
    shell(&server, &ran.out.split_once("Then call it:").unwrap().1.replace(":8080", &format!(":{}", server.port())));
    assert_eq!(server.backend.last().field("User"), Some("jane@example.test"));
}

#[test]
fn init_overwrites_nothing_and_leaves_nothing_half_done() {
    let server = TestServer::new();
    let ran = server.run(&["init"]);
    assert!(ran.code == 2 && ran.err.contains("issuer.key already exists"), "{ran:?}");
    assert_eq!(
        (server.read("issuer.key"), server.path("realmgate.toml").exists()),
        (key("issuer").private_pem.clone(), false)
    );
    assert_eq!(
        (server.run(&["init", "new", "--certificate", "issuer.key"]).code, server.path("new").exists()),
        (2, false)
    );
}

#[test]
fn init_with_a_certificate_makes_no_key() {
    let server = TestServer::new();
    for folder in ["new", "."] {
        assert_eq!(
            server.run(&["init", folder, "--certificate", "issuer.cer", "--issuer", ISSUER, "--realm", REALM]).code,
            0
        );
        assert_eq!(server.run(&["check", "-c", &format!("{folder}/realmgate.toml")]).code, 0);
    }
    assert_eq!(
        (server.read("new/issuer.cer"), server.path("new/issuer.key").exists()),
        (key("issuer").pem.clone(), false)
    );
}

#[test]
fn a_wrong_configuration_exits_2_with_its_key_and_line() {
    let server = TestServer::new();
    server.write("realmgate.toml", server.toml(Config::default()).replace("backend =", "bakend ="));
    for command in ["check", "serve"] {
        let ran = server.run(&[command]);
        assert_eq!((ran.code, ran.out.as_str()), (2, ""));
        assert_eq!(
            ran.err,
            "realmgate.toml:6: error: unknown key `bakend` in [[site]]\n  fix: did you mean `backend`?\n"
        );
    }
    assert!(server.run(&["check", "-c", "gone.toml"]).err.contains("realmgate init"));
}

#[test]
fn mint_writes_each_shape() {
    let server = TestServer::new();
    let mint = |more: &[&str]| token_part(&server.run(&[&MINT, more].concat()).out, 1);
    let alone = mint(&["--principal", "exchange", "--lifetime", "1h"]);
    assert_eq!(
        (&alone["aud"], alone.get("trustedfordelegation")),
        (&json!(format!("{EXCHANGE}/{HOST}@{REALM}")), None)
    );
    let seconds = |claim: &str| alone[claim].as_str().unwrap().parse::<i64>().unwrap();
    assert_eq!(seconds("exp") - seconds("nbf"), 3600);

    let info = json!({"typ": 1, "idk": b64("nameid\r\njane@example.test\r\n"), "idp": "windows"}).to_string();
    let user = mint(&["--user-info", &info, "--certificate", "issuer.cer"]);
    assert_eq!(
        [&user["nameid"], &user["nid"], &user["identityprovider"]],
        ["jane@example.test", "jane@example.test", "windows"]
    );
    let inner = user["actortoken"].as_str().unwrap();
    assert_eq!(
        [&token_part(inner, 0)["x5t"], &token_part(inner, 1)["trustedfordelegation"]],
        [&key("issuer").x5t, "true"]
    );
}

#[test]
fn mint_names_what_is_wrong_and_prints_no_token() {
    let server = TestServer::new();
    server.write_key("stranger");
    for (more, words) in [
        (["--certificate", "stranger.cer"], "does not match"),
        (["--certificate", "issuer.key"], "is a private key"),
        (["--user", ""], "--user is empty"),
        (["--nii", AD], "needs a user"),
        (["--lifetime", "soon"], "no duration"),
        (["--user-info", r#"{"typ":1,"idp":"windows","idk":"!"}"#], "`idk`"),
    ] {
        let ran = server.run(&[&MINT[..], &more].concat());
        assert!(ran.code == 2 && ran.out.is_empty() && ran.err.contains(words), "{more:?}: {ran:?}");
    }
}
