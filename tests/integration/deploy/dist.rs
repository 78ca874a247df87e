use super::*;

/// `make dist` has checked the SBOM against its schema.
fn assert_covers_the_linked_crates(sbom: &Value, licences: &str) {
    let components = sbom["components"].as_array().unwrap();
    let has = |name: &str| components.iter().any(|component| component["name"] == name);
    for name in ["pingora-core", "aws-lc-sys", "redis", "rust-std"] {
        assert!(has(name), "{name}");
    }
    // A test's crate, a build script's and a macro.
    for name in ["axum", "cmake", "clap_derive"] {
        assert!(!has(name), "{name}");
    }
    assert_eq!(has("libgssapi"), cfg!(feature = "kerberos"));
    for component in components {
        let [name, version] = ["name", "version"].map(|key| component[key].as_str().unwrap());
        let heading = format!("{name} {version}: {}", component["licenses"][0]["expression"].as_str().unwrap());
        let first_file = licences.lines().skip_while(|line| *line != heading).nth(1);
        let (_, number) = first_file.and_then(|line| line.rsplit_once(": text ")).expect(&heading);
        assert!(licences.contains(&format!("\nText {number}\n")), "{heading}");
    }
    // A bundled C library has a licence of its own.
    assert!(licences.contains("zlib-ng/LICENSE.md: text "));
}

#[test]
fn make_dist_packs_a_working_program_with_its_manuals() {
    let server = TestServer::new();
    let inside = |name: &str, args: &[&str]| succeeds(tool(name).args(args).current_dir(server.folder.path()));
    let variables = [format!("BINARY={BINARY}"), format!("DIST={}", server.folder.path().display())];
    succeeds(tool("make").arg("dist").args(variables).current_dir(project("")).env_remove("MAKEFLAGS"));
    let sums = inside("sha256sum", &["--check", "SHA256SUMS"]);
    let names: Vec<_> = sums.lines().filter_map(|line| line.strip_suffix(": OK")).collect();
    let [sbom, licences, tarball, package] = names[..] else { panic!("{sums}") };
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
        for (inner, outer) in [("sbom.cdx.json", sbom), ("third-party-licenses.txt", licences)] {
            assert!(server.read(&share(&format!("doc/realmgate/{inner}"))) == server.read(outer), "{inner}");
        }
        for name in ["README.md", "SECURITY.md", "docs/deployment.md", "deploy/prometheus/alerts.yaml"] {
            assert!(server.path(&share(&format!("doc/realmgate/{name}"))).exists(), "{name}");
        }
        for unit in ["realmgate.service", "realmgate.socket"] {
            assert_eq!(server.read(&format!("{root}/lib/systemd/system/{unit}")), shipped(&format!("systemd/{unit}")));
        }
        let mut demo = Command::new(server.path(&format!("{prefix}/bin/realmgate")));
        assert!(succeeds(demo.arg("demo").current_dir(server.folder.path())).contains("401"));
    }

    let sbom: Value = serde_json::from_str(&server.read(sbom)).unwrap();
    let hash = sbom["metadata"]["component"]["hashes"][0]["content"].as_str().unwrap();
    assert_eq!(inside("sha256sum", &["deb/usr/bin/realmgate"]).split(' ').next(), Some(hash));
    assert_covers_the_linked_crates(&sbom, &server.read(licences));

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
