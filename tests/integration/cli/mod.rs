//! The commands that belong to no single role.

mod commands;
mod explain;
mod probe;
