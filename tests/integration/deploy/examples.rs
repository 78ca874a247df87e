use std::path::{Path, PathBuf};

use super::*;

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// A TOML file, or the YAML block under `config` or `realmgate.toml`. A template only repeats the chart's values.
fn configuration(path: &Path) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    if path.extension()? == "toml" {
        return Some(text);
    }
    let mut lines = text.lines().skip_while(|line| !["config: |", "realmgate.toml: |"].contains(&line.trim()));
    let depth = |line: &str| line.len() - line.trim_start().len();
    let outer = depth(lines.next().filter(|_| !path.parent().unwrap().ends_with("templates"))?);
    Some(lines.take_while(|line| line.is_empty() || depth(line) > outer).collect::<Vec<_>>().join("\n"))
}

#[test]
fn every_embedded_configuration_passes_check() {
    let mut server = TestServer::new();
    for (name, value) in [("DRAIN_TIMEOUT", "25s"), ("REPLICA", "gateway-1"), ("STORE_PASSWORD", "example")] {
        server.env.push((name.into(), value.into()));
    }
    let mut checked = 0;
    for path in files(&project("deploy")) {
        let Some(text) = configuration(&path) else { continue };
        server.write("realmgate.toml", text);
        let output = server.run(&["check"]);
        assert_eq!(output.code, 0, "{path:?}: {}", output.err);
        // The probes, the health check and the published ports count on these.
        for (role, port) in [("gateway", ":8080"), ("admin", ":9090")] {
            assert!(
                output.out.lines().any(|line| line.contains(role) && line.ends_with(port)),
                "{path:?}: {}",
                output.out
            );
        }
        checked += 1;
    }
    assert_eq!(checked, 5);
}

/// Cargo refuses a manifest that names a target without a file, so the image's build needs more than `src`.
#[test]
fn cargo_accepts_the_files_that_the_image_is_built_from() {
    let server = TestServer::new();
    let ignored = std::fs::read_to_string(project(".dockerignore")).unwrap();
    let dockerfile = shipped("Dockerfile");
    let copied: Vec<_> = dockerfile.lines().filter_map(|line| line.strip_prefix("COPY ")).collect();
    let is_copied = |pattern: &&str| {
        copied.iter().flat_map(|line| line.split(' ')).any(|word| pattern.split('/').next() == Some(word))
    };
    let patterns: Vec<_> = ignored.lines().filter_map(|line| line.strip_prefix('!')).filter(is_copied).collect();
    let script = format!("cp -r --parents {} \"$0\"", patterns.join(" "));
    succeeds(tool("sh").args(["-c", &script]).arg(server.folder.path()).current_dir(project("")));
    let arguments = ["tree", "--locked", "--offline", "--depth", "0"];
    succeeds(Command::new(env!("CARGO")).args(arguments).current_dir(server.folder.path()));
}

#[test]
fn the_examples_name_this_version() {
    let version = env!("CARGO_PKG_VERSION");
    for name in ["Dockerfile", "compose/compose.yaml", "kubernetes/sidecar.yaml"] {
        assert!(shipped(name).contains(&format!("realmgate:{version}")), "{name}");
    }
    assert!(shipped("helm/realmgate/Chart.yaml").contains(&format!("appVersion: \"{version}\"")));
}
