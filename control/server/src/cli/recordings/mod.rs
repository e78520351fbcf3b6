//! `tocsin recordings`: what has been sealed, with or without a running server.

mod export;
mod list;
mod merge;
mod text;

use std::path::PathBuf;

use clap::Subcommand;
pub(super) use text::printable;
use tocsin_recorder::Catalog;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  tocsin recordings list --data /srv/a --number 112
  tocsin recordings export 01kcs3v9t0 --data /srv/a -o call.wav")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
    /// The folder that the server records into, or its mirror
    #[arg(long, global = true, env = "TOCSIN_DATA", default_value = "tocsin-data", value_name = "DIR")]
    data: PathBuf,
    /// Print one JSON object a line
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// List sealed recordings, newest first
    List(list::Args),
    /// Write a recording as WAV, MP3 or Opus
    Export(export::Args),
    /// Look again for copies of one call that were not merged when they were sealed
    Merge(merge::Args),
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_time().build()?.block_on(async {
        let catalog = Catalog::open(&args.data).await?;
        match args.command {
            Command::List(list) => list::run(list, &catalog, &args.data, args.json).await,
            Command::Export(export) => export::run(export, &catalog, &args.data, args.json).await,
            Command::Merge(merge) => merge::run(merge, &args.data, args.json),
        }
    })
}
