//! What a refused caller gets: the reason, never the expected values.

use super::identity::name::EXCHANGE;
use super::reason::Reason;
use super::rejection::Rejection;

pub(crate) struct ErrorResponse {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(&'static str, String)>,
    pub(crate) body: String,
}

impl ErrorResponse {
    /// `principal` picks the dialect of the diagnostics.
    pub(crate) fn new(
        rejection: &Rejection,
        challenge: Option<&str>,
        principal: Option<&str>,
        request_id: &str,
    ) -> Self {
        let (status, reason) = (rejection.status(), rejection.reason());
        let mut headers = Vec::with_capacity(8);
        if let Some(challenge) = challenge.filter(|_| status == 401) {
            let error = if reason.is_bad_token() { ",error=\"invalid_token\"" } else { "" };
            headers.push(("WWW-Authenticate", [challenge, error].concat()));
        }
        headers.extend(usual_headers(reason, request_id));
        if reason.is_bad_token() || reason.is_policy() {
            headers.push(("x-ms-diagnostics", diagnostics(reason, rejection.text(), principal == Some(EXCHANGE))));
        }
        match rejection {
            Rejection::RateLimited { retry_after } => headers.push(("Retry-After", retry_after.to_string())),
            _ if status == 503 => headers.push(("Retry-After", "1".into())),
            _ => {}
        }
        Self { status, headers, body: body(reason, &["\"", rejection.text(), "\""].concat()) }
    }

    /// For a caller who may be told the cause in full.
    pub(crate) fn in_full(status: u16, reason: Reason, text: &str, request_id: &str) -> Self {
        let body = body(reason, &serde_json::Value::from(text).to_string());
        Self { status, headers: usual_headers(reason, request_id).into(), body }
    }
}

fn usual_headers(reason: Reason, request_id: &str) -> [(&'static str, String); 5] {
    [
        ("X-Realmgate-Reason", reason.code().into()),
        ("SPRequestGuid", request_id.into()),
        ("request-id", request_id.into()),
        ("Content-Type", "application/json".into()),
        ("Cache-Control", "no-store".into()),
    ]
}

/// Old clients read `error_description`, and new ones crash unless `error` is an object.
fn body(reason: Reason, quoted: &str) -> String {
    let message = r#"","message":{"lang":"en-US","value":"#;
    [r#"{"error_description":"#, quoted, r#","error":{"code":""#, reason.code(), message, quoted, "}}}"].concat()
}

fn diagnostics(reason: Reason, text: &str, exchange: bool) -> String {
    use Reason::*;
    let about_the_key = matches!(reason, UnknownKey | BadSignature | CertificateExpired);
    let about_the_audience = matches!(reason, WrongAudience | AudienceMismatch);
    let code = match exchange {
        true if about_the_key => 2_000_000,
        true if about_the_audience => 2_000_003,
        true => 2_000_001,
        false if about_the_key => 3_000_006,
        false if about_the_audience => 3_000_003,
        false if reason == Expired => 3_000_002,
        false => 3_001_000,
    };
    let category = if exchange { "error_category" } else { "category" };
    format!("{code};reason=\"{text}\";{category}=\"invalid_client\"")
}
