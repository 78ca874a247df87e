//! Writing a file whole or not at all.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// Replaces the file, or creates it, for its owner alone.
pub(crate) fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    write_through_draft(path, content, 0o600, |draft| fs::rename(draft, path))
}

/// Creates a file with these permissions. It fails with `AlreadyExists` rather than overwrite one.
pub(crate) fn create(path: &Path, content: &[u8], mode: u32) -> io::Result<()> {
    write_through_draft(path, content, mode, |draft| match fs::hard_link(draft, path) {
        // Shared folders and FAT have no links. There, claim the name first.
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            File::create_new(path).and_then(|_| fs::rename(draft, path))
        }
        linked => linked,
    })
}

/// Writes a draft beside the path, and calls `publish` to give it its name once it is on disk.
fn write_through_draft(
    path: &Path,
    content: &[u8],
    mode: u32,
    publish: impl FnOnce(&Path) -> io::Result<()>,
) -> io::Result<()> {
    let draft = path.with_file_name(format!(".draft-{:016x}", fastrand::u64(..)));
    let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&draft)?;
    let outcome = file.write_all(content).and_then(|()| file.sync_all()).and_then(|()| publish(&draft));
    let _ = fs::remove_file(&draft);
    outcome
}
