//! Windows logins that pass through the gateway to a backend, beside token requests.

mod iis;
mod ntlm;
mod pinning;
mod shared_host;
