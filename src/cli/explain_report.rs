//! An explanation of a token, laid out for a terminal.

use serde_json::Value;

use super::output::{TextStyle, escape_for_terminal, line};
use crate::validator::explain::{Decoded, Explanation};
use crate::validator::token::time::rfc3339;

/// The values of a time claim that are shown with a date. They reach the year 3058.
const PLAUSIBLE_TIMES: std::ops::Range<i64> = 0..1 << 35;

pub(super) fn print(explanation: &Explanation) {
    explanation.tokens.iter().for_each(print_token);
    line(TextStyle::Bold.on(format_args!("For {}", escape_for_terminal(&explanation.request))));
    print_checks(explanation);
    print_verdict(explanation);
    for (field, value) in &explanation.identity {
        line(format_args!("  {field:9} {}", display(value)));
    }
    if let Some(fingerprint) = &explanation.fingerprint {
        line(TextStyle::Dim.on(format_args!("The audit log and [block] know this token as {fingerprint}.")));
    }
}

fn print_token(token: &Decoded) {
    line(TextStyle::Bold.on(format_args!("The {}", token.part)));
    line(format_args!("  {:20} {}", "(header)", display(&token.header)));
    let Value::Object(claims) = &token.claims else { return line(format_args!("  {}\n", display(&token.claims))) };
    for (name, value) in claims {
        let value = display(value);
        let date = match value.parse() {
            Ok(seconds) if matches!(name.as_str(), "nbf" | "exp" | "iat") && PLAUSIBLE_TIMES.contains(&seconds) => {
                TextStyle::Dim.on(format_args!("  {}", rfc3339(seconds)))
            }
            _ => String::new(),
        };
        line(format_args!("  {:20} {value}{date}", escape_for_terminal(name)));
    }
    line("");
}

fn print_checks(explanation: &Explanation) {
    line(TextStyle::Bold.on(format_args!("Checks at {}", rfc3339(explanation.time))));
    let width = explanation.checks.iter().map(|step| step.check.len()).max().unwrap_or(0);
    for step in &explanation.checks {
        let check = &step.check;
        let found = escape_for_terminal(&step.found);
        let expected = escape_for_terminal(&step.expected);
        if step.passed {
            let remark = if found == expected {
                String::new()
            } else {
                TextStyle::Dim.on(format_args!("  (expected {expected})"))
            };
            line(format_args!("  {}  {check:width$}  {found}{remark}", TextStyle::Green.on("ok  ")));
        } else {
            line(format_args!("  {}  {check:width$}  found     {found}", TextStyle::Red.on("FAIL")));
            line(format_args!("        {:width$}  expected  {expected}", ""));
        }
    }
}

fn print_verdict(explanation: &Explanation) {
    line("");
    if let Some(reason) = explanation.reason
        && let Some(status) = explanation.status
    {
        let is_trial = explanation.decision == "observed";
        let remark = if is_trial { " (once enforced; this site's trial forwards it)" } else { "" };
        line(format_args!("{}{remark}", TextStyle::Red.on(format_args!("Refused: {status} {reason}"))));
        line(escape_for_terminal(explanation.hint.as_deref().unwrap_or("")));
    } else if explanation.identity.is_empty() {
        line(TextStyle::Yellow.on("Allowed with no identity: this route does not validate the token"));
    } else {
        line(TextStyle::Green.on("Allowed"));
    }
}

/// Shows a string without its quotes, and any other value as JSON.
fn display(value: &Value) -> String {
    value.as_str().map_or_else(|| escape_for_terminal(&value.to_string()), escape_for_terminal)
}
