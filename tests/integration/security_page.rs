//! The security page names only tests that exist.

use crate::support::*;

/// Whether a file of `src` has this test, by its whole path.
fn is_unit_test(name: &str) -> bool {
    let Some((module, function)) = name.rsplit_once("::") else { return false };
    let has = |module: &str, test: String| {
        let source = std::fs::read_to_string(project(&format!("src/{}.rs", module.replace("::", "/"))));
        source.is_ok_and(|source| source.contains(&test))
    };
    // The module `tests` is either a file of its own, or inline in its parent's.
    has(module, format!("#[test]\nfn {function}()"))
        || module.strip_suffix("::tests").is_some_and(|parent| has(parent, format!("#[test]\n    fn {function}()")))
}

/// The page also names the tests of the feature.
#[test]
#[cfg_attr(not(feature = "kerberos"), ignore = "needs the feature kerberos")]
fn every_rule_of_the_security_page_names_tests_that_exist() {
    let page = std::fs::read_to_string(project("docs/security.md")).unwrap();
    let listed = run(std::process::Command::new(std::env::current_exe().unwrap()).arg("--list"), "").out;
    let tests: Vec<_> = listed.lines().filter_map(|line| line.strip_suffix(": test")).collect();
    let section = page.split("\n## ").find(|section| section.starts_with("Rules and their tests")).unwrap();
    let rows: Vec<_> = section.lines().filter(|line| line.starts_with("| ") && !line.ends_with("| Test |")).collect();
    assert!(rows.len() >= 29, "{} rules", rows.len());
    for row in rows {
        for name in row.rsplit('|').nth(1).unwrap().split(',').map(|name| name.trim_matches([' ', '`'])) {
            assert!(tests.contains(&name) || is_unit_test(name), "`{name}` is no test, in {row}");
        }
    }
}
