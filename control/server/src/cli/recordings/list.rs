//! `tocsin recordings list`.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use tocsin_recorder::{Catalog, EndReason, Kind, Query, RecordingId, Summary, UnixNanos};

use super::text::{cell, length};

const PAGE: u32 = 500;
const HEADINGS: [&str; 9] = ["ID", "STARTED", "LENGTH", "CALLER", "CALLED", "CODEC", "KEYS", "COPIES", "REMARKS"];

#[derive(clap::Args)]
#[command(after_help = "Examples:
  tocsin recordings list --data /srv/a
  tocsin recordings list --number '601 234' --since 2026-01-31 --until 2026-02-01
  tocsin recordings list --kind conference --limit 10 --json")]
pub(super) struct Args {
    /// Part of either party's number or name
    #[arg(long)]
    number: Option<String>,
    /// Part of the caller's
    #[arg(long, value_name = "NUMBER")]
    caller: Option<String>,
    /// Part of the called party's, or of a conference's name
    #[arg(long, value_name = "NUMBER")]
    called: Option<String>,
    /// The whole SIP Call-ID
    #[arg(long)]
    call_id: Option<String>,
    /// Keys that were pressed in a row
    #[arg(long, value_name = "KEYS")]
    digits: Option<String>,
    /// All legs of one conversation, by the id of any of them
    #[arg(long, value_name = "ID")]
    conversation: Option<RecordingId>,
    /// Only calls, or only conferences
    #[arg(long, value_parser = ["call", "conference"])]
    kind: Option<String>,
    /// Started then or later: RFC 3339, or a date in UTC
    #[arg(long, value_name = "TIME")]
    since: Option<UnixNanos>,
    /// Started before then
    #[arg(long, value_name = "TIME")]
    until: Option<UnixNanos>,
    /// At most this many [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
}

impl Args {
    /// The query, and whether it leaves anything out.
    fn query(self) -> (Query, bool) {
        let mut query = Query::default();
        (query.number, query.caller, query.called) = (self.number, self.caller, self.called);
        (query.call_id, query.digits) = (self.call_id, self.digits);
        [query.since, query.until] = [self.since, self.until].map(|time| time.map(|time| time.to_string()));
        query.conversation = self.conversation.map(|id| id.to_string());
        query.kind = self.kind.map(|kind| if kind == "call" { Kind::Call } else { Kind::Conference });
        let texts =
            [&query.number, &query.caller, &query.called, &query.call_id, &query.digits, &query.since, &query.until];
        let filters = texts.iter().any(|text| text.is_some()) || query.kind.is_some() || query.conversation.is_some();
        (query, filters)
    }
}

pub(super) async fn run(args: Args, catalog: &Catalog, data: &Path, json: bool) -> anyhow::Result<()> {
    for id in catalog.refresh().await? {
        eprintln!("warning: recording {id} is not listed, because its file is damaged or gone; run `tocsin verify`");
    }
    let mut left = args.limit.unwrap_or(u32::MAX);
    let (mut query, filters) = args.query();
    let mut out = BufWriter::new(io::stdout());
    let mut table = Table::default();
    while left > 0 {
        query.limit = Some(left.min(PAGE));
        let page = catalog.search(&query).await?;
        if json {
            for recording in &page.recordings {
                writeln!(out, "{}", serde_json::to_string(recording)?)?;
            }
        } else if !page.recordings.is_empty() {
            table.print(&mut out, page.recordings.iter().map(row).collect())?;
        } else if filters {
            eprintln!("No recording matches. Leave a filter out to see more.");
        } else {
            eprintln!("No recordings in {} yet. A call is listed a moment after it ends.", data.display());
        }
        left = if page.next.is_some() { left - page.recordings.len() as u32 } else { 0 };
        query.after = page.next;
    }
    Ok(out.flush()?)
}

type Row = [String; HEADINGS.len()];

fn row(recording: &Summary) -> Row {
    let mut codecs: Vec<_> = recording.tracks.iter().flat_map(|track| &track.codecs).map(String::as_str).collect();
    codecs.sort_unstable();
    codecs.dedup();
    let started = recording.started_at.to_string();
    [
        recording.id.to_string(),
        format!("{}Z", started.split('.').next().unwrap_or_default()),
        length(recording.duration_s),
        cell(recording.caller.as_deref(), 24),
        cell(recording.called.as_deref(), 24),
        cell(Some(&codecs.join(",")), 16),
        cell(Some(&recording.digits), 16),
        recording.copies.to_string(),
        cell(Some(&remarks(recording).join(", ")), 80),
    ]
}

fn remarks(recording: &Summary) -> Vec<String> {
    let tracks = &recording.tracks;
    let lost: u64 = tracks.iter().map(|track| track.lost).sum();
    let heard = tracks.iter().filter(|track| track.packets > 0).count();
    let is_call = recording.kind == Kind::Call;
    let status = recording.outcome.as_ref().map(|outcome| format!(" {}", outcome.status)).unwrap_or_default();
    let flags = [
        (!is_call, format!("conference, {} tracks", tracks.len())),
        (
            recording.conversation.is_some(),
            recording.conversation.map(|id| format!("conversation {id}")).unwrap_or_default(),
        ),
        (!recording.linked.is_empty(), format!("{} linked", recording.linked.len())),
        (recording.end_reason == EndReason::Failed, format!("failed{status}")),
        (heard == 0, "no media".into()),
        (is_call && heard == 1, "one way".into()),
        (lost > 0, format!("{lost} lost")),
        (tracks.iter().any(|track| track.encrypted > 0), "encrypted".into()),
        (tracks.iter().any(|track| track.undecodable > 0 && !track.needs_ffmpeg()), "cannot be played".into()),
        (recording.end_reason == EndReason::CaptureEnded, "capture ended".into()),
        (recording.end_reason == EndReason::Recovered, "recovered".into()),
    ];
    let tones =
        recording.tones.iter().map(|tone| tone.code.as_ref().map_or("siren".into(), |code| format!("tone {code}")));
    flags.into_iter().filter(|(applies, _)| *applies).map(|(_, remark)| remark).chain(tones.take(8)).collect()
}

/// Columns only ever widen, so that a long listing need not be held in memory.
#[derive(Default)]
struct Table {
    widths: [usize; HEADINGS.len()],
}

impl Table {
    fn print(&mut self, out: &mut impl Write, mut rows: Vec<Row>) -> io::Result<()> {
        if self.widths[0] == 0 {
            rows.insert(0, HEADINGS.map(String::from));
        }
        for row in &rows {
            self.widths.iter_mut().zip(row).for_each(|(width, text)| *width = text.chars().count().max(*width));
        }
        rows.iter().try_for_each(|row| {
            let cells: Vec<_> = row.iter().zip(self.widths).map(|(text, width)| format!("{text:width$}")).collect();
            writeln!(out, "{}", cells.join("  ").trim_end())
        })
    }
}
