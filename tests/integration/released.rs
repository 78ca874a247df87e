//! What version 0.1.0 wrote must open. The files in `tests/released` are its own, unchanged.

use crate::admin::support::has;
use crate::broker::commands::{TOKEN, USUAL, login};
use crate::broker::support as broker;
use crate::gateway::trust::stored_keys::{failing, file_name, with_state};
use crate::support::relay::{Link, Relay};
use crate::support::trust::*;
use crate::support::*;

fn released(name: &str) -> String {
    std::fs::read_to_string(project("tests/released").join(name)).unwrap()
}

#[test]
fn its_configuration_key_cache_and_audit_log_open() {
    let source = failing();
    let cache = file_name("metadata", &format!("{}/metadata/json/1", source.url));
    let mut server = with_state(&cache, &released("key-cache.json"));
    server.write("realmgate.toml", released("realmgate.toml"));
    server.write("audit.log", released("audit.log"));
    let checked = server.run(&["check"]);
    assert_eq!((checked.code, &*checked.err), (0, ""));
    has(&server.run(&["audit", "audit.log"]).out, &["jane@example.test", "malformed_token"]);

    server.serve(Config { top: "state_dir = 'state'", issuer: &fetching_from(&source.url), ..Config::default() });
    assert_eq!(server.admin("/status").json()["keys"][0]["key"], "4D818028A3E25613C1EF02D2491514CE6F02AA31");
}

/// A sign-in holds a session key and expires, so it cannot be kept as a file here.
#[test]
#[ignore = "needs the released program, which `make check-upgrade` builds"]
fn a_running_release_hands_over_its_keys_sign_ins_and_refresh_tokens() {
    let mut server = broker::files();
    server.binary = std::env::var("REALMGATE_RELEASED").unwrap().into();
    assert_eq!(server.run(&["--version"]).out, "realmgate 0.1.0\n");
    // The broker's address must outlast its restart.
    let front = crate::token_service::support::Front::start();
    let url = format!("{}/adfs", front.server.url);
    let source = publishing(&["issuer"]);
    let link = Relay::to(format!("127.0.0.1:{}", source.port));
    let issuer = fetching_from(&format!("http://127.0.0.1:{}", link.port));
    let tables = broker::configuration().replace(broker::ISS, &url);
    server.serve(Config { top: "state_dir = 'state'", issuer: &issuer, ..rest(&tables) });
    front.lead_to_port(server.ports("broker")[0]);
    await_keys(&server);
    eventually(
        || std::fs::read_dir(server.path("state")).unwrap().flatten().any(|file| file.path().extension().is_some()),
        true,
    );
    assert_eq!(login(&server, &url, USUAL, broker::PASSWORD).code, 0);
    let token = server.run(&[
        "mint",
        "--key",
        "issuer.key",
        "--certificate",
        "issuer.cer",
        "--issuer",
        ISSUER,
        "--app",
        APP,
        "--realm",
        REALM,
        "--host",
        HOST,
        "--user",
        "jane",
    ]);

    link.set(Link::Stopped);
    server.binary = BINARY.into();
    server.start();
    front.lead_to_port(server.ports("broker")[0]);
    assert_eq!(server.verdict(&api(token.out.trim())), OK);
    let output = server.run(&TOKEN);
    assert_eq!((output.code, &*output.err), (0, ""));
    assert_eq!(token_part(&output.out, 1)["upn"], broker::JANE);
}
