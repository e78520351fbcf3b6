//! Clips as sound: from a file, from a prompt pack, or else from the synthesiser.

use std::collections::{BTreeMap, HashMap};
use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use tocsin_alerting::Clip;
use tocsin_alerting::speech::Language;
use tocsin_dsp::tones::generate;
use tocsin_media::Item;

use crate::config::alerting::Alerting;
use crate::sounds::Sounds;

/// Of all of alerting's sound.
pub(crate) const RATE: u32 = 8000;
const PATIENCE: Duration = Duration::from_secs(20);
const MAX_OUTPUT: u64 = 32 << 20;
const MAX_CACHED_SAMPLES: usize = 32 << 20;
/// What is quieter counts as silence; and how much of that stays around a word, so that words follow each other closely.
const QUIET: u16 = 150;
const MARGIN: usize = RATE as usize / 50;

#[derive(Default)]
struct Cache {
    sounds: HashMap<Clip, Arc<[i16]>>,
    samples: usize,
}

pub(crate) struct Voice {
    files: Sounds,
    command: Vec<String>,
    voices: BTreeMap<Language, String>,
    /// Of what the synthesiser has made.
    cache: Mutex<Cache>,
}

fn trimmed(samples: &[i16]) -> Arc<[i16]> {
    let is_loud = |sample: &i16| sample.unsigned_abs() > QUIET;
    let (first, last) = (samples.iter().position(is_loud).unwrap_or(0), samples.iter().rposition(is_loud).unwrap_or(0));
    samples[first.saturating_sub(MARGIN)..(last + MARGIN).min(samples.len())].into()
}

impl Voice {
    pub(crate) fn new(config: &Alerting, files: Sounds) -> Self {
        let (command, voices) = (config.synthesiser.clone(), config.voices.clone());
        Self { files, command, voices, cache: Mutex::default() }
    }

    /// It blocks.
    pub(crate) fn item(&self, clip: &Clip) -> Result<Item, String> {
        let (language, name, text) = match clip {
            Clip::Pause(ms) => return Ok(Item::Pause(*ms)),
            Clip::Beep => return Ok(Item::Sound(generate::sines(&[1000.0], 200, -16.0, RATE).into())),
            Clip::File(name) => return self.files.look_for(name, RATE).map(Item::Sound).map_err(|miss| miss.why),
            Clip::Phrase(language, phrase) => (*language, Some(phrase.name().to_owned()), phrase.text(*language)),
            Clip::Word(language, word) => (*language, Some(word.to_lowercase()), &word[..]),
            Clip::Text(language, text) => (*language, None, &text[..]),
            _ => return Err(format!("this server cannot make the sound {clip:?}")),
        };
        let recorded = name.map(|name| format!("voices/{}/{name}.wav", language.code()));
        match recorded.as_ref().map(|file| self.files.look_for(file, RATE)) {
            Some(Ok(sound)) => return Ok(Item::Sound(sound)),
            Some(Err(miss)) if miss.is_unfit => return Err(miss.why),
            _ => {}
        }
        if let Some(known) = self.cache.lock().sounds.get(clip) {
            return Ok(Item::Sound(known.clone()));
        }
        let made = self.synthesise(language, text).map_err(|why| {
            let or_record = recorded.map(|file| format!(", or record it as {file} in the sounds folder"));
            format!(
                "there is no voice for {}: {why}; mend alerting.synthesiser{}",
                language.code(),
                or_record.unwrap_or_default()
            )
        })?;
        let made = if matches!(clip, Clip::Word(..)) { trimmed(&made) } else { made };
        let mut cache = self.cache.lock();
        if cache.samples > MAX_CACHED_SAMPLES {
            *cache = Cache::default();
        }
        cache.samples += made.len();
        cache.sounds.insert(clip.clone(), made.clone());
        Ok(Item::Sound(made))
    }

    fn synthesise(&self, language: Language, text: &str) -> Result<Arc<[i16]>, String> {
        let (program, arguments) = self.command.split_first().ok_or("no synthesiser is set")?;
        let voice = self.voices.get(&language).map_or(language.code(), String::as_str);
        let mut command = Command::new(program);
        command.args(arguments.iter().map(|argument| argument.replace("{voice}", voice)));
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let mut child = child.map_err(|error| format!("{program} cannot be run ({error})"))?;
        // espeak-ng takes what is in double brackets for phonemes, and control characters for commands.
        let text = text.replace(|c: char| c.is_control() || c == '[' || c == ']', " ");
        let (pipes, (sender, output)) = (child.stdin.take().zip(child.stdout.take()), mpsc::channel());
        let talk = move || {
            let mut bytes = Vec::new();
            if let Some((mut input, output)) = pipes {
                let _ = writeln!(input, "{text}");
                drop(input);
                let _ = output.take(MAX_OUTPUT).read_to_end(&mut bytes);
            }
            drop(sender.send(bytes));
        };
        let started = std::thread::Builder::new().name("voice".into()).spawn(talk);
        let bytes = started.ok().and_then(|_| output.recv_timeout(PATIENCE).ok());
        let _ = child.kill();
        let _ = child.wait();
        let bytes = bytes.ok_or_else(|| format!("{program} does not finish"))?;
        let sound = Sounds::decode(bytes, RATE).ok().filter(|sound| !sound.is_empty());
        sound.ok_or_else(|| format!("{program} gives no sound for the voice {voice:?}"))
    }
}
