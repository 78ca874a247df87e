//! The device's side of the broker protocol, for `realmgate broker`.

pub(crate) mod requests;
pub(crate) mod state_file;
