//! What the audit log is told about a request to an OAuth endpoint.

use crate::validator::token::actor::fingerprint;

/// The parties to a request, filled in as each is claimed and then proven.
#[derive(Clone, Default)]
pub(crate) struct AuditFields {
    pub(crate) app: Option<String>,
    pub(crate) user: Option<String>,
    /// The thumbprint of the client's or the device's certificate.
    pub(crate) key: Option<String>,
    pub(crate) claimed_app: Option<String>,
    pub(crate) claimed_user: Option<String>,
    /// The fingerprint of the token that was issued.
    pub(crate) token: Option<String>,
    /// A sentence that says what was issued.
    pub(crate) note: Option<String>,
}

impl AuditFields {
    /// Records that a signed token was issued, by the fingerprint that a gateway will log for it.
    pub(crate) fn record_issued(&mut self, token: &str, audience: &str) {
        self.token = token.rsplit_once('.').map(|(message, _signature)| fingerprint(message));
        self.note = Some(format!("Issued a token for {audience}."));
    }
}
