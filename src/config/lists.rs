//! Keys that several roles share: a realm, lists of ids, users and groups, and a listener's secret.

use super::table::{Located, Table, values};
use super::value::{self, InvalidValue};
use crate::validator::identity::fold;
use crate::validator::identity::name::exact_spelling;
use crate::validator::identity::pattern::{AllowedUsers, matches_nothing};
use crate::validator::policy::ids::Ids;
use crate::validator::secret::Secret;
use crate::validator::text::sanitize;

/// Reads `realm`, and warns if it loses capitals that may be meant.
pub(crate) fn realm(table: &Table<'_>) -> Option<Located<String>> {
    let realm = table.one("realm", value::realm)?;
    if let Some(exact) = table.value("realm", |raw| Ok(exact_spelling(raw))).flatten() {
        let cause = format!("the realm is read as {}, and a token that has its capitals is refused", realm.value);
        let remedy = format!("if the farm's realm has capitals, write \"{exact}\"; if not, write it in lower case");
        table.report.warn(realm.offset, cause, remedy);
    }
    Some(realm)
}

/// Reads a list of ids.
pub(crate) fn ids(table: &Table<'_>, key: &str) -> Option<Ids> {
    table.many(key, |raw| value::id(raw).map(Into::into)).map(values)
}

/// Reads `users`, a list of user patterns.
pub(crate) fn allowed_users(table: &Table<'_>) -> Option<AllowedUsers> {
    let pattern = |raw: &str| match matches_nothing(raw) {
        Some(why) => Err(InvalidValue::new(
            format!("can match no name: it {why}"),
            "write a whole name, with * for any run of characters",
        )),
        None => Ok(raw.to_string()),
    };
    let patterns = table.many("users", pattern)?;
    patterns.iter().for_each(|item| warn_if_not_a_pattern(table, &item.value, item.offset));
    Some(AllowedUsers::new(patterns.iter().map(|item| item.value.as_str())))
}

/// Reads `groups`, and folds each strictly.
pub(crate) fn groups(table: &Table<'_>) -> Option<Ids> {
    let group = |raw: &str| match value::word(raw)? {
        group if group.contains('*') => Err(InvalidValue::new(
            "has a wildcard, and groups are matched whole",
            "list each as tokens or the directory spell it, such as [\"HR\", \"Payroll\"]",
        )),
        group => Ok(fold::strict(&group).into()),
    };
    table.many("groups", group).map(values)
}

/// Warns of a user pattern that looks like a regular expression, a list, an encoded claim or a pasted address.
pub(crate) fn warn_if_not_a_pattern(table: &Table<'_>, pattern: &str, offset: usize) {
    if let Some(bare) = bare_name(pattern) {
        let cause =
            format!("the user pattern \"{}\" has more than a name, and probably matches nothing", sanitize(pattern));
        table.report.warn(offset, cause, format!("write the name alone, as tokens carry it: '{}'", sanitize(bare)));
    } else if is_doubtful_pattern(pattern) {
        let cause = format!("the user pattern \"{}\" probably matches nothing", sanitize(pattern));
        table.report.warn(
            offset,
            cause,
            "write the whole name as tokens carry it, such as \"*@example.test\" or 'EXAMPLE\\*'; only * is special",
        );
    }
}

/// Whether a user pattern looks like a regular expression, a list or an encoded claim.
pub(crate) fn is_doubtful_pattern(pattern: &str) -> bool {
    let is_regex = pattern.starts_with(['^', '@'])
        || pattern.starts_with(".*")
        || pattern.contains(['?', '['])
        || pattern.contains("\\\\")
        || pattern.contains([',', ';']) && pattern.matches(['@', '\\']).count() > 1;
    // `DOMAIN\first last` and a claim's value may have a space, but no address has.
    let has_more_words = pattern.contains('@') && pattern.contains(char::is_whitespace);
    is_regex || has_more_words || pattern.starts_with("i:0")
}

/// The name inside what Outlook, Active Directory or a web page shows, such as `Jane <jane@example.test>`.
pub(crate) fn bare_name(pasted: &str) -> Option<&str> {
    let between = |open, close| Some(pasted.rsplit_once(open)?.1.split_once(close)?.0);
    let in_brackets = between('<', '>').or(between('(', ')').filter(|inner: &&str| inner.contains(['@', '\\'])));
    let name =
        in_brackets.unwrap_or(pasted).trim_matches([' ', '"', '\'', ';', ',', '“', '”', '„', '‘', '’', '«', '»']);
    let is_scheme = |scheme: &str| ["smtp", "sip", "mailto"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
    let name = name.split_once(':').filter(|(scheme, _)| is_scheme(scheme)).map_or(name, |(_, rest)| rest.trim());
    (name != pasted && !name.is_empty()).then_some(name)
}

/// Reads a listener's `secret`, and warns if it is short.
pub(crate) fn secret(table: &Table<'_>) -> Option<Secret> {
    let (secret, length) = table.value("secret", |raw| Ok((value::secret(raw)?, raw.trim().len())))?;
    if length < 16 {
        table.report.warn(
            table.offset_of("secret"),
            "this `secret` is short enough to guess",
            "use 16 random characters or more",
        );
    }
    Some(secret)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pasted_address_has_a_name_inside() {
        for pasted in [
            "Doe, Jane <a@b.test>",
            "SMTP:a@b.test",
            "sip: a@b.test",
            "<mailto:a@b.test>",
            "\"a@b.test\"",
            "a@b.test;",
            "Jane Doe (a@b.test)",
            "“a@b.test”",
        ] {
            assert_eq!(bare_name(pasted), Some("a@b.test"), "{pasted}");
        }
        for name in ["a@b.test", r"EX\o'neil", r"EX\Jane (HR)", "spiffe://a/b", "*"] {
            assert_eq!(bare_name(name), None, "{name}");
        }
    }
}
