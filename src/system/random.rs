//! Random bytes for keys and secrets.

use crate::broker::session_key::Random;

/// `None` if the system's source fails.
pub(crate) fn bytes<const N: usize>() -> Option<[u8; N]> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).ok().map(|()| bytes)
}

pub(crate) fn for_exchange() -> Option<Random> {
    Some(Random { session_key: bytes()?, salt: bytes()?, ctx: bytes()?, iv: bytes()? })
}
