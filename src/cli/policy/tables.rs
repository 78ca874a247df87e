//! Writes an app's usage as TOML. What would be broad is written as a comment.

use std::collections::BTreeMap;

use super::usage::{AppUsage, EntryKey, EntryKind, EntryUsage};
use crate::cli::toml_text::{list, quoted};
use crate::validator::identity::pattern::matches_nothing;
use crate::validator::text::{is_invisible, sanitize};

/// From this many names in one domain on, a pattern for the domain is offered.
const MANY_USERS: usize = 10;

/// The lines of one `[[app]]` with its entries.
pub(super) fn app_table(id: &str, usage: &AppUsage) -> Vec<String> {
    let mut lines = vec!["[[app]]".into(), format!("# {}", usage.all), format!("id = {}", quoted(id))];
    lines.extend(usage.name.iter().map(|(_, name)| format!("name = {}", quoted(name))));
    lines.push(match usage.app_only.count {
        0 => "app_only = false".into(),
        _ => format!("app_only = true # {}", usage.app_only),
    });
    lines.extend(user_lines(usage));
    for (tally, what) in [
        (usage.unread_batches, "batches that were not read in full, and may be refused. `check --against` says more."),
        (
            usage.old_format,
            "from an older release, which logged no host, override or second name, so they may need more.",
        ),
        (usage.unnameable, "with a host, method or path that no entry can name."),
    ] {
        if tally.count > 0 {
            lines.push(format!("# {tally}: {what}"));
        }
    }
    if usage.entries.keys().all(|key| key.kind != EntryKind::Plain) {
        lines.extend(
            [
                "",
                "# An app with no entry could call anywhere, so this one allows nothing.",
                "[[app.allow]]",
                "paths = []",
            ]
            .map(Into::into),
        );
    }
    for (key, entry) in &usage.entries {
        lines.push(String::new());
        lines.extend(entry_lines(key, entry));
    }
    lines
}

fn user_lines(usage: &AppUsage) -> Vec<String> {
    if usage.users.is_empty() {
        return vec!["users = []".into()];
    }
    let mut lines = vec!["users = [".to_string()];
    let mut domains = BTreeMap::<_, usize>::new();
    for (name, tally) in &usage.users {
        if is_literal(name) {
            lines.push(format!("    {}, # {tally}", quoted(name)));
            if let Some(pattern) = domain_pattern(name) {
                *domains.entry(pattern).or_default() += 1;
            }
        } else {
            lines
                .push(format!("    # Left out, since no pattern matches just this name: {} ({tally})", sanitize(name)));
        }
    }
    for (pattern, count) in domains.into_iter().filter(|(_, count)| *count >= MANY_USERS) {
        lines.push(format!("    # {}, # would replace {count} names, and admit the whole domain", quoted(&pattern)));
    }
    lines.push("]".into());
    lines
}

/// Whether a name, written as a pattern, matches itself and nothing else.
fn is_literal(name: &str) -> bool {
    !name.contains('*') && !name.contains(is_invisible) && matches_nothing(name).is_none()
}

fn domain_pattern(name: &str) -> Option<String> {
    let by_mail = || name.rsplit_once('@').map(|(_, domain)| format!("*@{domain}"));
    let by_logon = || name.split_once('\\').map(|(domain, _)| format!("{domain}\\*"));
    let by_sid =
        || name.rsplit_once('-').filter(|_| name.starts_with("s-1-5-21-")).map(|(domain, _)| format!("{domain}-*"));
    by_mail().or_else(by_logon).or_else(by_sid)
}

fn entry_lines(key: &EntryKey, usage: &EntryUsage) -> Vec<String> {
    let mut table = vec![
        "[[app.allow]]".into(),
        format!("hosts = {}", list([&key.host])),
        format!("paths = {}", list([&key.path])),
    ];
    if key.kind != EntryKind::WebSocket {
        table.push(format!("methods = {}", list(&usage.methods)));
    }
    if key.kind == EntryKind::Csom {
        table.push("csom = true".into());
    }
    let why_broad = match key.kind {
        EntryKind::Plain => return [vec![format!("# {}", usage.tally)], table].concat(),
        EntryKind::Csom => "ProcessQuery and SP.AppContextSite can reach any site",
        EntryKind::WebSocket => "a WebSocket needs an entry with every method",
        EntryKind::WholeHost => "only an entry for the whole host covers these paths",
    };
    let heading = format!("# {}. For you to decide: {why_broad}.", usage.tally);
    [heading].into_iter().chain(table.iter().map(|line| format!("# {line}"))).collect()
}
