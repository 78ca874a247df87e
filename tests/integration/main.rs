//! One test binary, since linking is slow. Nearly every test starts the real program on loopback.

mod support;

mod adopt;
mod architecture;
mod clients;
mod commands;
mod identity;
mod operate;
mod policy;
mod proxy;
mod token_properties;
mod tokens;
mod trust;
