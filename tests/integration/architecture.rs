//! The import order, and the purity of the inner modules.

use std::path::{Path, PathBuf};

use crate::support::project;

/// A module imports only from those before it.
const ORDER: [&str; 10] = ["jose", "s2s", "gate", "issue", "telemetry", "net", "state", "server", "config", "cli"];
const PURE: usize = 4;

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// Each source file with its module's place in the order, and its code without comments.
fn sources() -> Vec<(usize, PathBuf, String)> {
    let all = ORDER
        .iter()
        .enumerate()
        .flat_map(|(place, module)| files(&project("src").join(module)).into_iter().map(move |path| (place, path)));
    let read = |(place, path): (usize, PathBuf)| {
        let text = std::fs::read_to_string(&path).unwrap();
        (place, path, text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n"))
    };
    let sources: Vec<_> =
        all.filter(|(_, path)| path.extension().is_some_and(|extension| extension == "rs")).map(read).collect();
    assert!(sources.len() > 50);
    sources
}

#[test]
fn every_module_has_a_place() {
    for entry in std::fs::read_dir(project("src")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(
            ORDER.contains(&name.as_str()) || ["lib.rs", "main.rs", "harness.rs"].contains(&name.as_str()),
            "{name}"
        );
    }
}

#[test]
fn imports_go_one_way() {
    for (place, path, code) in sources() {
        assert!(!code.contains("super::super") && !code.contains("crate::{"), "{path:?} hides what it imports");
        for rest in code.split("crate::").skip(1) {
            let module: String = rest.chars().take_while(|c| c.is_alphanumeric()).collect();
            assert!(ORDER[..=place].contains(&module.as_str()), "{path:?} imports {module}");
        }
    }
}

#[test]
fn the_inner_modules_are_pure() {
    let impure = [
        "async ",
        ".await",
        "tokio",
        "std::fs",
        "std::io",
        "std::env",
        "std::thread",
        "std::process",
        "TcpStream",
        "ToSocketAddrs",
        "SystemTime",
        "Instant",
        "::now()",
        "Mutex",
        "RwLock",
        "Atomic",
        "tracing",
        "println!",
        "fastrand",
        "rand::fill",
        "ureq",
        "moka",
        "prometheus",
    ];
    for (_, path, code) in sources().into_iter().filter(|(place, ..)| *place < PURE) {
        assert_eq!(impure.iter().find(|word| code.contains(*word)), None, "{path:?}");
    }
}

#[test]
fn only_the_adapters_name_pingora() {
    for (place, path, code) in sources() {
        assert!(!code.contains("pingora::") || ["net", "server"].contains(&ORDER[place]), "{path:?}");
    }
}

#[test]
fn nothing_unwraps() {
    for (_, path, code) in sources() {
        assert_eq!(
            [".unwrap()", ".expect(", "panic!", "unreachable!", "todo!"].iter().find(|word| code.contains(*word)),
            None,
            "{path:?}"
        );
    }
}
