//! Writes text from a log or an export into a configuration, where it must stay text.

use crate::validator::text::printable;

/// A TOML string that reads back as this text, and names no variable. Control characters become visible.
pub(super) fn quoted(text: &str) -> String {
    let text = printable(text, usize::MAX).replace("${", "$${");
    if text.contains('\\') && !text.contains('\'') {
        format!("'{text}'")
    } else {
        format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
    }
}

pub(super) fn list(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    format!("[{}]", items.into_iter().map(|item| quoted(item.as_ref())).collect::<Vec<_>>().join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_cannot_leave_its_string() {
        for (text, read) in [(r"a\b", r"a\b"), (r#"a\'"]"#, r#"a\'"]"#), ("a\nb", r"a\u{a}b"), ("${HOME}", "$${HOME}")]
        {
            let table: toml::Table = format!("key = {}", quoted(text)).parse().unwrap();
            assert_eq!(table["key"].as_str(), Some(read));
        }
    }
}
