//! The form in which the rules keep a list of names.

use foldhash::HashSet;

/// A set of ids, scopes or groups, each in the spelling in which it is compared.
pub(crate) type Ids = HashSet<Box<str>>;
