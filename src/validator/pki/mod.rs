//! Keys, certificates, and the files that hold them.

pub(crate) mod algorithm;
pub(crate) mod certificate;
pub(crate) mod key;
pub(crate) mod key_file;
