//! `realmgate broker`, whose subcommands are the broker's client and the tools that set a broker up.

mod login;
mod setup;
mod state;
mod token;

use std::path::PathBuf;

use super::error::CliResult;

/// Sign in through a device broker and get tokens, or make what a broker needs
#[derive(clap::Subcommand)]
pub(crate) enum BrokerCommand {
    Login(login::LoginArgs),
    Token(token::BrokerTokenArgs),
    /// Print the Argon2 hash of a password from a prompt or stdin, for the directory file
    HashPassword,
    /// Make a device's keys: device.key, device.cer, transport.key and transport.cer
    Device {
        /// Where to write them; created if missing
        dir: PathBuf,
    },
    /// Write a new sealing key
    SealingKey {
        /// It is never overwritten
        file: PathBuf,
    },
}

pub(super) fn run(command: BrokerCommand) -> CliResult {
    match command {
        BrokerCommand::Login(args) => login::run(&args),
        BrokerCommand::Token(args) => token::run(&args),
        BrokerCommand::HashPassword => setup::hash_password(),
        BrokerCommand::Device { dir } => setup::write_device_keys(&dir),
        BrokerCommand::SealingKey { file } => setup::write_sealing_key(&file),
    }
}
