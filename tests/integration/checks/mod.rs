//! Checks and parser findings that no other test reaches.

mod docs;
mod names;
mod origins;
mod requests;
mod tokens;
mod unjudged;

const BAD: &str = "400 bad_request";
const MALFORMED: &str = "401 malformed_token";
const NOT_TRUSTED: &str = "401 app_not_trusted";

fn route(path: &str, keys: &str) -> String {
    format!("[[site.route]]\npath = '{path}'\n{keys}\n")
}
