//! What a refused caller gets: the reason, never the expected values.

use super::identity::name::EXCHANGE;
use super::reason::Reason;
use super::rejection::Rejection;

const SP_REQUEST_GUID: &str = "SPRequestGuid";
const REQUEST_ID: &str = "request-id";

/// The status, headers and JSON body of a refusal.
pub(crate) struct ErrorResponse {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(&'static str, String)>,
    pub(crate) body: String,
}

impl ErrorResponse {
    /// The reply to a rejected request. `principal` picks the dialect of the diagnostics.
    pub(crate) fn new(
        rejection: &Rejection,
        challenge: Option<&str>,
        principal: Option<&str>,
        request_id: &str,
    ) -> Self {
        let status = rejection.status();
        let reason = rejection.reason();
        let mut headers = Vec::with_capacity(8);
        if let Some(challenge) = challenge.filter(|_| status == 401) {
            let error = if reason.is_bad_token() { ",error=\"invalid_token\"" } else { "" };
            headers.push(("WWW-Authenticate", [challenge, error].concat()));
        }
        headers.extend(usual_headers(reason, request_id));
        if reason.is_bad_token() || reason.is_policy() {
            let diagnostics = if principal == Some(EXCHANGE) { exchange_diagnostics } else { sharepoint_diagnostics };
            headers.push(("x-ms-diagnostics", diagnostics(reason, rejection.text())));
        }
        match rejection {
            Rejection::RateLimited { retry_after } => headers.push(("Retry-After", retry_after.to_string())),
            _ if matches!(status, 429 | 503) => headers.push(("Retry-After", "1".into())),
            _ => {}
        }
        Self { status, headers, body: body(reason, &["\"", rejection.text(), "\""].concat()) }
    }

    /// The same reply for a server that gives its requests no ids of ours.
    pub(crate) fn without_request_id(rejection: &Rejection, challenge: Option<&str>, principal: Option<&str>) -> Self {
        let mut response = Self::new(rejection, challenge, principal, "");
        response.headers.retain(|(name, _)| !matches!(*name, SP_REQUEST_GUID | REQUEST_ID));
        response
    }

    /// The reply for a caller who may be told the cause in full.
    pub(crate) fn in_full(status: u16, reason: Reason, text: &str, request_id: &str) -> Self {
        let body = body(reason, &serde_json::Value::from(text).to_string());
        Self { status, headers: usual_headers(reason, request_id).into(), body }
    }
}

fn usual_headers(reason: Reason, request_id: &str) -> [(&'static str, String); 5] {
    [
        ("X-Realmgate-Reason", reason.code().into()),
        (SP_REQUEST_GUID, request_id.into()),
        (REQUEST_ID, request_id.into()),
        ("Content-Type", "application/json".into()),
        ("Cache-Control", "no-store".into()),
    ]
}

/// The JSON body, around a text that is quoted already. Old clients read `error_description`, and new ones crash unless `error` is an object.
fn body(reason: Reason, quoted: &str) -> String {
    let message = r#"","message":{"lang":"en-US","value":"#;
    [r#"{"error_description":"#, quoted, r#","error":{"code":""#, reason.code(), message, quoted, "}}}"].concat()
}

/// The `x-ms-diagnostics` header, with SharePoint's codes.
fn sharepoint_diagnostics(reason: Reason, text: &str) -> String {
    let code = match reason {
        Reason::UnknownKey | Reason::BadSignature | Reason::CertificateExpired => 3_000_006,
        Reason::WrongAudience | Reason::AudienceMismatch => 3_000_003,
        Reason::Expired => 3_000_002,
        _ => 3_001_000,
    };
    format!("{code};reason=\"{text}\";category=\"invalid_client\"")
}

/// The `x-ms-diagnostics` header, with Exchange's codes.
fn exchange_diagnostics(reason: Reason, text: &str) -> String {
    let code = match reason {
        Reason::UnknownKey | Reason::BadSignature | Reason::CertificateExpired => 2_000_000,
        Reason::WrongAudience | Reason::AudienceMismatch => 2_000_003,
        _ => 2_000_001,
    };
    format!("{code};reason=\"{text}\";error_category=\"invalid_client\"")
}
