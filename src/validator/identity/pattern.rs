//! User patterns: they ignore case, match the whole name, and know only `*`.

use foldhash::{HashMap, HashSet};

use super::fold;
use crate::validator::text::is_invisible;

/// A set of folded patterns, indexed so that a long list costs what a short one does.
#[derive(Default, PartialEq)]
struct Patterns {
    exact: HashSet<Box<str>>,
    /// Patterns that end in a literal `@domain`, by that domain.
    by_suffix: HashMap<Box<str>, Vec<Box<str>>>,
    /// Patterns that start with a literal `domain\`, by that domain.
    by_prefix: HashMap<Box<str>, Vec<Box<str>>>,
    others: Vec<Box<str>>,
}

impl Patterns {
    fn add(&mut self, pattern: &str) {
        let literal = |part: &&str| !part.contains('*');
        if literal(&pattern) {
            self.exact.insert(pattern.into());
            return;
        }
        let list = match (suffix(pattern).filter(literal), prefix(pattern).filter(literal)) {
            (Some(domain), _) => self.by_suffix.entry(domain.into()).or_default(),
            (None, Some(domain)) => self.by_prefix.entry(domain.into()).or_default(),
            (None, None) => &mut self.others,
        };
        list.push(pattern.into());
    }

    fn matches(&self, name: &str) -> bool {
        if self.exact.contains(name) {
            return true;
        }
        let by_suffix = suffix(name).and_then(|domain| self.by_suffix.get(domain));
        let by_prefix = prefix(name).and_then(|domain| self.by_prefix.get(domain));
        let lists = [by_suffix, by_prefix, Some(&self.others)];
        let mut candidates = lists.into_iter().flatten().flatten();
        candidates.any(|pattern| glob(pattern, name))
    }
}

fn suffix(name: &str) -> Option<&str> {
    name.rsplit_once('@').map(|(_, domain)| domain)
}

fn prefix(name: &str) -> Option<&str> {
    name.split_once('\\').map(|(domain, _)| domain)
}

/// Matches a pattern that has a `*`. Each literal is taken where it first occurs, so there is no backtracking.
fn glob(pattern: &str, name: &str) -> bool {
    let mut literals = pattern.split('*');
    let first = literals.next().unwrap_or("");
    let last = literals.next_back().unwrap_or("");
    let middle = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    middle.is_some_and(|middle| {
        let rest = literals.try_fold(middle, |rest, literal| Some(rest.split_once(literal)?.1));
        rest.is_some()
    })
}

/// Says why no name could ever pass this pattern in an allow-list.
pub(crate) fn matches_nothing(pattern: &str) -> Option<&'static str> {
    if pattern.is_empty() {
        Some("is empty")
    } else if pattern.chars().any(char::is_control) {
        Some("has a control character (in TOML's double quotes, write a backslash twice)")
    } else if pattern.starts_with(is_invisible) {
        Some("starts with an invisible character")
    } else if pattern.trim() != pattern {
        Some("has white space at one end")
    } else if has_several_domains(pattern) {
        Some("has several `@`")
    } else {
        None
    }
}

fn has_several_domains(name: &str) -> bool {
    name.matches('@').nth(1).is_some()
}

/// An allow-list of user patterns. It folds strictly, so that it admits no look-alike.
#[derive(Default, PartialEq)]
pub(crate) struct AllowedUsers(Patterns);

impl AllowedUsers {
    pub(crate) fn new<'a>(patterns: impl IntoIterator<Item = &'a str>) -> Self {
        let mut list = Self::default();
        for pattern in patterns {
            list.0.add(&fold::strict(pattern));
        }
        list
    }

    pub(crate) fn allows(&self, name: &str) -> bool {
        !has_several_domains(name) && self.0.matches(&fold::strict(name))
    }

    /// Whether a pattern spells no part of a name or of a domain, as `*`, `*@*` and `S-1-*` do.
    pub(crate) fn allows_anyone(&self) -> bool {
        let is_vague = |pattern: &str| !pattern.contains(char::is_alphanumeric);
        self.has_sid_wildcard() || self.0.others.iter().any(|pattern| is_vague(pattern))
    }

    /// Whether a pattern other than `*` covers the SIDs of a whole domain.
    pub(crate) fn has_sid_wildcard(&self) -> bool {
        let covers_sids = |pattern: &str| pattern.starts_with("s-1-") || glob(pattern, "s-1-5-21-1-2-3-500");
        self.0.others.iter().any(|pattern| &**pattern != "*" && covers_sids(pattern))
    }

    /// The first of a user's names that the list does not allow. The backend may read any of them, so all must pass.
    pub(crate) fn first_unlisted<'a>(&self, mut names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
        names.find(|name| !self.allows(name))
    }
}

/// A block-list of user patterns. It folds aggressively, so that no other spelling escapes it.
#[derive(Default)]
pub(crate) struct BlockedUsers(Option<Patterns>);

impl BlockedUsers {
    pub(crate) fn add(&mut self, pattern: &str) {
        self.0.get_or_insert_default().add(fold::aggressive(pattern).trim());
    }

    pub(crate) fn blocks(&self, name: &str) -> bool {
        // Folding drops invisible characters, which may have hidden white space at an end.
        (self.0.as_ref()).is_some_and(|patterns| patterns.matches(fold::aggressive(name).trim()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_the_whole_name_in_any_letter_case() {
        let list = AllowedUsers::new(["jane", "*@Example.test", r"ex\svc-*", "a*b*a"]);
        for name in ["JANE", "x@example.TEST", r"EX\svc-1", "aba", "a-b-a"] {
            assert!(list.allows(name), "{name}");
        }
        for name in ["janet", "x@example.test.org", "x@other.test@example.test", r"other\svc-1", "a", "aa"] {
            assert!(!list.allows(name), "{name}");
        }
    }

    #[test]
    fn a_list_folds_few_letters_and_a_block_many() {
        let list = AllowedUsers::new(["α", "k*", "sam"]);
        for name in ["Α", "SAM", "kit", "kİm"] {
            assert!(list.allows(name), "{name}");
        }
        // In capitals, the first of these is `α` and one letter more.
        for name in ["ᾳ", "ſam", "\u{212a}it"] {
            assert!(!list.allows(name), "{name}");
        }
        let mut block = BlockedUsers::default();
        block.add("kim");
        for name in ["kİm", "\u{212a}IM", "ｋｉｍ", "kim \u{200b}"] {
            assert!(block.blocks(name), "{name}");
        }
        for name in ["Α", "SAM", "kit"] {
            assert!(!block.blocks(name), "{name}");
        }
    }

    #[test]
    fn a_pattern_that_no_name_can_match_is_recognised() {
        for pattern in ["", "ex\tom", "\u{feff}jane", "jane ", "a@b@c"] {
            assert!(matches_nothing(pattern).is_some(), "{pattern:?}");
        }
        assert_eq!(matches_nothing("*@example.test"), None);
    }
}
