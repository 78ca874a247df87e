//! Routes, limits on impersonation, groups, blocks, rates and CORS.

mod blocks;
mod check;
mod cors;
mod examples;
pub mod groups;
mod impersonation;
mod model;
mod properties;
mod rates;
mod routes;
mod sample;

use crate::support::trust::*;
use crate::support::*;

const PASS: &str = "pass";
const BLOCKED: &str = "401 blocked";
const NO_TOKEN: &str = "401 no_token";
const BAD: &str = "400 bad_request";
const PATH: &str = "403 path_not_allowed";
const METHOD: &str = "403 method_not_allowed";
const NETWORK: &str = "403 network_not_allowed";
const NOT_APP: &str = "403 app_not_allowed";
const NOT_USER: &str = "403 user_not_allowed";
const SCOPE: &str = "403 scope_missing";

/// Routes from lines of a path and its keys, such as `/a access = 'deny'; batch = false`.
fn routes(lines: &str) -> String {
    let route = |(path, keys): (&str, &str)| format!("[[site.route]]\npath = '{path}'\n{}\n", keys.replace("; ", "\n"));
    lines.lines().filter_map(|line| line.trim().split_once(' ')).map(route).collect()
}

fn app(id: &str) -> Jwt {
    actor().with("nameid", at_realm(id))
}
