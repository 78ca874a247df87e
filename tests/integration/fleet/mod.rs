//! Replicas around a real Redis: shared budgets, added blocks, one view, and traces.

mod block_command;
mod blocks;
mod budgets;
mod store;
pub mod support;
mod traces;
mod view;
