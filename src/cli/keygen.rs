//! `realmgate keygen`.

use std::path::{Path, PathBuf};

use super::generate::{self, GeneratedKey, NewFile};
use super::output::line;
use super::{CliError, CliResult};

/// Make an RSA key and a self-signed certificate of two years, for a signer, a client or a user
#[derive(clap::Args)]
pub(crate) struct KeygenArgs {
    /// Writes NAME.key and NAME.cer, and never overwrites
    name: PathBuf,
}

pub(crate) fn run(args: KeygenArgs) -> CliResult {
    // `keys/` means a folder, though `Path` reads it as the file `keys`.
    let name = args.name.file_name().and_then(|name| name.to_str());
    let name = name.filter(|name| args.name.to_string_lossy().ends_with(name));
    write_pairs(
        args.name.parent().unwrap_or(Path::new("")),
        &[name.ok_or_else(|| CliError::Usage("NAME must end in a file's name".into()))?],
    )
}

pub(crate) fn write_pairs(folder: &Path, names: &[&str]) -> CliResult {
    let made: Result<Vec<_>, CliError> = names
        .iter()
        .map(|name| Ok(([".key", ".cer"].map(|end| [name, end].concat()), GeneratedKey::new(name)?)))
        .collect();
    let made = made?;
    let pair = |([key, certificate], fresh): &'_ ([String; 2], GeneratedKey)| {
        [(key.clone(), fresh.key_pem.clone(), true), (certificate.clone(), fresh.certificate_pem.clone(), false)]
    };
    let texts: Vec<_> = made.iter().flat_map(pair).collect();
    let files: Vec<_> =
        texts.iter().map(|(name, content, private)| NewFile { name, content, private: *private }).collect();
    generate::write_all(folder, &files)?;
    files.iter().for_each(|file| line(format_args!("Wrote {}", folder.join(file.name).display())));
    Ok(())
}
