//! A reader for one TOML table. It reports a mistake and reads on, so that one does not hide the next.

use std::borrow::Cow;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::expand::expand;
use super::report::{Misplaced, Report};
use super::schema::Schema;
use super::value::{InvalidValue, cut_short};
use crate::validator::identity::name::is_cut_short;
use crate::validator::text::printable;

/// The fix for a backslash that TOML took as an escape.
pub(crate) const BACKSLASH_REMEDY: &str =
    "write the text in 'single quotes', or each backslash twice; in a path, use /";

/// The keys that take a number with a fraction.
const FRACTION_KEYS: [&str; 1] = ["sample"];

/// A value, and its offset in the file.
#[derive(Clone)]
pub(crate) struct Located<T> {
    pub(crate) value: T,
    pub(crate) offset: usize,
}

/// Collects the values without their offsets.
pub(crate) fn values<T, C: FromIterator<T>>(items: Vec<Located<T>>) -> C {
    items.into_iter().map(|item| item.value).collect()
}

/// A table of the file. Each getter gives `None` if its key is absent, or if the value is invalid and has been reported.
pub(crate) struct Table<'a> {
    entries: &'a DeTable<'a>,
    schema: &'static Schema,
    pub(crate) report: &'a Report,
    /// The offset of the table's heading.
    pub(crate) start: usize,
}

type TomlValue<'a> = Spanned<DeValue<'a>>;

impl<'a> Table<'a> {
    /// Opens a table, and reports each key that its schema lacks.
    pub(crate) fn open(entries: &'a DeTable<'a>, start: usize, schema: &'static Schema, report: &'a Report) -> Self {
        let table = Self { entries, schema, report, start };
        for key in table.unknown_keys() {
            let cause = format!("unknown key `{}` in {}", printable(key.get_ref(), 40), schema.heading);
            report.error(key.span().start, cause, table.suggest(key.get_ref()));
        }
        table
    }

    fn unknown_keys(&self) -> impl Iterator<Item = &'a Spanned<Cow<'a, str>>> {
        self.entries.keys().filter(|key| !self.schema.keys.contains(&key.get_ref().as_ref()))
    }

