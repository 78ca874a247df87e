//! The token service as it is configured: its address, its signer and its registered clients.

use std::sync::Arc;

use foldhash::HashMap;

use crate::signing::signer::Signer;
use crate::validator::host::HostMap;
use crate::validator::secret::Secret;
use crate::validator::token::trust::TrustedKey;

/// The `[token_service]` table.
pub(crate) struct TokenService {
    /// The public base address, with no slash at its end.
    pub(crate) url: String,
    /// The path of `url`.
    pub(crate) base_path: String,
    /// The hosts that an assertion may name, the public one first.
    pub(crate) hosts: Vec<String>,
    pub(crate) realm: String,
    pub(crate) signer: Arc<Signer>,
    /// The clients, by their id in lower case.
    pub(crate) clients: HashMap<String, RegisteredClient>,
    /// The length of the longest list of secrets that a client has.
    pub(crate) most_secrets: usize,
    pub(crate) clock_skew: i64,
}

impl TokenService {
    pub(crate) fn is_our_realm(&self, realm: &str) -> bool {
        realm.eq_ignore_ascii_case(&self.realm)
    }
}

/// One `[[token_service.client]]` table: how a client proves itself, and what it may get tokens for.
#[derive(Default)]
pub(crate) struct RegisteredClient {
    pub(crate) hosts: HostMap,
    pub(crate) resources: Vec<String>,
    pub(crate) secrets: Vec<Secret>,
    pub(crate) keys: Vec<Arc<TrustedKey>>,
    /// Whether its tokens let it act for users.
    pub(crate) delegation: bool,
    /// Whether each of its assertions works only once.
    pub(crate) single_use: bool,
}
