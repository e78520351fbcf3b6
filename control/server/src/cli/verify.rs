//! `tocsin verify`.

use std::io::{self, Write};
use std::path::PathBuf;

use tocsin_recorder::archive::{self, Audited, Bundled};
use tocsin_recorder::{Finding, Verified, VerifyOptions};

use super::recordings::printable;
use crate::config::StoreFlags;

/// How many recordings the last line names. Each has had a line of its own.
const NAMED: usize = 5;

#[derive(clap::Args)]
#[command(after_help = "Exits 1 and names the recording if a file was changed, swapped or removed.
It only reads, and can run beside the server. Give it the server's --config if that names stores or keys.

Examples:
  tocsin verify --data /srv/a --mirror /srv/b
  tocsin verify --data /srv/a --key \"$(cat node.pub)\" --head \"$(cat last-head)\"
  tocsin verify case-17.tar --key \"$(cat centre.pub)\"")]
pub(crate) struct Args {
    /// An evidence bundle, or the folder of a backup, to check instead of this machine's recordings
    #[arg(value_name = "BUNDLE|BACKUP")]
    path: Option<PathBuf>,
    #[command(flatten)]
    store: StoreFlags,
    /// Trust only this public key, not those in the folders; may be repeated
    #[arg(long, value_name = "HEX")]
    key: Vec<String>,
    /// The head that an earlier run printed, which must still be in the chain
    #[arg(long, value_name = "HEX")]
    head: Option<String>,
    /// The same for the archive's deeds
    #[arg(long, value_name = "HEX")]
    archive_head: Option<String>,
    /// Print one JSON object for each finding, and one with the totals
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let Args { path, store, key, head, archive_head, json } = args;
    let mut named = Vec::new();
    let report = |finding: Finding| {
        if let Some(id) = finding.id.map(|id| id.to_string()).filter(|id| named.len() <= NAMED && !named.contains(id)) {
            named.push(id);
        }
        // The exit status must tell the truth even if nobody reads on.
        let _ = print_finding(&finding, json);
    };
    let (findings, printed) = match path {
        Some(bundle) if !bundle.is_dir() => {
            anyhow::ensure!(head.or(archive_head).is_none(), "a bundle has no head; give only --key");
            let bundled = archive::verify_bundle(&bundle, &key, report)?;
            (bundled.findings, print_bundled(&bundled, !key.is_empty(), json))
        }
        backup => {
            let store = store.resolve()?;
            let archive = match backup {
                None => crate::archive::options(&store)?,
                Some(folder) => {
                    let mut archive = archive::Options::new(folder, None, store.node);
                    archive.encryption_keys = store.archive.encryption_keys()?;
                    archive
                }
            };
            let (data, mut options) = (archive.data.clone(), VerifyOptions::default());
            (options.keys, options.head, options.archive_head) = (key, head, archive_head);
            (options.mirror, options.archive) = (archive.mirror.clone(), Some(archive));
            let verified = tocsin_recorder::verify(&data, &options, report)?;
            (verified.findings, print_totals(&verified, json))
        }
    };
    if findings > 0 {
        named.iter_mut().skip(NAMED).for_each(|more| *more = "and more".into());
        let what = if named.is_empty() { "the chain".into() } else { format!("recording {}", named.join(", ")) };
        anyhow::bail!("verification failed for {what}; keep the files as they are, and work from an intact copy");
    }
    printed
}

fn verdict(findings: u64) -> String {
    if findings == 0 { "OK".into() } else { format!("{findings} FAILED") }
}

fn print_bundled(bundled: &Bundled, has_key: bool, json: bool) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    if json {
        return Ok(writeln!(out, "{}", serde_json::to_string(bundled)?)?);
    }
    let (count, files, megabytes) = (bundled.recordings.len(), bundled.intact_files, bundled.bytes as f64 / 1e6);
    writeln!(out, "{}. Recordings: {count}. Intact files: {files} ({megabytes:.1} MB).", verdict(bundled.findings))?;
    if let (Some(at), Some(node), Some(key)) = (&bundled.made_at, &bundled.node, &bundled.key) {
        writeln!(out, "made {at} by {}\nkey  {key}", printable(node))?;
    }
    bundled.signers.iter().try_for_each(|key| writeln!(out, "signer {key}"))?;
    bundled.recordings.iter().try_for_each(|id| writeln!(out, "recording {id}"))?;
    if !has_key {
        eprintln!("Anyone can make a key. To know who made this, get their key from them, and give it with --key.");
    }
    Ok(())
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
    let verdict = verdict(*findings);
    let megabytes = verified.bytes as f64 / 1e6;
    let entries = format!("Entries in the chain: {recordings} (each copy and version of a recording is one)");
    writeln!(out, "{verdict}. {entries}. Intact files: {intact_files} ({megabytes:.1} MB).")?;
    verified.keys.iter().try_for_each(|key| writeln!(out, "key  {key}"))?;
    verified.head.iter().try_for_each(|head| writeln!(out, "head {head}"))?;
    if verified.retired > 0 {
        writeln!(out, "Files that the lanes have handed to an archive: {}.", verified.retired)?;
    }
    if let Some(archive) = &verified.archive {
        let Audited { deeds, original, mp3, deleted, stores, .. } = archive;
        let stores = stores.join(", ");
        writeln!(out, "Archive ({stores}): {original} original, {mp3} compressed, {deleted} deleted; {deeds} deeds.")?;
        archive.head.iter().try_for_each(|head| writeln!(out, "archive-head {head}"))?;
    }
    if let Some(stores) = &verified.unchecked_stores {
        eprintln!("The archive, in the stores {}, was not checked; add the server's --config.", printable(stores));
    }
    if *pending > 0 {
        eprintln!("The running server has yet to make {pending} of the copies.");
    }
    if verified.lanes == 1 {
        eprintln!("Only one copy was checked; add --mirror DIR for the other.");
    }
    Ok(())
}
