//! The commands. Data goes to stdout and diagnostics to stderr.

mod audit;
mod audit_log;
mod block;
mod broker;
mod check;
mod demo;
mod demo_backend;
mod directory;
mod error;
mod explain;
mod explain_report;
mod farm_export;
mod generate;
mod health;
mod init;
mod init_trial;
mod input;
mod keygen;
mod manuals;
mod mint;
mod new_files;
mod output;
mod policy;
mod probe;
mod probe_delegation;
mod probe_report;
mod replay;
mod secret;
mod serve;
mod signals;
mod status;
mod status_report;
mod token;
mod toml_text;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

#[derive(Parser)]
#[command(
    name = "realmgate",
    version,
    about,
    after_help = "Start with `realmgate demo`, then `realmgate init`.\nExits with 0 on success, 1 on a refusal or failure, and 2 on a usage or configuration error."
)]
struct Cli {
    #[command(subcommand)]
    command: CliCommand,
}

#[derive(Subcommand)]
enum CliCommand {
    Demo(demo::DemoArgs),
    Init(init::InitArgs),
    Check(check::CheckArgs),
    Serve(serve::ServeArgs),
    Mint(mint::MintArgs),
    Explain(explain::ExplainArgs),
    Audit(audit::AuditArgs),
    #[command(subcommand)]
    Policy(policy::PolicyCommand),
    #[command(subcommand)]
    Block(block::BlockCommand),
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

/// Runs the command line of this process.
pub fn run() -> ExitCode {
    crate::net::tls::install_provider();
    let outcome = match Cli::parse().command {
        CliCommand::Demo(args) => demo::run(args),
        CliCommand::Init(args) => init::run(args),
        CliCommand::Check(args) => check::run(args),
        CliCommand::Serve(args) => serve::run(args),
        CliCommand::Mint(args) => mint::run(args),
        CliCommand::Explain(args) => explain::run(args),
        CliCommand::Audit(args) => audit::run(args),
        CliCommand::Policy(command) => policy::run(command),
        CliCommand::Block(command) => block::run(command),
        CliCommand::Probe(args) => probe::run(args),
        CliCommand::Status(args) => status::run(args),
        CliCommand::Health(args) => health::run(args),
        CliCommand::Token(args) => token::run(args),
        CliCommand::Secret(args) => secret::run(args),
        CliCommand::Keygen(args) => keygen::run(args),
        CliCommand::Broker(command) => broker::run(command),
        CliCommand::Manuals(args) => manuals::run(args, Cli::command()),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    if !error.is_reported() {
        output::note(format_args!("error: {error}"));
    }
    ExitCode::from(error.exit_status())
}
