//! The reader of TOML files. It reports all problems at once, each with its line and its remedy, and knows no role.

mod expand;
pub(crate) mod files;
pub(crate) mod key_files;
pub(crate) mod lists;
pub(crate) mod quantity;
pub(crate) mod report;
pub(crate) mod schema;
pub(crate) mod table;
pub(crate) mod tls_files;
pub(crate) mod toml_file;
pub(crate) mod value;