    /// The known key that this one may be a misspelling of.
    fn nearest(&self, raw: &str) -> Option<&'static str> {
        let scored = self.schema.keys.iter().map(|key| (strsim::jaro_winkler(key, &raw.to_ascii_lowercase()), *key));
        scored.filter(|(score, _)| *score > 0.85).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, key)| key)
    }

    fn suggest(&self, raw: &str) -> String {
        let keys = self.schema.keys.join(", ");
        match (self.report.misplaced(raw, self.schema), self.nearest(raw)) {
            (_, Some(key)) if strsim::damerau_levenshtein(key, raw) <= 2 => format!("did you mean `{key}`?"),
            (Some(Misplaced::BelongsIn(section)), _) => {
                format!("move it: it belongs in {section}, and in TOML a key belongs to the last heading above it")
            }
            (Some(Misplaced::MightLoosen), _) => format!(
                "under another heading it could let in more than you meant, so look up the rule that you want in the manual's page on policy; the keys here are {keys}"
            ),
            (None, Some(key)) => format!("did you mean `{key}`?"),
            (None, None) => format!("remove it; the keys here are {keys}"),
        }
    }

    fn get(&self, key: &str) -> Option<&'a TomlValue<'a>> {
        debug_assert!(self.schema.keys.contains(&key), "`{key}` is missing from its schema");
        self.entries.get(key)
    }

    /// Whether this kind of table has such a key.
    pub(crate) fn takes(&self, key: &str) -> bool {
        self.schema.keys.contains(&key)
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// The offset of the key's value, or of the table if the key is absent.
    pub(crate) fn offset_of(&self, key: &str) -> usize {
        self.get(key).map_or(self.start, |value| value.span().start)
    }

    /// Reports an error on the key's line.
    pub(crate) fn error(&self, key: &str, cause: impl Into<String>, remedy: impl Into<String>) {
        self.report.error(self.offset_of(key), cause, remedy);
    }

    /// Reports a warning on the key's line.
    pub(crate) fn warn(&self, key: &str, cause: impl Into<String>, remedy: impl Into<String>) {
        self.report.warn(self.offset_of(key), cause, remedy);
    }

    /// Whether the key is there, or a misspelling of it, which has been reported already.
    pub(crate) fn has_key_or_typo(&self, key: &str) -> bool {
        self.has(key) || self.unknown_keys().any(|raw| self.nearest(raw.get_ref()) == Some(key))
    }

    /// Reports an error if the key is absent or an empty list.
    pub(crate) fn require(&self, key: &str, example: &str) {
        let is_empty = self.get(key).and_then(|value| value.get_ref().as_array()).is_some_and(|list| list.is_empty());
        if is_empty || !self.has_key_or_typo(key) {
            self.error(
                key,
                format!("{} needs `{key}`", self.schema.heading),
                format!("add one, such as {key} = {example}"),
            );
        }
    }

    /// Reports each of these keys that is present, since it would have no effect.
    pub(crate) fn forbid(&self, keys: &[&str], why: &str) {
        for key in keys.iter().filter(|key| self.has(key)) {
            self.error(key, format!("`{key}` has no effect {why}"), "remove it, or add what it belongs to");
        }
    }

    fn wrong_type<T>(&self, key: &str, value: &TomlValue<'_>, expected: &str) -> Option<T> {
        let cause = format!("`{key}` has a value of type {}", value.get_ref().type_str());
        self.report.error(value.span().start, cause, format!("write {expected}"));
        None
    }

    /// Reads `true` or `false`.
    pub(crate) fn flag(&self, key: &str) -> Option<bool> {
        let value = self.get(key)?;
        value.get_ref().as_bool().or_else(|| self.wrong_type(key, value, "true or false, without quotes"))
    }

    /// Reads a single value, with its offset.
    pub(crate) fn one<T>(&self, key: &str, parse: impl Fn(&str) -> Result<T, InvalidValue>) -> Option<Located<T>> {
        self.parse(key, self.get(key)?, &parse)
    }

    /// Reads a single value.
    pub(crate) fn value<T>(&self, key: &str, parse: impl Fn(&str) -> Result<T, InvalidValue>) -> Option<T> {
        self.one(key, parse).map(|item| item.value)
    }

    /// Reads a list, or a single value as a list of one. Invalid values are reported and left out.
    pub(crate) fn many<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, InvalidValue>,
    ) -> Option<Vec<Located<T>>> {
        let value = self.get(key)?;
        let all = value.get_ref().as_array().map_or(std::slice::from_ref(value), |list| list);
        Some(all.iter().filter_map(|value| self.parse(key, value, &parse)).collect())
    }

    fn parse<T>(
        &self,
        key: &str,
        value: &TomlValue<'_>,
        parse: &impl Fn(&str) -> Result<T, InvalidValue>,
    ) -> Option<Located<T>> {
        let raw = match value.get_ref() {
            DeValue::String(text) => text.as_ref(),
            DeValue::Integer(integer) if integer.radix() == 10 => integer.as_str(),
            DeValue::Float(float) if FRACTION_KEYS.contains(&key) => float.as_str(),
            _ => return self.wrong_type(key, value, "one text in quotes"),
        };
        let offset = value.span().start;
        // A password in triple quotes ends with its line.
        let checked = if key.ends_with("password") { raw.trim_end_matches(['\r', '\n']) } else { raw };
        let expanded = check_characters(checked).and_then(|()| expand(raw, |name| std::env::var(name).ok()));
        let is_cut = is_cut_short(raw) && !is_secret(key) && key != "name";
        match expanded.and_then(|text| parse(&text)) {
            Ok(value) => {
                if is_cut {
                    let InvalidValue { cause, remedy } = cut_short();
                    self.report.warn(offset, format!("{} {cause}", quote(key, raw)), remedy);
                }
                Some(Located { value, offset })
            }
            Err(error) => {
                let InvalidValue { cause, remedy } = if is_cut { cut_short() } else { error };
                self.report.error(offset, format!("{} {cause}", quote(key, raw)), remedy);
                None
            }
        }
    }

    /// Like `many`, for a list that could not work if it were empty.
    pub(crate) fn at_least_one<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, InvalidValue>,
    ) -> Option<Vec<Located<T>>> {
        if self.get(key).and_then(|value| value.get_ref().as_array()).is_some_and(|items| items.is_empty()) {
            self.error(key, format!("`{key}` is empty, so no request could succeed"), "list one, or remove the key");
        }
        self.many(key, parse)
    }

    /// Reads an inline table of names and texts.
    pub(crate) fn pairs<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, InvalidValue>,
    ) -> Vec<(String, Located<T>)> {
        let entries = self.get(key).and_then(|value| {
            value.get_ref().as_table().or_else(|| self.wrong_type(key, value, "{ \"name\" = \"value\" }"))
        });
        let pair = |(name, value): (&Spanned<Cow<'_, str>>, _)| {
            Some((name.get_ref().to_string(), self.parse(key, value, &parse)?))
        };
        entries.into_iter().flatten().filter_map(pair).collect()
    }

    pub(crate) fn is_text(&self, key: &str) -> bool {
        self.get(key).is_some_and(|value| value.get_ref().is_str())
    }

    pub(crate) fn is_table(&self, key: &str) -> bool {
        self.get(key).is_some_and(|value| value.get_ref().is_table())
    }

    /// Opens the table under a key.
    pub(crate) fn table(&self, key: &str, schema: &'static Schema) -> Option<Self> {
        self.inner(key, self.get(key)?, schema)
    }

    /// Opens each table in the list under a key, or the single table there.
    pub(crate) fn tables(&self, key: &str, schema: &'static Schema) -> Vec<Self> {
        let Some(value) = self.get(key) else { return Vec::new() };
        let all = value.get_ref().as_array().map_or(std::slice::from_ref(value), |list| list);
        all.iter().filter_map(|value| self.inner(key, value, schema)).collect()
    }

    fn inner(&self, key: &str, value: &'a TomlValue<'a>, schema: &'static Schema) -> Option<Self> {
        let entries = value
            .get_ref()
            .as_table()
            .or_else(|| self.wrong_type(key, value, &format!("a table under the heading {}", schema.heading)))?;
        Some(Self::open(entries, value.span().start, schema, self.report))
    }
}

