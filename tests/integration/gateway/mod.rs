//! The gateway: which requests get in, and what the backend is told about them.

mod allocations;
mod assertion;
mod client_address;
pub mod clients;
pub mod forward_auth;
mod front_proxies;
mod identity;
mod minting;
mod names;
mod openid;
pub mod policy;
mod requests;
mod token_properties;
mod token_rules;
mod tokens;
mod trial;
mod trial_blocks;
pub mod trust;
mod unauthenticated;
mod windows_login;

const SHARED: &str = "[[site.route]]\npath = '/'\naccess = 'backend'";
const TRIAL: &str = "identity = ['token']\nenforce = false";

const BAD: &str = "400 bad_request";
const MALFORMED: &str = "401 malformed_token";
const NOT_TRUSTED: &str = "401 app_not_trusted";

fn route(path: &str, keys: &str) -> String {
    format!("[[site.route]]\npath = '{path}'\n{keys}\n")
}
