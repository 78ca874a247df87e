//! The token service.

mod assertions;
mod audit;
mod check;
mod clients;
mod command;
mod exposure;
mod forms;
mod metadata;
mod outbound;
mod resources;
mod scripts;
mod secrets;
pub mod support;
