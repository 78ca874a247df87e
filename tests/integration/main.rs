//! One test binary, since linking is slow. Nearly every test starts the real program on loopback.

#![allow(unreachable_pub)]

mod support;

mod adopt;
mod allocations;
mod architecture;
mod broker;
mod calling;
mod checks;
mod clients;
mod commands;
mod deploy;
mod identity;
mod openid;
mod operate;
mod policy;
mod proxy;
mod reference;
mod service;
mod token_properties;
mod tokens;
mod trust;
