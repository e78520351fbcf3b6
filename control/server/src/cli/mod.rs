//! The command line.

mod alerts;
mod archive;
mod doctor;
mod import;
mod manual;
mod output;
mod plan;
mod radio;
mod recordings;
mod report;
mod say;
mod serve;
mod server;
mod tones;
mod users;
mod verify;

use clap::{Parser, Subcommand};

pub(crate) use self::recordings::printable;

/// Media server and total recorder for emergency and dispatch centres.
#[derive(Parser)]
#[command(name = "tocsin", version, after_help = "Example:\n  tocsin serve --data /srv/a --mirror /srv/b")]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Relay, mix and record calls
    Serve(Box<serve::Args>),
    /// Have the running server take up its config file again, without dropping a call
    Reload(server::ReloadArgs),
    /// Have the running server refuse new calls, and wait for the running ones
    Drain(server::DrainArgs),
    /// Check the config, ports, limits, disks, io_uring and helpers, and say how to fix each
    Doctor(Box<doctor::Args>),
    /// Record the calls in pcap and pcapng captures
    Import(import::Args),
    /// List and export recordings
    Recordings(recordings::Args),
    /// Check that no recording was changed or removed
    Verify(verify::Args),
    /// Keep, move, check and remove recordings
    Archive(archive::Args),
    /// Manage users, API tokens and the audit log
    Users(users::Args),
    /// Report on the calls and on the agents' time
    Report(Box<report::Args>),
    /// Work out agents, helpers and reserves for a surge
    Plan(Box<plan::Args>),
    /// Decode and encode DTMF and five-tone calls
    Tones(tones::Args),
    /// Connect a base station, and check radio call plans
    Radio(radio::Args),
    /// Check lists of people to alert
    Alerts(alerts::Args),
    /// Say a number or a date, as alerts do
    Say(say::Args),
    /// Write the man pages
    Manual(manual::ManualArgs),
    /// Print the completions for a shell
    Completions(manual::CompletionsArgs),
}

impl Cli {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self.command {
            Command::Serve(args) => serve::run(*args),
            Command::Reload(args) => server::reload(args),
            Command::Drain(args) => server::drain(args),
            Command::Doctor(args) => doctor::run(*args),
            Command::Import(args) => import::run(args),
            Command::Recordings(args) => recordings::run(args),
            Command::Verify(args) => verify::run(args),
            Command::Archive(args) => archive::run(args),
            Command::Users(args) => users::run(args),
            Command::Report(args) => report::run(*args),
            Command::Plan(args) => plan::run(*args),
            Command::Tones(args) => tones::run(args),
            Command::Radio(args) => radio::run(args),
            Command::Alerts(args) => alerts::run(args),
            Command::Say(args) => say::run(args),
            Command::Manual(args) => manual::manual(args),
            Command::Completions(args) => manual::completions(args),
        }
    }
}
