//! `tocsin reload` and `tocsin drain`, which talk to a running server.

use std::io::{Write, stdout};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::config::{Changes, DEFAULT_DATA, packaged_config};
use crate::engine::Drain;
use crate::service::local::{self, Request};

const LOOK_EVERY: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
struct Which {
    /// The server that was given this file [default: /etc/tocsin/tocsin.toml, where the package is installed]
    #[arg(long, env = "TOCSIN_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Or the server that records into this folder
    #[arg(long, env = "TOCSIN_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
}

impl Which {
    fn ask<T: DeserializeOwned>(&self, request: Request) -> anyhow::Result<T> {
        let path = self.data.as_deref().or(self.config.as_deref()).or_else(packaged_config);
        let path = path.unwrap_or(Path::new(DEFAULT_DATA));
        local::ask(path, request)?.with_context(|| {
            format!("no server runs with {}; give the --config or the --data that it was given", path.display())
        })
    }
}

#[derive(clap::Args)]
#[command(after_help = "No call is dropped. If the file has an error, nothing changes, and this exits 1. \
Settings that only a restart can change are named, and keep their old values. SIGHUP does the same.

Examples:
  tocsin reload
  tocsin reload --config /srv/tocsin.toml --json")]
pub(crate) struct ReloadArgs {
    #[command(flatten)]
    server: Which,
    /// Print the changed keys as one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn reload(args: ReloadArgs) -> anyhow::Result<()> {
    let changes: Changes = args.server.ask(Request::Reload).context("nothing was changed")?;
    if args.json {
        return Ok(writeln!(stdout(), "{}", json!(changes))?);
    }
    let lists = [
        ("Changed", changes.applied),
        ("Only a restart changes", changes.needs_restart),
        ("A flag or a variable overrides", changes.overridden),
    ];
    writeln!(stdout(), "Reloaded.")?;
    for (what, keys) in lists.iter().filter(|(_, keys)| !keys.is_empty()) {
        writeln!(stdout(), "{what}: {}", keys.join(", "))?;
    }
    Ok(())
}

#[derive(clap::Args)]
#[command(after_help = "Proxies and trunks are told to take new calls elsewhere, so there must be another node. \
This exits 0 once no call is left, and 1 at the limit. It never ends a call. \
The server refuses new calls until it is restarted or this is run with --cancel.

Examples:
  tocsin drain && systemctl restart tocsin
  tocsin drain --limit 60 || tocsin drain --cancel")]
pub(crate) struct DrainArgs {
    #[command(flatten)]
    server: Which,
    /// How long to wait for the running calls
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    limit: u32,
    /// Take new calls again
    #[arg(long, conflicts_with = "limit")]
    cancel: bool,
    /// Print the state as a JSON object each time that it changes
    #[arg(long)]
    json: bool,
}

pub(crate) fn drain(args: DrainArgs) -> anyhow::Result<()> {
    let deadline = Instant::now() + Duration::from_secs(args.limit.into());
    let (mut request, mut told) = (Request::Drain { on: Some(!args.cancel) }, None);
    loop {
        let drain: Drain = args.server.ask(request)?;
        let left = format!("calls: {}, conference members: {}", drain.calls, drain.members);
        if told.replace(drain) != Some(drain) {
            // The exit status must tell the truth even if nobody reads on.
            let _ = match drain {
                _ if args.json => writeln!(stdout(), "{}", json!(drain)),
                Drain { draining: false, .. } => writeln!(stdout(), "New calls are taken again."),
                _ if drain.is_over() => writeln!(stdout(), "No call is left, and new ones are refused."),
                _ => writeln!(std::io::stderr(), "New calls are refused. Waiting for {left}."),
            };
        }
        match drain {
            _ if args.cancel => return Ok(()),
            Drain { draining: false, .. } => bail!("somebody has cancelled the drain"),
            _ if drain.is_over() => return Ok(()),
            _ if Instant::now() >= deadline => bail!(
                "after {} s there are still {left}; run this again to wait on, or with --cancel to take new calls",
                args.limit
            ),
            _ => std::thread::sleep(LOOK_EVERY),
        }
        request = Request::Drain { on: None };
    }
}
