//! `tocsin doctor`: whether this machine and these settings will carry calls, and what to do where they will not.

mod disks;
mod helpers;
mod kernel;
mod ports;
mod settings;

use std::io::{Write, stdout};
use std::path::Path;
use std::time::Duration;

use serde::Serialize;

use crate::config::{Flags, Revision, Settings, Source};
use crate::service::Status;
use crate::service::local::{self, Request};

/// For a disk or a helper.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
#[command(after_help = "Give it the flags that the server has, and run it as the server's user. Without --config and \
--data it takes /etc/tocsin/tocsin.toml, where the package is installed. It can run beside the server, whose own limits \
and alarms it then reports. It changes nothing, and contacts no other machine. It exits 1 if a check fails; warnings do \
not count.

Examples:
  sudo -u tocsin tocsin doctor
  tocsin doctor --data /srv/a --mirror /srv/b --sip 192.0.2.10:5060 --json")]
pub(crate) struct Args {
    #[command(flatten)]
    flags: Flags,
    /// Print one JSON object for each finding
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Warning,
    Failure,
}

struct Finding {
    verdict: Verdict,
    message: String,
    fix: Option<String>,
}

fn ok(message: impl Into<String>) -> Finding {
    Finding { verdict: Verdict::Ok, message: message.into(), fix: None }
}

fn warning(message: impl Into<String>, fix: impl Into<String>) -> Finding {
    Finding { verdict: Verdict::Warning, message: message.into(), fix: Some(fix.into()) }
}

fn failure(message: impl Into<String>, fix: impl Into<String>) -> Finding {
    Finding { verdict: Verdict::Failure, ..warning(message, fix) }
}

impl Finding {
    /// The server's own messages end with their remedy, after a semicolon.
    fn advised(verdict: Verdict, said: &str, otherwise: &str) -> Self {
        let (message, fix) = said.rsplit_once("; ").unwrap_or((said, otherwise));
        Self { verdict, ..warning(message, fix) }
    }
}

/// `None` if it takes too long. The work is then left to itself.
fn patiently<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    let (done, result) = std::sync::mpsc::channel();
    std::thread::spawn(move || drop(done.send(work())));
    result.recv_timeout(PATIENCE).ok()
}

struct Report {
    json: bool,
    verdicts: Vec<Verdict>,
}

impl Report {
    fn add(&mut self, check: &str, findings: impl IntoIterator<Item = Finding>) {
        for Finding { verdict, message, fix } in findings {
            self.verdicts.push(verdict);
            let lines = if self.json {
                serde_json::json!({"check": check, "status": verdict, "message": message, "fix": fix}).to_string()
            } else {
                let word = ["ok", "WARNING", "FAILED"][verdict as usize];
                let fix = fix.map(|fix| format!("\n{:17}fix: {}", "", super::printable(&fix))).unwrap_or_default();
                format!("{word:7} {check:8} {}{fix}", super::printable(&message))
            };
            // The exit status must tell the truth even if nobody reads on.
            let _ = writeln!(stdout(), "{lines}");
        }
    }

    fn finish(self) -> anyhow::Result<()> {
        let [warnings, failures] =
            [Verdict::Warning, Verdict::Failure].map(|wanted| self.verdicts.iter().filter(|it| **it == wanted).count());
        anyhow::ensure!(failures == 0, "failed checks: {failures}, warnings: {warnings}; each has its fix above");
        eprintln!("No check failed. Warnings: {warnings}.");
        Ok(())
    }
}

pub(crate) fn run(Args { flags, json }: Args) -> anyhow::Result<()> {
    let (flags, mut report) = (flags.or_packaged(), Report { json, verdicts: Vec::new() });
    let config = flags.config().map(Path::to_owned);
    let settings = match Revision::load(flags)
        .and_then(|(_, it)| Ok((std::sync::Arc::new(it), Source::read(config.as_deref())?)))
    {
        Ok((settings, source)) => {
            report.add("config", settings::check(&settings, &source, config.as_deref()));
            settings
        }
        Err(error) => {
            report.add("config", [Finding::advised(Verdict::Failure, &format!("{error:#}"), "mend that")]);
            eprintln!("The other checks need the settings, so run this again once they can be used.");
            return report.finish();
        }
    };
    let (server, findings) = examine_server(&settings, config.as_deref());
    report.add("server", findings);
    let server = server.as_ref();
    report.add("ports", ports::check(&settings, server));
    report.add("limits", kernel::limits(&settings, server));
    report.add("disks", disks::check(&settings));
    report.add("io_uring", kernel::io_uring(&settings, server));
    report.add("helpers", helpers::check(&settings));
    report.finish()
}

fn examine_server(settings: &Settings, config: Option<&Path>) -> (Option<Status>, Vec<Finding>) {
    let paths: Vec<_> = [Some(&*settings.data), config].into_iter().flatten().map(Path::to_owned).collect();
    let found =
        patiently(move || paths.iter().find_map(|path| local::ask::<Status>(path, Request::Status).transpose()));
    let status = match found {
        Some(Some(Ok(status))) => status,
        Some(None) => return (None, vec![ok("none runs with these settings")]),
        Some(Some(Err(error))) => {
            return (None, vec![Finding::advised(Verdict::Failure, &format!("{error:#}"), "see its log")]);
        }
        None => return (None, vec![failure("it cannot be asked in time", "see its log, and check the disks")]),
    };
    let restart = "run `tocsin drain`, then restart it";
    let mut findings = vec![ok(format!("release {} runs as process {}", status.version, status.pid))];
    if status.is_replaced {
        findings.push(warning("its program has been replaced since it started", restart));
    }
    match &status.pending {
        Some(Ok(changes)) => {
            for (keys, fix) in [(&changes.applied, "run `tocsin reload`"), (&changes.needs_restart, restart)] {
                findings
                    .extend((!keys.is_empty()).then(|| warning(format!("it runs with old {}", keys.join(", ")), fix)));
            }
        }
        Some(Err(why)) => {
            findings.push(Finding::advised(Verdict::Warning, &format!("it cannot reload: {why}"), restart))
        }
        None => {}
    }
    for [name, subject, message] in &status.alarms {
        let said = format!("alarm {name} ({subject}): {message}");
        findings.push(Finding::advised(Verdict::Warning, &said, "see the alarms in monitoring.md"));
    }
    (Some(status), findings)
}
