//! The reference pages say what the code has.

use std::path::Path;

use crate::support::*;

fn page(name: &str) -> String {
    std::fs::read_to_string(project(name)).unwrap()
}

#[test]
fn every_configuration_key_is_under_its_heading() {
    let text = page("docs/configuration.md");
    let schemas = realmgate::harness::configuration_keys();
    let is_table =
        |key: &str| schemas.iter().any(|(heading, _)| heading.trim_matches(['[', ']']).rsplit('.').next() == Some(key));
    for (heading, keys) in &schemas {
        let is_ours = |section: &&str| section.lines().next().unwrap().trim_matches('`').eq_ignore_ascii_case(heading);
        let section = text.split("\n## ").find(is_ours).unwrap_or_else(|| panic!("{heading} has no section"));
        for key in keys.iter().filter(|key| !is_table(key)) {
            assert!(section.contains(&format!("`{key}`")), "`{key}` of {heading} is not documented");
        }
        let first_cells = section.lines().filter_map(|line| line.strip_prefix("| `")?.split('|').next());
        for key in first_cells.flat_map(|cell| cell.split('`').step_by(2)).filter(|key| !key.is_empty()) {
            assert!(keys.contains(&key), "`{key}` is no key of {heading}");
        }
    }
}

#[test]
fn the_first_example_is_a_whole_file() {
    let server = TestServer::new();
    let text = page("docs/configuration.md");
    server.write("realmgate.toml", text.split("```toml").nth(1).unwrap().split("```").next().unwrap());
    let output = server.run(&["check"]);
    assert_eq!((output.code, output.err.as_str()), (0, ""));
}

#[test]
fn every_command_has_a_row() {
    let help = TestServer::new().run(&["--help"]).out;
    let text = page("docs/commands.md");
    let listed = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .collect();
    assert!(commands.len() >= 12);
    commands.iter().for_each(|name| assert!(text.contains(&format!("| `{name}` |")), "{name}"));
}

#[test]
fn every_page_is_in_the_readme_and_every_link_leads_somewhere() {
    let names = std::fs::read_dir(project("docs"))
        .unwrap()
        .map(|entry| format!("docs/{}", entry.unwrap().file_name().display()));
    let pages: Vec<_> = names.filter(|name| name.ends_with(".md")).collect();
    let readme = page("README.md");
    pages.iter().for_each(|name| assert!(readme.contains(&format!("({name})")), "{name} is not in the README"));
    for name in pages.iter().map(String::as_str).chain(["README.md"]) {
        for link in page(name)
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if file.is_empty() { project(name) } else { project("").join(Path::new(name).with_file_name(file)) };
            let slug = |line: &str| {
                line.trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
            };
            let has_anchor = || {
                std::fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(target.exists() && (anchor.is_empty() || has_anchor()), "{name} links to {link}");
        }
    }
}
