//! The settings and keys by which requests are decided.

use std::sync::Arc;

use crate::validator::host::HostMatch;
use crate::validator::policy::block::{BlockLists, BlockedKeys, Blocks};
use crate::validator::policy::header_filter::IssuerHeaders;
use crate::validator::policy::rules::{Rules, SiteId, SiteRules};
use crate::validator::rejection::Rejection;
use crate::validator::request::parsed::ParsedRequest;
use crate::validator::token::trust::TrustStore;
use crate::validator::token::unverified_claims::ClaimNames;

/// The rules and the trusted keys, with what follows from the two together. A change of either makes a new gate.
pub(crate) struct Gate {
    pub(super) rules: Arc<Rules>,
    pub(super) trust: TrustStore,
    pub(super) blocks: Blocks,
    pub(super) blocked_keys: BlockedKeys,
    pub(super) claim_names: ClaimNames,
    pub(super) issuer_headers: Arc<IssuerHeaders>,
}

impl Gate {
    pub(crate) fn new(rules: Arc<Rules>, trust: TrustStore) -> Self {
        let blocks = Blocks { file: rules.file_blocks.clone(), added: Arc::default() };
        Self {
            blocked_keys: BlockedKeys::new(&blocks, &trust),
            blocks,
            issuer_headers: Arc::new(IssuerHeaders::new(&trust)),
            claim_names: ClaimNames::of(&trust),
            rules,
            trust,
        }
    }

    /// The same gate with these blocks beside those of the file.
    pub(crate) fn with_added_blocks(self, added: Arc<BlockLists>) -> Self {
        let blocks = Blocks { added, ..self.blocks };
        Self { blocked_keys: BlockedKeys::new(&blocks, &self.trust), blocks, ..self }
    }

    /// The site that a request's host picks.
    pub(super) fn find_site<'a>(
        &'a self,
        request: &ParsedRequest<'a>,
    ) -> Result<(&'a SiteRules, HostMatch<'a>), Rejection> {
        (self.rules.hosts.find(&request.host))
            .and_then(|host| Some((self.rules.site(SiteId::new(host.site_index))?, host)))
            .ok_or_else(|| Rejection::UnknownHost(request.host.to_string()))
    }

    pub(crate) fn rules(&self) -> &Arc<Rules> {
        &self.rules
    }

    pub(crate) fn trust(&self) -> &TrustStore {
        &self.trust
    }

    pub(crate) fn blocked_keys(&self) -> &BlockedKeys {
        &self.blocked_keys
    }

    pub(crate) fn issuer_headers(&self) -> &Arc<IssuerHeaders> {
        &self.issuer_headers
    }
}
