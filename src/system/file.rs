//! Writing a file whole or not at all.

use std::fs::TryLockError::WouldBlock;
use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::io::Errno;

const DRAFT_PREFIX: &str = ".draft-";
const GROUP_MAY_WRITE: u32 = 0o020;

/// Replaces the file, or creates it, for its owner alone.
pub(crate) fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    write_through_draft(path, content, 0o600, |_, draft| fs::rename(draft, path))
}

/// Like `replace`, for whoever may write the folder: its owner, and its group if that may. So a service can read what
/// `sudo` wrote for it.
pub(crate) fn replace_for_folders_owner(path: &Path, content: &[u8]) -> io::Result<()> {
    write_through_draft(path, content, 0o600, |file, draft| {
        let folder = fs::metadata(path.with_file_name("."))?;
        if rustix::process::geteuid().is_root() {
            fchown(file, Some(folder.uid()), Some(folder.gid()))?;
        }
        if folder.mode() & GROUP_MAY_WRITE != 0 && fchown(file, None, Some(folder.gid())).is_ok() {
            file.set_permissions(Permissions::from_mode(0o660))?;
        }
        fs::rename(draft, path)
    })
}

/// Creates a file with these permissions. It fails with `AlreadyExists` rather than overwrite one.
pub(crate) fn create(path: &Path, content: &[u8], mode: u32) -> io::Result<()> {
    write_through_draft(path, content, mode, |_, draft| match fs::hard_link(draft, path) {
        // Shared folders and FAT have no links. There, claim the name first.
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            File::create_new(path).and_then(|_| fs::rename(draft, path))
        }
        linked => linked,
    })
}

/// Removes the drafts that a killed process left in a folder. One that another process is writing stays.
pub(crate) fn remove_drafts(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let is_draft = name.to_str().is_some_and(|name| name.starts_with(DRAFT_PREFIX))
            && entry.file_type().is_ok_and(|kind| kind.is_file());
        let is_in_use = || File::open(entry.path()).is_ok_and(|file| matches!(file.try_lock(), Err(WouldBlock)));
        if is_draft && !is_in_use() {
            // A draft that stays does no harm.
            let _ = fs::remove_file(entry.path());
        }
    }
}

/// Whether the error is that this process, or the system, has no file descriptor left.
pub(crate) fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE))
}

/// Writes a draft beside the path, and calls `publish` to give it its name once it is on disk.
fn write_through_draft(
    path: &Path,
    content: &[u8],
    mode: u32,
    publish: impl FnOnce(&File, &Path) -> io::Result<()>,
) -> io::Result<()> {
    let draft = path.with_file_name(format!("{DRAFT_PREFIX}{:016x}", fastrand::u64(..)));
    let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&draft)?;
    // The lock tells `remove_drafts` that the writer lives. Where there are no locks, the write still works.
    let _ = file.try_lock();
    let outcome = file.write_all(content).and_then(|()| file.sync_all()).and_then(|()| publish(&file, &draft));
    let _ = fs::remove_file(&draft);
    outcome
}
