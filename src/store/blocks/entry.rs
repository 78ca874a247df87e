//! Added blocks, and how two copies of them merge.
//!
//! A removal is an entry too, and of two entries for one value the later wins. So a copy that is empty or old lifts
//! nothing, and the order in which copies meet does not matter.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::validator::identity::fold;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::BlockLists;
use crate::validator::token::time::rfc3339;

/// The version of both stored formats.
pub(super) const VERSION: u32 = 1;
/// The seconds for which an entry that has ended is kept, for replicas that are away.
const ENDED_KEPT_FOR: i64 = 90 * 86_400;

/// What a block names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum BlockKind {
    App,
    User,
    Key,
    Token,
}

impl BlockKind {
    pub(crate) const NAMES: [(&str, Self); 4] =
        [("app", Self::App), ("user", Self::User), ("key", Self::Key), ("token", Self::Token)];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, kind)| *kind == self).map_or("", |(name, _)| name)
    }
}

/// The latest change to one block. The serialized names are a stored format.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct BlockEntry {
    /// When it was made, in Unix milliseconds. It comes first, since entries compare by it.
    pub(crate) changed: i64,
    pub(crate) kind: BlockKind,
    pub(crate) value: String,
    pub(crate) removed: bool,
    /// When the block expires, in Unix seconds.
    pub(crate) until: Option<i64>,
    pub(crate) note: Option<String>,
    /// The account and the machine that ran the command.
    pub(crate) by: String,
}

impl BlockEntry {
    /// What all spellings of its value share.
    pub(crate) fn id(&self) -> String {
        id_of(self.kind, &self.value)
    }

    /// `now` is in Unix seconds.
    pub(crate) fn is_in_force(&self, now: i64) -> bool {
        !self.removed && self.until.is_none_or(|until| now < until)
    }

    /// Says for how long it holds.
    pub(crate) fn duration_in_words(&self) -> String {
        self.until.map_or("until it is removed".into(), |until| format!("until {}", rfc3339(until)))
    }

    /// Whether it ended so long ago that it may be dropped.
    pub(super) fn is_obsolete(&self, now: i64) -> bool {
        let ended = if self.removed { Some(self.changed / 1000) } else { self.until };
        ended.is_some_and(|ended| now.saturating_sub(ended) > ENDED_KEPT_FOR)
    }

    /// Whether its value can be what its kind says.
    pub(super) fn is_valid(&self) -> bool {
        !self.value.is_empty() && (self.kind != BlockKind::Key || Thumbprint::from_pasted(&self.value).is_some())
    }
}

fn id_of(kind: BlockKind, value: &str) -> String {
    format!("{} {}", kind.name(), fold::aggressive(value).trim())
}

/// One copy of all added blocks.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct AddedBlocks(BTreeMap<String, BlockEntry>);

impl AddedBlocks {
    pub(crate) fn entries(&self) -> impl Iterator<Item = &BlockEntry> {
        self.0.values()
    }

    pub(crate) fn get(&self, kind: BlockKind, value: &str) -> Option<&BlockEntry> {
        self.0.get(&id_of(kind, value))
    }

    pub(crate) fn in_force(&self, now: i64) -> impl Iterator<Item = &BlockEntry> {
        self.entries().filter(move |entry| entry.is_in_force(now))
    }

    /// Takes an entry unless it has that one or a later one, and tells whether it did.
    pub(crate) fn insert(&mut self, entry: &BlockEntry) -> bool {
        let is_news = self.is_news(entry);
        if is_news {
            self.0.insert(entry.id(), entry.clone());
        }
        is_news
    }

    /// Whether this entry is later than any that it has for that value.
    pub(crate) fn is_news(&self, entry: &BlockEntry) -> bool {
        self.get(entry.kind, &entry.value).is_none_or(|known| known < entry)
    }

    /// Takes what is later in another copy, and returns those entries.
    pub(crate) fn merge(&mut self, other: &Self) -> Vec<BlockEntry> {
        other.entries().filter(|entry| self.insert(entry)).cloned().collect()
    }

    /// Drops the entries that ended long ago.
    pub(crate) fn prune(&mut self, now: i64) {
        self.0.retain(|_, entry| !entry.is_obsolete(now));
    }

    /// The blocks in force, as the decision takes them.
    pub(crate) fn lists(&self, now: i64) -> BlockLists {
        let mut lists = BlockLists::default();
        for BlockEntry { kind, value, .. } in self.in_force(now) {
            match kind {
                BlockKind::App => lists.apps.extend([value.as_str().into()]),
                BlockKind::User => lists.users.add(value),
                BlockKind::Key => lists.keys.extend(Thumbprint::from_pasted(value)),
                BlockKind::Token => lists.tokens.extend([value.as_str().into()]),
            }
        }
        lists
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn copy(changes: &[(i64, &str, bool)]) -> AddedBlocks {
        let mut blocks = AddedBlocks::default();
        for &(changed, value, removed) in changes {
            let kind = BlockKind::User;
            blocks.insert(&BlockEntry {
                changed,
                kind,
                value: value.into(),
                removed,
                until: None,
                note: None,
                by: "a".into(),
            });
        }
        blocks
    }

    #[test]
    fn copies_merge_to_the_same_in_any_order_and_an_empty_one_lifts_nothing() {
        let copies =
            [copy(&[(1, "ann", false), (2, "bob", false)]), copy(&[(3, "ANN", true), (1, "bob", true)]), copy(&[])];
        for order in [[0, 1, 2], [2, 1, 0], [1, 2, 0]] {
            let mut merged = AddedBlocks::default();
            order.into_iter().for_each(|place| drop(merged.merge(&copies[place])));
            assert_eq!(merged.in_force(0).map(|entry| &entry.value).collect::<Vec<_>>(), ["bob"]);
        }
    }

    #[test]
    fn only_what_ended_long_ago_is_dropped() {
        let mut blocks = copy(&[(0, "ann", false), (0, "bob", true)]);
        blocks.prune(ENDED_KEPT_FOR);
        assert_eq!(blocks.entries().count(), 2);
        blocks.prune(ENDED_KEPT_FOR + 1);
        assert_eq!(blocks, copy(&[(0, "ann", false)]));
    }
}
