//! The client role, and identity with proof.
