//! The commands. Data goes to stdout and diagnostics to stderr.

mod broker;
mod broker_state;
mod check;
mod demo;
mod explain;
mod generate;
mod health;
mod init;
mod input;
mod keygen;
mod manuals;
mod mint;

mod output;
mod probe;
mod secret;
mod serve;
mod status;
mod token;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(
    name = "realmgate",
    version,
    about,
    after_help = "Start with `realmgate demo`, then `realmgate init`.\nExit status: 0 is yes, 1 is no, 2 is a wrong call or configuration."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::DemoArgs),
    Init(init::InitArgs),
    Check(check::CheckArgs),
    Serve(serve::ServeArgs),
    Mint(mint::MintArgs),
    Explain(explain::ExplainArgs),
    Probe(probe::ProbeArgs),
    Status(status::StatusArgs),
    Health(health::HealthArgs),
    Token(token::TokenArgs),
    Secret(secret::SecretArgs),
    Keygen(keygen::KeygenArgs),
    #[command(subcommand)]
    Broker(broker::BrokerCommand),
    #[command(hide = true)]
    Manuals(manuals::ManualsArgs),
}

/// Why a command did not end with a yes. An empty text means that all has been said.
enum CliError {
    Failed(String),
    Usage(String),
}

type CliResult = Result<(), CliError>;

/// Runs the command line of this process.
pub fn run() -> ExitCode {
    crate::net::tls::install_provider();
    let ending = match Cli::parse().command {
        Command::Demo(args) => demo::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Mint(args) => mint::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Probe(args) => probe::run(args),
        Command::Status(args) => status::run(args),
        Command::Health(args) => health::run(args),
        Command::Token(args) => token::run(args),
        Command::Secret(args) => secret::run(args),
        Command::Keygen(args) => keygen::run(args),
        Command::Broker(command) => broker::run(command),
        Command::Manuals(args) => manuals::run(args),
    };
    let (code, text) = match ending {
        Ok(()) => return ExitCode::SUCCESS,
        Err(CliError::Failed(text)) => (1, text),
        Err(CliError::Usage(text)) => (2, text),
    };
    if !text.is_empty() {
        output::note(format_args!("error: {text}"));
    }
    ExitCode::from(code)
}
