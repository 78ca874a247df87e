//! What the operating system provides: the clock, random bytes, files and locks.

pub(crate) mod clock;
pub(crate) mod file;
pub(crate) mod random;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex, poisoned or not. No lock in this program guards data that a panic could leave half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
