//! `tocsin say`: a number, a date or a spelling, as alerts say it.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use serde_json::json;
use tocsin_alerting::speech::{Article, Case, Gender, Language, Phrase, Unit};
use tocsin_alerting::{Part, PartKind};
use tocsin_media::Item;

use crate::alerting::{RATE, Voice};
use crate::config::StoreFlags;
use crate::config::alerting::Alerting;
use crate::sounds::Sounds;

fn named<T: serde::de::DeserializeOwned>(name: &str) -> Result<T, serde_json::Error> {
    serde_json::from_value(name.to_lowercase().into())
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct What {
    /// How many, such as 12 or -3.5
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    cardinal: Option<String>,
    /// Which in a row
    #[arg(long, value_name = "N")]
    ordinal: Option<String>,
    /// Such as "31.01.2026 14:05:00"
    #[arg(long, value_name = "DATE")]
    date: Option<String>,
    /// Characters, one by one
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    spell: Option<String>,
    /// Free text
    #[arg(long, value_name = "TEXT")]
    words: Option<String>,
    /// List Tocsin's own sentences, with the names that a prompt pack has for them
    #[arg(long, conflicts_with = "output")]
    prompts: bool,
}

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  tocsin say --lang ru --cardinal 12 --case dative --unit ruble --text\n  \
                        tocsin say --lang de --date '31.01.2026 14:05' --mask wdMhm -o date.wav")]
pub(crate) struct Args {
    /// en, de, fr, it, ru or cs
    #[arg(long, value_parser = named::<Language>, default_value = "en")]
    lang: Language,
    #[command(flatten)]
    what: What,
    /// nominative, genitive, dative, accusative, instrumental, or prepositional (locative)
    #[arg(long, value_parser = named::<Case>, default_value = "nominative")]
    case: Case,
    /// masculine, feminine or neuter, where there is no unit
    #[arg(long, value_parser = named::<Gender>)]
    gender: Option<Gender>,
    /// ruble, kopeck, dollar, euro, cent, percent, degree, metre, kilometre, second, minute, hour, day or year
    #[arg(long, value_parser = named::<Unit>)]
    unit: Option<Unit>,
    /// What stands before a German ordinal: definite, indefinite or none
    #[arg(long, value_parser = named::<Article>, default_value = "definite")]
    article: Article,
    /// The parts of a date, in order: w for the weekday, d, M, y, h, m and s
    #[arg(long, default_value = "dMhm")]
    mask: String,
    /// Print the words; without -o that is the default
    #[arg(long)]
    text: bool,
    /// Write the sound to this WAV file
    #[arg(short, long, value_name = "FILE.wav")]
    output: Option<PathBuf>,
    /// Print a JSON object, with the pieces that a prompt pack needs
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    store: StoreFlags,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (What { cardinal, ordinal, date, spell, words, .. }, mut out) = (args.what, std::io::stdout().lock());
    let kinds = [PartKind::Cardinal, PartKind::Ordinal, PartKind::Date, PartKind::Spell, PartKind::Text];
    let Some((kind, value)) =
        kinds.into_iter().zip([cardinal, ordinal, date, spell, words]).find_map(|it| Some((it.0, it.1?)))
    else {
        for (name, text) in Phrase::all().map(|phrase| (phrase.name(), phrase.text(args.lang))) {
            let line =
                if args.json { json!({"name": name, "text": text}).to_string() } else { format!("{name}\t{text}") };
            writeln!(out, "{line}")?;
        }
        return Ok(());
    };
    let mut part = Part::default();
    (part.kind, part.case, part.gender, part.unit, part.mask) = (kind, args.case, args.gender, args.unit, args.mask);
    part.article = args.article;
    let now = jiff::tz::TimeZone::system().to_datetime(jiff::Timestamp::now());
    let words = part.words(args.lang, &value, now).map_err(anyhow::Error::msg)?;
    if let Some(path) = &args.output {
        let (config, folder) = Alerting::read(args.store)?;
        let (voice, mut sound) = (Voice::new(&config, Sounds::new(folder)), Vec::new());
        for clip in part.clips(args.lang, &value, now).map_err(anyhow::Error::msg)? {
            if let Item::Sound(samples) = voice.item(&clip).map_err(anyhow::Error::msg)? {
                sound.extend_from_slice(&samples);
            }
        }
        super::tones::write_wav(path, &sound, RATE).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let text = words.as_ref().map_or(value, ToString::to_string);
    if args.json {
        let pieces: Vec<_> = words.iter().flat_map(|words| words.pieces()).map(str::to_lowercase).collect();
        writeln!(out, "{}", json!({"text": text, "pieces": pieces}))?;
    } else if args.text || args.output.is_none() {
        writeln!(out, "{text}")?;
    }
    Ok(())
}
