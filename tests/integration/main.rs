//! The integration tests, with a folder for each role. Nearly every test starts the real program on loopback.
//!
//! They form one binary, because linking is slow.

#![allow(unreachable_pub)]

mod admin;
mod architecture;
mod broker;
mod cli;
mod deploy;
mod domain;
mod farm;
mod fleet;
mod gateway;
mod load;
mod outbound;
mod privilege;
mod proxy;
mod reference;
mod released;
mod security_page;
mod support;
mod token_service;
