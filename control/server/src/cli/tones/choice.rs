//! The flags that choose standard tone systems or define one.

use clap::builder::PossibleValuesParser;
use tocsin_dsp::tones::{ToneError, ToneSystem};

const DTMF: &str = "dtmf";
const ALL: &str = "all";

#[derive(clap::Args)]
pub(super) struct Choice {
    /// The signalling system. To decode, several may be given, with commas
    #[arg(long, value_delimiter = ',', ignore_case = true, required_unless_present = "tones", value_parser = names())]
    system: Vec<String>,
    /// A tone set of your own, such as 1=1124,2=1197,R=2110; R is the repeat tone
    #[arg(long, value_name = "SYMBOL=HZ", value_delimiter = ',', requires = "tone_ms", value_parser = tone)]
    tones: Vec<(char, f32)>,
    /// The length of a tone, 20 to 1000, in place of the system's own
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u32).range(20..=1000))]
    pub(super) tone_ms: Option<u32>,
}

impl Choice {
    pub(super) fn has_dtmf(&self) -> bool {
        self.system.iter().any(|name| name.eq_ignore_ascii_case(DTMF) || name.eq_ignore_ascii_case(ALL))
    }

    /// The five-tone systems, each once, in the order given.
    pub(super) fn five_tone(&self) -> Result<Vec<ToneSystem>, ToneError> {
        let mut systems: Vec<ToneSystem> = Vec::new();
        for name in &self.system {
            let names = if name.eq_ignore_ascii_case(ALL) { ToneSystem::NAMES } else { &[name.as_str()] };
            for system in names.iter().filter_map(|name| ToneSystem::named(name)) {
                if systems.iter().all(|known| known.name() != system.name()) {
                    let tones: Vec<_> = system.tones().collect();
                    systems.push(ToneSystem::custom(system.name(), &tones, self.tone_ms.unwrap_or(system.tone_ms()))?);
                }
            }
        }
        if let Some(tone_ms) = self.tone_ms.filter(|_| !self.tones.is_empty()) {
            systems.push(ToneSystem::custom("custom", &self.tones, tone_ms)?);
        }
        Ok(systems)
    }
}

fn names() -> PossibleValuesParser {
    PossibleValuesParser::new([&[DTMF], ToneSystem::NAMES, &[ALL]].concat())
}

fn tone(text: &str) -> Result<(char, f32), &'static str> {
    let parse = |(symbol, hz): (&str, &str)| Some((symbol.trim().parse().ok()?, hz.trim().parse().ok()?));
    text.split_once('=').and_then(parse).ok_or("write a tone as its symbol, '=' and its frequency, such as 1=1124")
}