/// Names a value in a message, unless it may be a secret or a pasted key.
fn quote(key: &str, raw: &str) -> String {
    let has_login = raw.split_once("://").is_some_and(|(_, rest)| rest.contains('@'));
    let is_base64 = |run: &str| {
        let kinds = [u8::is_ascii_uppercase, u8::is_ascii_lowercase, u8::is_ascii_digit];
        run.len() >= 60
            && !run.contains(['.', '-', '_', '\\'])
            && kinds.iter().all(|kind| run.bytes().any(|byte| kind(&byte)))
    };
    let is_pasted = raw.contains("-----")
        || raw.split(['/', '.', '-', ':']).any(|word| word.len() > 48)
        || raw.split_whitespace().any(is_base64)
        || raw.len() > 300;
    if is_secret(key) || has_login || is_pasted {
        return format!("`{key}`");
    }
    let without_query = raw.split_once('?').map_or(raw, |(before, _)| before);
    format!("`{key}` \"{}\"", printable(without_query, 300))
}

fn is_secret(key: &str) -> bool {
    key.contains("secret") || key.contains("password") || key.ends_with("headers") && key != "response_headers"
}

/// Refuses text that no key takes.
fn check_characters(raw: &str) -> Result<(), InvalidValue> {
    if raw.contains("-----BEGIN") {
        return Err(InvalidValue::new("holds a PEM block", "save it as a file, and write the file's path here"));
    }
    if raw.chars().any(|c| c.is_ascii_control()) {
        let cause = "has a control character: TOML took a backslash in it as an escape";
        return Err(InvalidValue::new(cause, BACKSLASH_REMEDY));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_quotes_no_secret_login_query_or_pasted_key() {
        assert_eq!(quote("backend", "http://a.test/?code=1"), "`backend` \"http://a.test/\"");
        assert_eq!(quote("client_secret", "short"), "`client_secret`");
        assert_eq!(quote("backend", "http://user:word@a.test"), "`backend`");
        assert_eq!(quote("certificates", &"aB3/".repeat(16)), "`certificates`");
    }
}
