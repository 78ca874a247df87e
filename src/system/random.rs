//! Random bytes for keys and secrets.

/// The system's source of random bytes failed.
#[derive(Debug, thiserror::Error)]
#[error("the system gave no random bytes")]
pub(crate) struct NoRandomness(#[from] aws_lc_rs::error::Unspecified);

/// Returns bytes that are fit for a key.
pub(crate) fn bytes<const N: usize>() -> Result<[u8; N], NoRandomness> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes)?;
    Ok(bytes)
}
