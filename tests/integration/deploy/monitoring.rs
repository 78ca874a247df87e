use super::*;

/// The dashboard's queries, with Grafana's interval filled in.
fn panel_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&shipped("grafana/dashboard.json")).unwrap();
    let targets = dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    targets.map(|target| target["expr"].as_str().unwrap().replace("$__rate_interval", "5m")).collect()
}

#[test]
fn the_alerts_fire_when_they_should() {
    succeeds(tool("promtool").args(["test", "rules"]).arg(project("deploy/prometheus/alerts.test.yaml")));
    let rules = shipped("prometheus/alerts.yaml");
    let tests = shipped("prometheus/alerts.test.yaml");
    let page = std::fs::read_to_string(project("docs/deployment.md")).unwrap();
    for name in rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(tests.contains(name) && page.contains(name), "{name} lacks a test or a row");
    }
}

#[test]
fn the_dashboards_queries_parse() {
    let rules: Vec<_> = panel_queries()
        .iter()
        .enumerate()
        .map(|(n, query)| json!({"record": format!("q{n}"), "expr": query}))
        .collect();
    let server = TestServer::new();
    server.write("rules.yaml", json!({"groups": [{"name": "panels", "rules": rules}]}).to_string());
    let out = succeeds(tool("promtool").args(["check", "rules"]).arg(server.path("rules.yaml")));
    assert!(rules.len() > 10 && out.contains(&format!("{} rules found", rules.len())), "{out}");
}

#[test]
fn every_metric_that_is_named_exists() {
    let server = crate::admin::metrics::busy();
    let is_served =
        |name| server.admin("/metrics").text().lines().any(|line| line.split(['{', ' ']).next() == Some(name));
    let texts = ["prometheus/alerts.yaml", "grafana/dashboard.json"].map(shipped);
    for text in &texts {
        let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
        let names: Vec<_> = words.filter(|word| word.starts_with("realmgate_")).collect();
        assert!(names.len() > 5);
        names.into_iter().for_each(|name| eventually(|| (name, is_served(name)), (name, true)));
    }
}
