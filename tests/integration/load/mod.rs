//! Floods, noisy apps and reloads, and what a good caller keeps through them.

mod abandoned;
mod descriptors;
mod housekeeping;
mod memory;
mod reloads;
mod shares;
pub mod support;
