//! What `realmgate probe` found, as JSON or for a terminal.

use serde::Serialize;

use super::output::{TextStyle, escape_for_terminal, line};
use crate::validator::identity::name::product;

/// The findings of a probe. The field names are the output of `--json`.
#[derive(Default, Serialize)]
pub(super) struct ProbeReport {
    pub(super) url: String,
    pub(super) ok: bool,
    /// Why the probe failed.
    pub(super) error: Option<String>,
    /// The status of the response to an empty Bearer.
    pub(super) status: Option<u16>,
    pub(super) realm: Option<String>,
    pub(super) principal: Option<String>,
    pub(super) issuers: Vec<String>,
    pub(super) schemes: Vec<String>,
    pub(super) token: Option<TokenAttempt>,
}

/// What the server said to the token.
#[derive(Serialize)]
pub(super) struct TokenAttempt {
    pub(super) accepted: bool,
    pub(super) status: u16,
    pub(super) reason: Option<String>,
    pub(super) diagnostics: Option<String>,
    /// The message in the body of a refusal, where SharePoint often says more than in its headers.
    pub(super) description: Option<String>,
    pub(super) request_id: Option<String>,
}

impl ProbeReport {
    pub(super) fn print(&self) {
        let Some(status) = self.status else { return };
        line(TextStyle::Bold.on(format_args!("{} answers {status} to an empty Bearer", self.url)));
        if !self.schemes.is_empty() {
            print_row("schemes", &self.schemes.join(", "));
        }
        if self.schemes.iter().any(|scheme| scheme.eq_ignore_ascii_case("Bearer")) {
            self.print_challenge();
        }
        if let Some(attempt) = &self.token {
            attempt.print();
        }
    }

    fn print_challenge(&self) {
        print_row("realm", self.realm.as_deref().unwrap_or("(none sent, as is usual for Exchange and Lync)"));
        let principal = self.principal.as_deref().unwrap_or("(none sent)");
        print_row("principal", &product(principal).map_or(principal.into(), |name| format!("{principal} ({name})")));
        print_row("issuers", self.issuers.first().map_or("(none listed)", String::as_str));
        for issuer in self.issuers.iter().skip(1) {
            print_row("", issuer);
        }
    }
}

impl TokenAttempt {
    fn print(&self) {
        if self.accepted {
            line(TextStyle::Green.on(format_args!("The token is accepted: {}", self.status)));
        } else {
            line(TextStyle::Red.on(format_args!("The token is not accepted: {}", self.status)));
        }
        let rows = [
            ("reason", &self.reason),
            ("diagnostics", &self.diagnostics),
            ("description", &self.description),
            ("request id", &self.request_id),
        ];
        for (name, value) in rows {
            if let Some(value) = value {
                print_row(name, value);
            }
        }
    }
}

fn print_row(name: &str, value: &str) {
    line(format_args!("  {name:12} {}", escape_for_terminal(value)));
}
