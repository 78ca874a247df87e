//! The rules of the architecture, apart from circles. Each function lists everything that breaks its rule.

use std::collections::BTreeMap;

use super::resolve::{Import, SourceTree};

/// The top-level modules, lowest layer first. A module imports nothing from a later layer.
const LAYERS: &[&[&str]] = &[
    &["validator"],
    &["library"],
    &["system"],
    &["capacity"],
    &["net"],
    &["http1"],
    &["telemetry", "store"],
    &["config"],
    &["transport"],
    &["listener", "upstream"],
    &["proxy"],
    &["signing", "keys", "directory", "oauth"],
    ROLES,
    &["admin"],
    &["app"],
    &["cli"],
    &["harness", "main"],
];

const ROLES: &[&str] = &["gateway", "outbound", "token_service", "broker"];

/// The same for the modules of `validator`. One that is not listed is above all of these.
const VALIDATOR_LAYERS: &[&[&str]] = &[
    &["text", "text_fault", "encoding", "secret", "check_log"],
    &["pki"],
    &["jose"],
    &["identity"],
    &["host"],
    &["token"],
    &["request"],
    &["reason", "rejection", "error_response"],
    &["policy"],
    &["decision"],
    &["explain"],
];

const PINGORA_USERS: &[&str] = &["listener", "upstream", "transport", "net", "proxy"];

/// What does I/O, reads a clock, draws random numbers or locks. `SystemTime` as an argument is pure.
const IMPURE_PATHS: &str = "std::env std::fs std::future std::io std::os std::path std::process std::task std::thread \
    std::net::TcpListener std::net::TcpStream std::net::ToSocketAddrs std::net::UdpSocket \
    std::sync::Barrier std::sync::Condvar std::sync::Mutex std::sync::RwLock std::sync::atomic std::sync::mpsc \
    std::time::Instant std::time::SystemTime::now jiff::Timestamp::now jiff::Zoned::now aws_lc_rs::rand::fill";
const IMPURE_MACROS: &[&str] = &["dbg", "eprint", "eprintln", "print", "println", "thread_local"];

/// The crates that only the server needs. Each name also covers its family, such as `tokio_util`.
const SERVER_CRATES: &str = "anstream arc_swap argon2 async_trait clap fastrand governor h2 ldap3 listenfd mimalloc moka \
    opentelemetry pingora ppp prometheus prost redis rlimit rpassword rustix rustls sd_notify socket2 tempfile thread_local tokio toml tracing ureq";

const PANICKING_METHODS: &[&str] = &["expect", "expect_err", "unwrap", "unwrap_err"];
const PANICKING_MACROS: &[&str] =
    &["assert", "assert_eq", "assert_ne", "panic", "todo", "unimplemented", "unreachable"];

pub fn modules_without_a_layer(tree: &SourceTree) -> Vec<String> {
    let unplaced = tree.modules.keys().filter(|module| module.len() == 1 && layer(LAYERS, module) == LAYERS.len());
    unplaced.map(|module| format!("`{}` has no layer; add it to LAYERS", module[0])).collect()
}

pub fn upward_imports(tree: &SourceTree) -> Vec<String> {
    let goes_up = |Import { from, to }: &Import| {
        if is_in(from, &["validator"]) && is_in(to, &["validator"]) {
            layer(VALIDATOR_LAYERS, &from[1..]) < layer(VALIDATOR_LAYERS, &to[1..])
        } else {
            layer(LAYERS, from) < layer(LAYERS, to)
        }
    };
    let upward = tree.imports.iter().filter(|import| goes_up(import));
    upward.map(|import| format!("{}, which is in a higher layer", tree.describe(import))).collect()
}

/// No role imports another, and `admin` reads the roles' state without their services.
pub fn imports_of_roles(tree: &SourceTree) -> Vec<String> {
    let mut violations = Vec::new();
    for import in tree.imports.iter().filter(|import| is_in(&import.to, ROLES)) {
        if is_in(&import.from, ROLES) && import.from[0] != import.to[0] {
            violations.push(format!("{}, which belongs to another role", tree.describe(import)));
        }
        if is_in(&import.from, &["admin"]) && is_in(&import.to[1..], &["service"]) {
            violations.push(format!("{}, which is a role's service", tree.describe(import)));
        }
    }
    violations
}

pub fn impurities(tree: &SourceTree) -> Vec<String> {
    let mut violations = Vec::new();
    for (name, module) in tree.modules.iter().filter(|(name, _)| is_in(name, &["validator"])) {
        let mut report = |what: &str| violations.push(format!("{} uses {what}", module.file));
        for path in tree.external_paths[name].iter().filter(|path| is_impure(path)) {
            report(&path.join("::"));
        }
        for name in IMPURE_MACROS.iter().filter(|name| module.macros_called.contains(**name)) {
            report(&format!("{name}!"));
        }
        if module.methods_called.contains("elapsed") {
            report(".elapsed()");
        }
        if module.has_async_code {
            report("async code");
        }
    }
    violations
}

pub fn stray_uses_of_pingora(tree: &SourceTree) -> Vec<String> {
    let mut violations = Vec::new();
    for (name, paths) in tree.external_paths.iter().filter(|(name, _)| !is_in(name, PINGORA_USERS)) {
        for path in paths.iter().filter(|path| is_in_crate_family(path, "pingora")) {
            violations.push(format!("{} uses {}", tree.modules[name].file, path.join("::")));
        }
    }
    violations
}

pub fn panics(tree: &SourceTree) -> Vec<String> {
    let mut violations = Vec::new();
    for module in tree.modules.values() {
        for name in PANICKING_METHODS {
            let is_named_by_path = module.paths.iter().any(|path| path.last().unwrap() == name);
            if is_named_by_path || module.methods_called.contains(*name) {
                violations.push(format!("{} calls {name}()", module.file));
            }
        }
        for name in PANICKING_MACROS.iter().filter(|name| module.macros_called.contains(**name)) {
            violations.push(format!("{} calls {name}!", module.file));
        }
    }
    violations
}

pub fn duplicate_type_names(tree: &SourceTree) -> Vec<String> {
    let mut definitions: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for module in tree.modules.values() {
        for name in &module.types {
            definitions.entry(name).or_default().push(&module.file);
        }
    }
    let duplicates = definitions.iter().filter(|(_, files)| files.len() > 1);
    duplicates.map(|(name, files)| format!("`{name}` is defined in {}", files.join(" and "))).collect()
}

fn is_in(module: &[String], folders: &[&str]) -> bool {
    module.first().is_some_and(|first| folders.contains(&first.as_str()))
}

/// The index of a module's layer. The parent itself, and any module that is not listed, are above every layer.
fn layer(layers: &[&[&str]], module: &[String]) -> usize {
    layers.iter().position(|layer| is_in(module, layer)).unwrap_or(layers.len())
}

fn is_in_crate_family(path: &[String], family: &str) -> bool {
    path[0] == family || path[0].starts_with(&format!("{family}_"))
}

/// Whether a path lies in something impure, or is a glob that could bring something impure into scope.
fn is_impure(path: &[String]) -> bool {
    let written = path.join("::") + "::";
    let covers = |impure: &str| match written.strip_suffix("*::") {
        Some(parent) if impure.starts_with(parent) => true,
        _ => written.starts_with(&format!("{impure}::")),
    };
    IMPURE_PATHS.split_whitespace().any(covers)
        || SERVER_CRATES.split_whitespace().any(|family| is_in_crate_family(path, family))
}
