//! `tocsin recordings merge`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tocsin_recorder::{Options, UnixNanos};

#[derive(clap::Args)]
#[command(
    after_help = "Copies are merged by themselves when they are sealed. This repeats the search, by the same rules,
as after a copy that could not be read at the time has been restored. Nothing is deleted.

Example:
  tocsin recordings merge --data /srv/a --mirror /srv/b --since 2026-01-31"
)]
pub(super) struct Args {
    /// Only recordings that started then or later: RFC 3339, or a date in UTC
    #[arg(long, value_name = "TIME")]
    since: Option<UnixNanos>,
    /// Only those that started before then
    #[arg(long, value_name = "TIME")]
    until: Option<UnixNanos>,
    /// The second lane, unless a server is running
    #[arg(long, env = "TOCSIN_MIRROR", value_name = "DIR")]
    mirror: Option<PathBuf>,
    /// The name under which the results are sealed, unless a server is running [default: the host's name]
    #[arg(long, env = "TOCSIN_NODE", value_name = "NAME")]
    node: Option<String>,
}

pub(super) fn run(args: Args, data: &Path, json: bool) -> anyhow::Result<()> {
    let host =
        || std::fs::read_to_string("/proc/sys/kernel/hostname").map_or("tocsin".into(), |name| name.trim().into());
    let options = Options::new(data.to_owned(), args.mirror, args.node.unwrap_or_else(host));
    let began = args.since.unwrap_or_default()..args.until.unwrap_or(UnixNanos(u64::MAX));
    let done = tocsin_recorder::merge_missed(options, began)?;
    done.alarms.iter().for_each(|alarm| eprintln!("warning: {}", alarm.message));
    if json {
        for recording in &done.recordings {
            writeln!(io::stdout(), "{}", serde_json::to_string(recording)?)?;
        }
    }
    match done.merged {
        0 => eprintln!("Nothing more could be merged."),
        1 => eprintln!("Merged the copies of 1 call."),
        count => eprintln!("Merged the copies of {count} calls."),
    }
    Ok(())
}
