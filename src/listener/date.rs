//! The `Date` header, for responses that lack one (RFC 9110, 6.6.1).

use std::cell::RefCell;
use std::time::UNIX_EPOCH;

use crate::http1::headers::{HeaderKind, Headers};
use crate::system::clock;

/// Adds the present time, unless the backend gave its own.
pub(super) fn add_if_missing(headers: &mut Headers) {
    thread_local! {
        /// A second, and its text.
        static LAST: RefCell<(u64, String)> = const { RefCell::new((u64::MAX, String::new())) };
    }
    if headers.of_kind(HeaderKind::Date).next().is_some() {
        return;
    }
    let now = clock::since_1970();
    LAST.with_borrow_mut(|(second, text)| {
        if *second != now.as_secs() {
            *second = now.as_secs();
            *text = httpdate::fmt_http_date(UNIX_EPOCH + now);
        }
        headers.append(b"Date", text.as_bytes());
    });
}
