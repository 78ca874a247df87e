//! Joining a system that already runs.

pub mod forward_auth;
mod front_proxies;
mod iis;
mod ntlm;
mod pinning;
mod shared_host;
mod trial;
mod trial_blocks;

const SHARED: &str = "[[site.route]]\npath = '/'\naccess = 'backend'";
const TRIAL: &str = "identity = ['token']\nenforce = false";
