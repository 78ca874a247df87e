use super::*;

#[test]
fn make_dist_packs_a_working_program_with_its_manuals() {
    let server = TestServer::new();
    let inside = |name: &str, args: &[&str]| succeeds(tool(name).args(args).current_dir(server.folder.path()));
    let variables = [format!("BINARY={BINARY}"), format!("DIST={}", server.folder.path().display())];
    succeeds(tool("make").arg("dist").args(variables).current_dir(project("")).env_remove("MAKEFLAGS"));
    let sums = inside("sha256sum", &["--check", "SHA256SUMS"]);
    let names: Vec<_> = sums.lines().filter_map(|line| line.strip_suffix(": OK")).collect();
    let [tarball, package] = names[..] else { panic!("{sums}") };
    inside("tar", &["-xf", tarball]);
    inside("dpkg-deb", &["--raw-extract", package, "deb"]);

    let help = server.run(&["--help"]).out;
    let listed = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    // A description that wraps goes on with a deeper indent, and so gives an empty name.
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let commands: Vec<_> = names.filter(|name| !["", "help"].contains(name)).collect();
    assert!(commands.contains(&"serve"));
    let top = tarball.strip_suffix(".tar.gz").unwrap();
    for (prefix, root, zsh) in [(top, top, "site-functions"), ("deb/usr", "deb", "vendor-completions")] {
        let share = |name: &str| format!("{prefix}/share/{name}");
        let zsh = format!("zsh/{zsh}/_realmgate");
        for script in ["bash-completion/completions/realmgate", "fish/vendor_completions.d/realmgate.fish", &zsh] {
            assert!(server.read(&share(script)).contains("user-info"), "{script}");
        }
        inside("bash", &["-n", &share("bash-completion/completions/realmgate")]);
        for name in &commands {
            assert!(server.path(&share(&format!("man/man1/realmgate-{name}.1.gz"))).exists(), "{name}");
        }
        assert!(inside("gzip", &["-dc", &share("man/man1/realmgate.1.gz")]).contains("realmgate\\-serve(1)"));
        for name in ["README.md", "docs/deployment.md", "deploy/prometheus/alerts.yaml"] {
            assert!(server.path(&share(&format!("doc/realmgate/{name}"))).exists(), "{name}");
        }
        for unit in ["realmgate.service", "realmgate.socket"] {
            assert_eq!(server.read(&format!("{root}/lib/systemd/system/{unit}")), shipped(&format!("systemd/{unit}")));
        }
        let mut demo = Command::new(server.path(&format!("{prefix}/bin/realmgate")));
        assert!(succeeds(demo.arg("demo").current_dir(server.folder.path())).contains("401"));
    }

    assert_eq!(
        inside("dpkg-deb", &["--field", package, "Version"]).trim(),
        env!("CARGO_PKG_VERSION").replace('-', "~")
    );
    let depends = inside("dpkg-deb", &["--field", package, "Depends"]);
    assert!(depends.starts_with("libc6 (>= 2."));
    assert_eq!(depends.contains("libgssapi-krb5-2"), cfg!(feature = "kerberos"));
    let conffiles: Vec<_> =
        server.read("deb/DEBIAN/conffiles").lines().map(|path| server.read(&format!("deb{path}"))).collect();
    assert_eq!(conffiles, ["package/logrotate", "systemd/realmgate.toml"].map(shipped));
    for line in inside("dpkg-deb", &["--contents", package]).lines() {
        assert!(["drwxr-xr-x", "-rwxr-xr-x", "-rw-r--r--"].contains(&&line[..10]), "{line}");
        assert!(line.contains(" root/root "), "{line}");
    }
}
