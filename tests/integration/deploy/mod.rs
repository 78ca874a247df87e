//! What is shipped for running in production.
