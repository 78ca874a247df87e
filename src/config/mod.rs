//! From the file's syntax to checked settings: all problems at once, each with its place.

pub mod files;
mod issuer;
pub mod keys;
pub mod load;
mod policy;
mod process;
pub mod reload;
pub mod report;
mod route;
mod site;
mod table;
pub mod value;
