//! Plants each kind of violation in a scratch crate, and checks that its rule names it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use super::resolve::SourceTree;
use super::{circles, rules};

/// Writes these files with the `mod` lines that connect them, and reads them as a crate.
fn plant(files: &[(&str, &str)]) -> SourceTree {
    let mut contents: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for (file, code) in files {
        contents.entry(file.to_string()).or_default().insert(code.to_string());
        let mut parent = "lib.rs".to_owned();
        let mut folder = String::new();
        for name in file.trim_end_matches(".rs").split('/').filter(|name| *name != "mod") {
            contents.entry(parent).or_default().insert(format!("pub mod {name};"));
            folder += &format!("{name}/");
            parent = format!("{folder}mod.rs");
        }
    }
    let src = tempfile::tempdir().unwrap();
    for (file, lines) in contents {
        let path = src.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, Vec::from_iter(lines).join("\n")).unwrap();
    }
    SourceTree::read(src.path())
}

/// The first line of each circle's description.
fn circles_in(files: &[(&str, &str)]) -> Vec<String> {
    circles::find(&plant(files)).iter().map(|circle| circle.lines().next().unwrap().to_owned()).collect()
}

#[test]
fn a_circle_of_two_files_is_found_however_the_import_is_written() {
    for code in [
        "use crate::net::a::A;",
        "use super::a::A;",
        "use super::super::net::a::A;",
        "use self::super::a::A;",
        "use crate::{net::{a::{self, A}}};",
        "use super::a::*;",
        "use super::a::A as Other;",
        "pub use super::a::A;",
        "use crate as root; fn f(_: root::net::a::A) {}",
        "fn f() { use super::a::A; }",
        "fn f() -> Vec<crate::net::a::A> { Vec::new() }",
        "fn f() { format!(\"{:?}\", [super::a::A]); }",
        "macro_rules! m { () => { $crate::net::a::A } }",
        "mod inner { use super::super::a::A; }",
        "#[cfg(not(test))] use super::a::A;",
        "#[cfg(any(test, unix))] use super::a::A;",
    ] {
        let files =
            [("net/a.rs", "use crate::net::b::B; pub struct A;"), ("net/b.rs", &format!("pub struct B; {code}"))];
        assert_eq!(circles_in(&files), ["circle: net/a.rs -> net/b.rs -> net/a.rs"], "{code}");
    }
}

#[test]
fn tests_comments_strings_and_variables_import_nothing() {
    for code in [
        "#[cfg(test)] use super::a::A;",
        "#[cfg(test)] mod tests { use crate::net::a::A; }",
        "#[cfg(all(test, unix))] mod tests;",
        "impl B { #[cfg(test)] fn f(_: super::a::A) {} }",
        "/// See [`super::a::A`].\nconst TEXT: &str = \"crate::net::a::A\";",
        "use super::*; fn f(a: u8) -> u8 { a }",
        "pub(in crate::net::a) fn f() {}",
    ] {
        let files = [("net/a.rs", "use super::b::B; pub struct A;"), ("net/b.rs", &format!("pub struct B; {code}"))];
        assert_eq!(circles_in(&files), [""; 0], "{code}");
    }
}

#[test]
fn a_circle_of_three_files_is_found() {
    let files = [
        ("net/a.rs", "use super::b::B; pub struct A;"),
        ("net/b.rs", "use super::c::C; pub struct B;"),
        ("net/c.rs", "use super::a::A; pub struct C;"),
        ("net/d.rs", "use super::a::A;"),
    ];
    assert_eq!(circles_in(&files), ["circle: net/a.rs -> net/b.rs -> net/c.rs -> net/a.rs"]);
}

#[test]
fn a_circle_between_folders_is_found_although_no_files_form_one() {
    let tree = plant(&[
        ("proxy/left/a.rs", "use crate::proxy::right::b::B;"),
        ("proxy/right/b.rs", "pub struct B;"),
        ("proxy/right/c.rs", "use crate::proxy::left::d::D;"),
        ("proxy/left/d.rs", "pub struct D;"),
    ]);
    let expected = "circle: proxy/left/ -> proxy/right/ -> proxy/left/
    proxy/left/a.rs imports proxy/right/b.rs
    proxy/right/c.rs imports proxy/left/d.rs";
    assert_eq!(circles::find(&tree), [expected]);
}

#[test]
fn a_circle_between_a_parent_and_its_child_is_found() {
    for code in ["use super::Shared;", "use super::*;", "fn f(_: super::Shared) {}"] {
        let files = [
            ("net/mod.rs", "pub struct Shared; fn f() { a::run() }"),
            ("net/a.rs", &format!("pub fn run() {{}} {code}")),
        ];
        assert_eq!(circles_in(&files), ["circle: net/a.rs -> net/mod.rs -> net/a.rs"], "{code}");
    }
}

