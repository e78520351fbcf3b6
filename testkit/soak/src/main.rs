//! `tocsin-soak`, which `make soak` runs.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use tocsin_soak::Options;
use tocsin_testkit::capture::namespace;

/// Runs all of a server at once under faults, and accounts for every frame. Exits 1 if anything is amiss.
#[derive(Parser)]
struct Args {
    /// How long calls are made
    #[arg(long, default_value_t = 1800, value_parser = clap::value_parser!(u64).range(20..=86_400))]
    seconds: u64,
    /// Chooses the calls and the faults
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Each unit is about 20 streams
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..=50))]
    load: u32,
    /// The server; the default is the `tocsin` beside this program
    #[arg(long)]
    binary: Option<PathBuf>,
    /// Copy the lanes, the archive and the server's logs to this new folder at the end
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
}

fn main() -> std::io::Result<ExitCode> {
    let Args { seconds, seed, load, binary, keep } = Args::parse();
    if !namespace::is_inside() {
        let status = namespace::again().args(std::env::args_os().skip(1)).status()?;
        return Ok(if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE });
    }
    namespace::ip("link set lo up");
    let binary = binary.unwrap_or(std::env::current_exe()?.with_file_name("tocsin"));
    let report = tocsin_soak::run(&Options { binary, length: Duration::from_secs(seconds), seed, load, keep });
    println!("{report}");
    Ok(if report.failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
