//! The `tocsin` binary.

mod access;
mod alarms;
mod alerting;
mod allocator;
mod archive;
mod capture;
mod chart;
mod cli;
mod config;
mod control_loop;
mod descriptors;
mod dial_plan;
mod e1;
mod engine;
mod feed;
#[cfg(test)]
mod fuzz;
mod history;
mod http;
mod keeper;
mod late;
mod metrics;
mod monitoring;
mod ng;
mod pages;
mod planning;
mod radio;
mod random;
mod reports;
mod routing;
mod running_calls;
mod saved;
mod service;
mod sip;
mod sounds;
mod table;
mod tls;
mod token;
mod udp;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    tls::install_provider();
    match cli::Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of our output, such as `head`, has seen enough.
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("tocsin: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}
