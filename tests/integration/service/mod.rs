//! The token service.

mod assertions;
mod check;
mod clients;
mod command;
mod exposure;
mod forms;
mod kit;
mod metadata;
mod outbound;
mod records;
mod resources;
mod secrets;
