use std::collections::BTreeSet;

use super::*;

/// The code that each table row of a page starts with.
fn row_names(page: &str) -> BTreeSet<String> {
    let text = std::fs::read_to_string(project(page)).unwrap();
    text.lines().filter_map(|line| Some(line.strip_prefix("| `")?.split('`').next()?.into())).collect()
}

#[test]
fn every_reason_has_a_row_in_the_troubleshooting_page() {
    let listed = row_names("docs/troubleshooting.md");
    let mut codes = realmgate::harness::reason_codes();
    assert!(codes.len() > 30);
    codes.retain(|code| !listed.contains(*code));
    assert_eq!(codes, [""; 0]);
}

#[test]
fn the_monitoring_page_lists_the_real_metrics_and_fields() {
    let listed = row_names("docs/monitoring.md");
    let server = super::metrics::busy();
    let text = server.admin("/metrics").text();
    let served: BTreeSet<_> = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    assert_eq!(served, listed.iter().map(String::as_str).filter(|name| name.starts_with("realmgate_")).collect());
    for document in [server.records(4).remove(3), server.admin("/status").json()] {
        assert_eq!(document.as_object().unwrap().keys().find(|name| !listed.contains(*name)), None);
    }
}
