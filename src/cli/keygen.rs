//! `realmgate keygen`.

use std::path::{Path, PathBuf};

use super::generate::{self, FreshKey, NewFile};
use super::output::line;
use super::{Ending, Failure};

/// Make an RSA key and a self-signed certificate of two years, for a signer, a client or a user
#[derive(clap::Args)]
pub struct Args {
    /// Writes NAME.key and NAME.cer, and never overwrites
    name: PathBuf,
}

pub fn run(args: Args) -> Ending {
    // `keys/` means a folder, though `Path` reads it as the file `keys`.
    let name = args.name.file_name().and_then(|name| name.to_str());
    let name = name.filter(|name| args.name.to_string_lossy().ends_with(name));
    write_pairs(
        args.name.parent().unwrap_or(Path::new("")),
        &[name.ok_or_else(|| Failure::Wrong("NAME must end in a file's name".into()))?],
    )
}

pub fn write_pairs(folder: &Path, names: &[&str]) -> Ending {
    let made: Result<Vec<_>, Failure> =
        names.iter().map(|name| Ok(([".key", ".cer"].map(|end| [name, end].concat()), FreshKey::new(name)?))).collect();
    let made = made?;
    let pair = |([key, certificate], fresh): &'_ ([String; 2], FreshKey)| {
        [(key.clone(), fresh.key_pem.clone(), true), (certificate.clone(), fresh.certificate_pem.clone(), false)]
    };
    let texts: Vec<_> = made.iter().flat_map(pair).collect();
    let files: Vec<_> =
        texts.iter().map(|(name, content, private)| NewFile { name, content, private: *private }).collect();
    generate::write_all(folder, &files)?;
    files.iter().for_each(|file| line(format_args!("Wrote {}", folder.join(file.name).display())));
    Ok(())
}