#[test]
fn a_circle_through_a_re_export_is_found() {
    for re_export in ["pub use self::a::A;", "pub use self::a::*;"] {
        let files = [
            ("net/mod.rs", re_export),
            ("net/a.rs", "use super::b::B; pub struct A;"),
            ("net/b.rs", "use super::A; pub struct B;"),
        ];
        assert!(circles_in(&files).contains(&"circle: net/a.rs -> net/b.rs -> net/a.rs".into()), "{re_export}");
    }
}

#[test]
fn every_circle_is_listed() {
    let files = [
        ("net/a.rs", "use super::b::*; use super::c::*; fn f(_: Unknown) {}"),
        ("net/b.rs", "use super::a::*;"),
        ("net/c.rs", "use super::a::*;"),
    ];
    assert_eq!(
        circles_in(&files),
        ["circle: net/a.rs -> net/b.rs -> net/a.rs", "circle: net/a.rs -> net/c.rs -> net/a.rs"]
    );
}

#[test]
fn an_import_from_a_higher_layer_is_found() {
    let tree = plant(&[
        ("app/state.rs", "use crate::validator::token::Token; pub struct State;"),
        ("config/table.rs", "use crate::app::state::State;"),
        ("validator/jose.rs", "use super::token::Token;"),
        ("validator/token.rs", "pub struct Token;"),
    ]);
    let expected = [
        "config/table.rs imports app/state.rs, which is in a higher layer",
        "validator/jose.rs imports validator/token.rs, which is in a higher layer",
    ];
    assert_eq!(rules::upward_imports(&tree), expected);
}

#[test]
fn a_module_without_a_layer_is_found() {
    let tree = plant(&[("net/a.rs", ""), ("util/a.rs", "")]);
    assert_eq!(rules::modules_without_a_layer(&tree), ["`util` has no layer; add it to LAYERS"]);
}

#[test]
fn an_import_of_another_role_or_of_a_roles_service_is_found() {
    let tree = plant(&[
        ("admin/status.rs", "use crate::gateway::{Service, state::State};"),
        ("broker/config.rs", "use crate::gateway::state::State;"),
        ("gateway/mod.rs", "pub use service::GatewayService as Service;"),
        ("gateway/service.rs", "use super::state::State; pub struct GatewayService;"),
        ("gateway/state.rs", "pub struct State;"),
    ]);
    let expected = [
        "admin/status.rs imports gateway/service.rs, which is a role's service",
        "broker/config.rs imports gateway/state.rs, which belongs to another role",
    ];
    assert_eq!(rules::imports_of_roles(&tree), expected);
}

#[test]
fn each_kind_of_impurity_is_found() {
    for (code, what) in [
        ("use std::{fmt, fs};", "std::fs"),
        ("use std::time::SystemTime as Clock; fn f() { Clock::now(); }", "std::time::SystemTime::now"),
        ("use std::sync; struct S(sync::Mutex<u8>);", "std::sync::Mutex"),
        ("use std::sync::*;", "std::sync::*"),
        ("fn f() { vec![std::time::Instant::now()]; }", "std::time::Instant::now"),
        ("fn f(start: std::time::SystemTime) { start.elapsed(); }", ".elapsed()"),
        ("fn f() { tracing::info!(\"hello\"); }", "tracing::info"),
        ("use tokio_util::io;", "tokio_util::io"),
        ("fn f() { println!(); }", "println!"),
        ("async fn f() {}", "async code"),
        ("fn f() { let _ = async {}; }", "async code"),
    ] {
        let tree = plant(&[("validator/token.rs", code), ("system/clock.rs", code)]);
        assert_eq!(rules::impurities(&tree), [format!("validator/token.rs uses {what}")], "{code}");
    }
}

#[test]
fn pingora_is_found_behind_a_re_export() {
    let tree = plant(&[("net/a.rs", "pub use pingora::Error;"), ("gateway/service.rs", "use crate::net::a::Error;")]);
    assert_eq!(rules::stray_uses_of_pingora(&tree), ["gateway/service.rs uses pingora::Error"]);
}

#[test]
fn a_panic_is_found_only_outside_tests() {
    for (body, what) in [
        ("x.unwrap()", "unwrap()"),
        ("format!(\"{}\", x.expect(\"a value\"))", "expect()"),
        ("x.map(Option::unwrap)", "unwrap()"),
        ("std::panic!()", "panic!"),
        ("vec![unreachable!()]", "unreachable!"),
    ] {
        let code = format!("fn f() {{ {body}; }}");
        let tree = plant(&[("net/a.rs", &code), ("net/b.rs", &format!("#[cfg(test)] {code}"))]);
        assert_eq!(rules::panics(&tree), [format!("net/a.rs calls {what}")], "{body}");
    }
}

#[test]
fn a_type_name_that_is_defined_twice_is_found() {
    let tree = plant(&[("net/a.rs", "struct Queue; struct Other;"), ("store/b.rs", "type Queue = u8;")]);
    assert_eq!(rules::duplicate_type_names(&tree), ["`Queue` is defined in net/a.rs and store/b.rs"]);
}
