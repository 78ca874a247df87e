//! The commands that make what a broker needs: password hashes, device keys and sealing keys.

use std::path::Path;

use argon2::{Argon2, PasswordHasher};
use zeroize::Zeroizing;

use crate::cli::error::{CliError, CliResult};
use crate::cli::new_files::{self, NewFile};
use crate::cli::output::{line, note};
use crate::cli::{input, keygen};
use crate::system::random;
use crate::validator::encoding::base64;

/// Argon2 refused the password.
#[derive(Debug, thiserror::Error)]
#[error("cannot hash the password: {0}")]
struct HashFailed(#[source] argon2::password_hash::Error);

pub(super) fn hash_password() -> CliResult {
    let salt = random::bytes::<16>()?;
    let password = input::password("New password: ")?;
    let hash = Argon2::default().hash_password_with_salt(password.as_bytes(), &salt);
    line(hash.map_err(|error| CliError::failed(HashFailed(error)))?);
    Ok(())
}

pub(super) fn write_device_keys(folder: &Path) -> CliResult {
    keygen::write_key_pairs(folder, &["device", "transport"])?;
    // A JSON string is a TOML string too.
    let quoted = |name| serde_json::Value::from(folder.join(name).to_string_lossy());
    note(format_args!(
        "\nAdd it to the directory file:\n\n[[device]]\ncertificate = {}\ntransport_key = {}",
        quoted("device.cer"),
        quoted("transport.cer")
    ));
    Ok(())
}

pub(super) fn write_sealing_key(path: &Path) -> CliResult {
    let key = Zeroizing::new(random::bytes::<32>()?);
    let encoded = Zeroizing::new(base64(key.as_slice()));
    let content = Zeroizing::new([&encoded, "\n"].concat());
    let name = path.file_name().and_then(|name| name.to_str());
    let name = name.ok_or_else(|| CliError::usage("FILE must end in a file's name"))?;
    new_files::write_all(path.parent().unwrap_or(Path::new("")), &[NewFile::private(name, &content)])?;
    line(format_args!("Wrote {}", path.display()));
    Ok(())
}
