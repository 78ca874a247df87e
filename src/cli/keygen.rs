//! `realmgate keygen`, which writes a new key and its certificate.

use std::path::{Path, PathBuf};

use super::error::{CliError, CliResult};
use super::generate::GeneratedKey;
use super::new_files::{self, NewFile};
use super::output::line;

/// Make an RSA key and a self-signed certificate valid for two years, for a signer, a client or a user
#[derive(clap::Args)]
pub(crate) struct KeygenArgs {
    /// Writes NAME.key and NAME.cer, and never overwrites
    name: PathBuf,
}

pub(super) fn run(args: KeygenArgs) -> CliResult {
    // `keys/` means a folder, though `Path` reads it as the file `keys`.
    let name = args.name.file_name().and_then(|name| name.to_str());
    let name = name.filter(|name| args.name.to_string_lossy().ends_with(name));
    let name = name.ok_or_else(|| CliError::usage("NAME must end in a file's name"))?;
    write_key_pairs(args.name.parent().unwrap_or(Path::new("")), &[name])
}

/// Writes `NAME.key` and `NAME.cer` for each name: all of them, or none.
pub(super) fn write_key_pairs(folder: &Path, names: &[&str]) -> CliResult {
    let keys = names.iter().map(|name| GeneratedKey::new(name)).collect::<Result<Vec<_>, _>>()?;
    let file_names: Vec<_> = names.iter().map(|name| [format!("{name}.key"), format!("{name}.cer")]).collect();
    let mut files = Vec::new();
    for (key, [key_name, certificate_name]) in keys.iter().zip(&file_names) {
        files.push(NewFile::private(key_name, &key.key_pem));
        files.push(NewFile::public(certificate_name, &key.certificate_pem));
    }
    new_files::write_all(folder, &files)?;
    for file in &files {
        line(format_args!("Wrote {}", folder.join(file.name).display()));
    }
    Ok(())
}
