//! The worked examples of `docs/policy.md` do what the page says.

use super::*;

const DOCUMENTED_APP: &str = "0b6a1c52-9d47-4e83-a1f0-5c2e7d94b368";

fn example(with: &str) -> Decider {
    let example = examples("policy").into_iter().find(|example| example.contains(with)).unwrap();
    Decider::of(rest(&example.replace(DOCUMENTED_APP, APP)))
}

#[test]
fn a_read_only_app() {
    let decider = example("[[app.allow]]\nmethods");
    let calls = [get("/_api/web"), request("POST", "/_api/web"), get("/_api/web").header("X-HTTP-Method", "DELETE")];
    assert_eq!(calls.map(|call| decider.verdict(&call.bearer(&app_token()))), [OK, METHOD, METHOD]);
}

#[test]
fn an_app_for_one_department() {
    let decider = example("*@hr.example.test");
    let tokens = [user_token("jane@hr.example.test"), user_token("boss@example.test"), user_token(SID), app_token()];
    assert_eq!(tokens.map(|token| decider.verdict(&api(&token))), [OK, NOT_USER, NOT_USER, NOT_USER]);
}

#[test]
fn a_site_collection_closed_to_apps() {
    let decider = example("/sites/board");
    let host = "portal.example.test";
    let token = actor().with("aud", audience(host)).signed();
    let paths = ["/sites/a/_api/web", "/sites/Board/_api/web", "/sites/a/_api/$batch", "/_api/search/query"];
    assert_eq!(paths.map(|path| decider.verdict(&get(path).host(host).bearer(&token))), [OK, PATH, PATH, PATH]);
}
