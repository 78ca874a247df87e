//! One reading of a path. The gate decides on a decoded, case-folded view and forwards the
//! original bytes, so it refuses whatever the server behind might read another way.

mod decode;
mod error;
mod lenient;
mod normalized;
mod request_path;
mod segment;
mod target;

pub(crate) use self::error::PathError;
pub(crate) use self::normalized::NormalizedPath;
pub(crate) use self::request_path::RequestPath;
pub(crate) use self::segment::segments;
pub(crate) use self::target::{after_scheme, origin_form, split_absolute, without_query};
