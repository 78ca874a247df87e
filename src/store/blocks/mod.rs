//! The blocks that `realmgate block` adds, in `state_dir` and in the store.

pub(crate) mod entry;
pub(crate) mod file;
pub(crate) mod held;
pub(crate) mod in_store;
