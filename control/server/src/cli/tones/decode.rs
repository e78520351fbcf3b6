//! `tocsin tones decode`. Memory does not grow with the length of the input, so it can listen for months.

use std::collections::VecDeque;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use tocsin_dsp::tones::{Bank, ChannelId, Heard, Listen, ToneError, ToneSystem};
use tocsin_radio::Template;

use super::choice::Choice;
use super::finding::{Finding, Kind};
use super::source::{Input, Next, Source};
use super::spectrogram::Spectrogram;
use super::{picture, wrong_usage};

/// Channels take turns at this many samples, so that their findings come in order of time.
const TURN: usize = 320;
/// Findings that are kept to recognise the same sound on another channel.
const RECENT: usize = 256;
const MAX_MARKS: usize = 10_000;
/// The groups of one call are closer than this.
const GROUP_GAP_S: f64 = 1.0;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  tocsin tones decode radio.wav --system zvei1 --template 47KKK3 --json\n  \
                        rtl_fm -f 173.2M -s 24k | tocsin tones decode - --raw s16le --rate 24000 --system zvei1")]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    choice: Choice,
    /// The fewest tones that make a call, 3 to 21 [default: 5, or a template's shortest group]
    #[arg(long, value_name = "N")]
    min_tones: Option<usize>,
    /// A call's fixed digits, with K for each digit of the subscriber, such as 47KKK3. May be given
    /// again, also without K for a call that has no subscriber
    #[arg(long)]
    template: Vec<Template>,
    /// Also draw the sound, with what was found marked
    #[arg(long, value_name = "FILE.png")]
    spectrogram: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let mut bank = bank(&args).unwrap_or_else(|error| wrong_usage(error));
    let listen = Listen::new(args.choice.has_dtmf(), !bank.systems().is_empty());
    if !listen.five_tone && !args.template.is_empty() {
        wrong_usage("a template describes five-tone calls: add a five-tone --system, or leave out --template");
    }
    if !args.template.is_empty() && args.template.iter().all(|template| template.digits() == 0) {
        wrong_usage("no template has a subscriber: write K for each address digit, such as 47KKK3");
    }
    if let Some(path) = &args.spectrogram
        && !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"))
    {
        wrong_usage(format!("{} would be a PNG file: end its name with .png", path.display()));
    }
    let source = args.input.open()?;
    let ids: Vec<ChannelId> = source.channels.iter().map(|_| bank.open(listen)).collect();
    let mut spectrogram = args.spectrogram.as_ref().map(|_| Spectrogram::new());
    let mut printer = Printer { args: &args, source: &source, recent: VecDeque::new(), marks: Vec::new() };
    let mut heard = Vec::new();
    let outcome = loop {
        let next = source.next();
        if let Ok(Next::Block(block)) = &next {
            for start in (0..block[0].len()).step_by(TURN) {
                for (&id, samples) in ids.iter().zip(block) {
                    bank.feed(id, &samples[start..samples.len().min(start + TURN)]);
                }
                bank.process(|id, event| heard.push((id, event)));
            }
            spectrogram.iter_mut().for_each(|spectrogram| spectrogram.extend(block));
        } else {
            ids.iter().for_each(|&id| bank.flush(id, |event| heard.push((id, event))));
        }
        heard.drain(..).try_for_each(|(id, event)| printer.print(id, event, bank.systems()))?;
        if matches!(next, Ok(Next::End) | Err(_)) {
            break next;
        }
    };
    if let Some((path, spectrogram)) = args.spectrogram.as_ref().zip(spectrogram) {
        picture::write(path, &spectrogram, &printer.marks)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    outcome?;
    if printer.recent.is_empty() && !args.json {
        eprintln!(
            "tocsin: nothing found in {}; --system all and --spectrogram FILE.png show what it holds",
            source.name
        );
    }
    Ok(())
}

fn bank(args: &Args) -> Result<Bank, ToneError> {
    let shortest = args.template.iter().map(Template::shortest_group).fold(5, usize::min).max(3);
    let fewest = args.min_tones.unwrap_or(shortest);
    let systems = args.choice.five_tone()?.into_iter().map(|system| system.with_min_tones(fewest));
    Bank::new(&systems.collect::<Result<Vec<_>, _>>()?)
}

struct Printer<'a> {
    args: &'a Args,
    source: &'a Source,
    recent: VecDeque<Finding>,
    /// What the spectrogram will show.
    marks: Vec<Finding>,
}

impl Printer<'_> {
    /// The groups that may make one call with `last`, in their order.
    fn groups_up_to<'a>(&'a self, last: &'a Finding) -> Vec<&'a str> {
        let (mut groups, mut start) = (vec![last.code.as_str()], last.at_s);
        for earlier in self.recent.iter().filter(|it| it.kind == Kind::Call && it.channel == last.channel).take(2) {
            if start - earlier.at_s - f64::from(earlier.duration_ms) / 1000.0 >= GROUP_GAP_S {
                break;
            }
            groups.insert(0, &earlier.code);
            start = earlier.at_s;
        }
        groups
    }

    fn print(&mut self, id: ChannelId, heard: Heard, systems: &[ToneSystem]) -> std::io::Result<()> {
        let Some(mut finding) = Finding::new(heard, systems) else { return Ok(()) };
        finding.channel = (!self.source.is_mono).then(|| self.source.channels[id.index()] + 1);
        if self.recent.iter().any(|earlier| finding.repeats(earlier)) {
            return Ok(());
        }
        if finding.kind == Kind::Call {
            let groups = self.groups_up_to(&finding);
            if let Some((index, address)) = Template::best(&self.args.template, &groups) {
                finding.template = Some(self.args.template[index].to_string());
                finding.subscriber = Some(address).filter(|address| !address.is_empty());
            }
        }
        let line = if self.args.json { serde_json::to_string(&finding)? } else { finding.to_string() };
        writeln!(std::io::stdout(), "{line}")?;
        if self.args.spectrogram.is_some() && self.marks.len() < MAX_MARKS {
            self.marks.push(finding.clone());
        }
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(finding);
        Ok(())
    }
}
