//! `tocsin verify`.

use std::io::{self, Write};
use std::path::PathBuf;

use tocsin_recorder::{Finding, Verified, VerifyOptions};

use super::recordings::printable;

/// How many recordings the last line names. Each has had a line of its own.
const NAMED: usize = 5;

#[derive(clap::Args)]
#[command(after_help = "Exits 1 and names the recording if a sealed file was changed, swapped or removed.
It only reads, and can run beside the server.

Examples:
  tocsin verify --data /srv/a --mirror /srv/b
  tocsin verify --data /srv/a --key \"$(cat node.pub)\" --head \"$(cat last-head)\"")]
pub(crate) struct Args {
    /// The folder that the server records into
    #[arg(long, env = "TOCSIN_DATA", default_value = "tocsin-data", value_name = "DIR")]
    data: PathBuf,
    /// The second copy [default: the one under --data, if it is there]
    #[arg(long, env = "TOCSIN_MIRROR", value_name = "DIR")]
    mirror: Option<PathBuf>,
    /// Trust only this public key, not those in the folders; may be repeated
    #[arg(long, value_name = "HEX")]
    key: Vec<String>,
    /// The head that an earlier run printed, which must still be in the chain
    #[arg(long, value_name = "HEX")]
    head: Option<String>,
    /// Print one JSON object for each finding, and one with the totals
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut options = VerifyOptions::default();
    (options.mirror, options.keys, options.head) = (args.mirror, args.key, args.head);
    let mut named = Vec::new();
    let verified = tocsin_recorder::verify(&args.data, &options, |finding| {
        if let Some(id) = finding.id.map(|id| id.to_string()).filter(|id| named.len() <= NAMED && !named.contains(id)) {
            named.push(id);
        }
        // The exit status must tell the truth even if nobody reads on.
        let _ = print_finding(&finding, args.json);
    })?;
    let printed = print_totals(&verified, args.json);
    if verified.findings > 0 {
        named.iter_mut().skip(NAMED).for_each(|more| *more = "and more".into());
        let what = if named.is_empty() { "the chain".into() } else { format!("recording {}", named.join(", ")) };
        anyhow::bail!("verification failed for {what}; keep the files as they are, and work from an intact copy");
    }
    printed
}

fn print_finding(finding: &Finding, json: bool) -> anyhow::Result<()> {
    let line = if json {
        serde_json::to_string(finding)?
    } else {
        let subject = finding.id.map_or(String::new(), |id| format!(" recording {id}"));
        printable(&format!("FAILED{subject}: {} ({})", finding.message, finding.path.display()))
    };
    Ok(writeln!(io::stdout(), "{line}")?)
}

fn print_totals(verified: &Verified, json: bool) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    if json {
        return Ok(writeln!(out, "{}", serde_json::to_string(verified)?)?);
    }
    let Verified { recordings, intact_files, findings, pending, .. } = verified;
    let verdict = if *findings == 0 { "OK".into() } else { format!("{findings} FAILED") };
    let megabytes = verified.bytes as f64 / 1e6;
    writeln!(out, "{verdict}. Recordings: {recordings}. Intact files: {intact_files} ({megabytes:.1} MB).")?;
    verified.keys.iter().try_for_each(|key| writeln!(out, "key  {key}"))?;
    verified.head.iter().try_for_each(|head| writeln!(out, "head {head}"))?;
    if *pending > 0 {
        eprintln!("The running server has yet to make {pending} of the copies.");
    }
    if verified.lanes == 1 {
        eprintln!("Only one copy was checked; add --mirror DIR for the other.");
    }
    Ok(())
}
