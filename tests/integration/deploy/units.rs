use super::*;

#[test]
fn the_units_pass_systemd_analyze() {
    let server = TestServer::new();
    // `verify` wants the program to exist.
    std::os::unix::fs::symlink(BINARY, server.path("realmgate")).unwrap();
    let program = format!("={} ", server.path("realmgate").display());
    let units = ["realmgate.service", "realmgate.socket"].map(|name| {
        std::fs::write(server.path(name), shipped(&format!("systemd/{name}")).replace("=realmgate ", &program))
            .unwrap();
        server.path(name)
    });
    // An unknown key is only a warning, and the machine's own units may have some.
    let output = run(tool("systemd-analyze").args(["verify", "--man=no"]).args(&units), "");
    assert!(output.code == 0 && !output.err.contains("realmgate"), "{output:?}");
    // In tenths: an exposure of at most 2 out of 10.
    succeeds(tool("systemd-analyze").args(["security", "--offline=true", "--threshold=20"]).arg(&units[0]));
}

#[test]
fn the_socket_unit_and_the_configuration_name_one_address() {
    let unit = shipped("systemd/realmgate.socket");
    let address = unit.lines().find_map(|line| line.strip_prefix("ListenStream=")).unwrap();
    assert!(shipped("systemd/realmgate.toml").contains(&format!("listen    = \"http://{address}\"")));
}
