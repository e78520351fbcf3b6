//! What `tocsin archive` prints.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;
use serde_json::json;
use tocsin_recorder::RecordingId;
use tocsin_recorder::archive::{Action, Archive, Hold, Standing, Step, Tier, Total};

use crate::cli::recordings::printable;

pub(super) fn print(json: bool, value: &impl Serialize, text: &str) -> anyhow::Result<()> {
    let lines =
        if json { serde_json::to_string(value)? } else { text.lines().map(printable).collect::<Vec<_>>().join("\n") };
    Ok(writeln!(io::stdout(), "{lines}")?)
}

/// Prints each step, and then how many there were.
pub(super) struct Tally {
    json: bool,
    pub(super) is_dry_run: bool,
    counts: BTreeMap<Action, u64>,
}

impl Tally {
    pub(super) fn new(json: bool) -> Self {
        Self { json, is_dry_run: false, counts: BTreeMap::new() }
    }

    pub(super) fn note(&mut self, step: Step) {
        *self.counts.entry(step.action).or_default() += 1;
        // One is no news, and the other quotes the call.
        if !matches!(step.action, Action::Checked | Action::Listed) {
            let id = step.id.map(|id| id.to_string()).unwrap_or_default();
            // The work goes on even if nobody reads on.
            let _ = print(self.json, &step, &printable(&format!("{:<10}  {id}  {}", step.action.name(), step.detail)));
        }
    }

    pub(super) fn finish(self) -> anyhow::Result<()> {
        let counts: Vec<_> = self.counts.iter().map(|(action, count)| format!("{} {count}", action.name())).collect();
        let counts = if counts.is_empty() { "nothing to do".into() } else { counts.join(", ") };
        let text = format!("{}: {counts}.", if self.is_dry_run { "Dry run, nothing was changed" } else { "Done" });
        let printed = print(self.json, &json!({"dry_run": self.is_dry_run, "totals": self.counts}), &text);
        let bad: u64 = [Action::Lost, Action::Failed].iter().filter_map(|action| self.counts.get(action)).sum();
        anyhow::ensure!(bad == 0, "{bad} of the steps failed; each line that says `lost` or `failed` has the cause");
        printed
    }
}

fn tier_name(tier: Tier) -> &'static str {
    match tier {
        Tier::Original => "original",
        Tier::Mp3 => "mp3",
        Tier::Deleted => "deleted",
        _ => "another form",
    }
}

fn hold_text(hold: &Hold) -> String {
    printable(&format!("since {}, by {}: {}", hold.since, hold.by, hold.reason))
}

pub(super) fn status(archive: &Archive, waiting: u64, json: bool) -> anyhow::Result<()> {
    let (options, status) = (archive.options(), archive.status()?);
    let [original, mp3, local] =
        [options.keep_original, options.keep_mp3, options.local_period()].map(|period| period.to_string());
    let centre = options.centre.as_ref().map(|centre| &centre.urls);
    let mut lines = vec![match centre {
        Some(urls) => format!("centre      {}", urls.join(", ")),
        None if options.life_cycle => format!("life cycle  on: the original {original}, then the MP3 {mp3}"),
        None => "life cycle  off: nothing is compressed or deleted".into(),
    }];
    lines.push(format!("lanes       keep their files {local}; {waiting} wait to be archived"));
    if let Some(status) = &status {
        let total = |total: Total| format!("{} ({:.1} MB)", total.recordings, total.bytes as f64 / 1e6);
        lines.push(format!(
            "recordings  {} original, {} compressed, {} deleted",
            total(status.original),
            total(status.mp3),
            status.deleted
        ));
        lines.push(format!(
            "deeds       {}, with {} chores left; head {}",
            status.deeds,
            status.chores,
            status.head.as_deref().unwrap_or("none")
        ));
        let under_way = if status.is_scrubbing { "; one is under way" } else { "" };
        lines.push(format!("last scrub  {}{under_way}", status.scrubbed_at.as_deref().unwrap_or("never")));
        for store in &status.stores {
            let keeps: Vec<_> = store.keeps.iter().copied().map(tier_name).collect();
            let keeps = if keeps.is_empty() { "nothing".into() } else { keeps.join(" and ") };
            let state = store.trouble.clone().unwrap_or_else(|| {
                if store.behind == 0 { "up".into() } else { format!("{} deeds behind", store.behind) }
            });
            lines.push(format!("store       {} ({}) keeps {keeps}: {state}", store.name, store.place));
        }
        for node in &status.nodes {
            lines.push(format!(
                "node        {}: {} copies, {} waiting, last seen {}",
                node.name, node.recordings, node.waiting, node.last_seen
            ));
        }
    }
    let value = json!({"life_cycle": options.life_cycle, "keep_original": original, "keep_mp3": mp3, "keep_local": local,
        "centre": centre, "waiting": waiting, "archive": status});
    print(json, &value, &lines.join("\n"))
}

pub(super) fn standing(standing: &Standing, json: bool) -> anyhow::Result<()> {
    let stores = if standing.stores.is_empty() { "no store".into() } else { standing.stores.join(", ") };
    let mut lines =
        vec![format!("recording   {}", standing.id), format!("tier        {}, in {stores}", tier_name(standing.tier))];
    lines.extend(standing.holds.iter().map(|hold| format!("held        {}", hold_text(hold))));
    lines.extend(standing.compress_at.iter().map(|at| format!("compress    {at}")));
    lines.extend(standing.delete_at.iter().map(|at| format!("delete      {at}")));
    for deed in &standing.deeds {
        let text = |name: &str| deed[name].as_str().unwrap_or_default();
        let more = ["node", "why", "reason"].map(text).concat();
        let line =
            format!("deed {:<6} {}  {} by {}  {more}", deed["number"].to_string(), text("at"), text("act"), text("by"));
        lines.push(printable(line.trim_end()));
    }
    print(json, standing, &lines.join("\n"))
}

pub(super) fn holds(holds: &[(RecordingId, Hold)], json: bool) -> anyhow::Result<()> {
    if holds.is_empty() {
        eprintln!("No recording is held.");
    }
    holds
        .iter()
        .try_for_each(|(id, hold)| print(json, &json!({"id": id, "hold": hold}), &format!("{id}  {}", hold_text(hold))))
}
