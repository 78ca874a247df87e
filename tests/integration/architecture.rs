//! Checks the structure that `docs/architecture.md` describes, from the imports in `src/`.
//!
//! `parse` reads the files, `resolve` finds what each path in them refers to, and `rules` and `circles` list what
//! breaks a rule. `planted` shows that each rule notices a violation. Code under `#[cfg(test)]` is exempt.

mod circles;
mod parse;
mod planted;
mod resolve;
mod rules;

use std::sync::LazyLock;

use self::resolve::SourceTree;
use crate::support::project;

static SOURCE: LazyLock<SourceTree> = LazyLock::new(|| SourceTree::read(&project("src")));

#[track_caller]
fn assert_none(violations: Vec<String>) {
    assert!(violations.is_empty(), "{} violations:\n{}", violations.len(), violations.join("\n"));
}

#[test]
fn the_whole_crate_is_read() {
    assert!(SOURCE.modules.len() > 100, "{} modules", SOURCE.modules.len());
    assert!(SOURCE.imports.len() > 300, "{} imports", SOURCE.imports.len());
}

#[test]
fn every_module_has_a_place() {
    assert_none(rules::modules_without_a_layer(&SOURCE));
}

#[test]
fn imports_go_one_way() {
    assert_none(rules::upward_imports(&SOURCE));
}

#[test]
fn roles_are_independent() {
    assert_none(rules::imports_of_roles(&SOURCE));
}

#[test]
fn no_imports_form_a_circle() {
    assert_none(circles::find(&SOURCE));
}

#[test]
fn the_validator_is_pure() {
    assert_none(rules::impurities(&SOURCE));
}

#[test]
fn only_the_network_layers_name_pingora() {
    assert_none(rules::stray_uses_of_pingora(&SOURCE));
}

#[test]
fn nothing_unwraps_or_panics() {
    assert_none(rules::panics(&SOURCE));
}

#[test]
fn no_type_name_is_defined_twice() {
    assert_none(rules::duplicate_type_names(&SOURCE));
}
