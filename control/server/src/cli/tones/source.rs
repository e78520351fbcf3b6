//! A sound file or a pipe, as blocks of 8 kHz samples for each channel.
//!
//! Reading runs on its own thread, so that the decoder notices when a receiver's squelch stops the stream.

use std::fs::File;
use std::io::{IsTerminal, Read};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tocsin_dsp::codec::Resampler;
use tocsin_dsp::sound::{Raw, Reader, SoundError};
use tocsin_dsp::tones::RATE;

/// Longer than the gaps between the writes of a program that buffers 8 KB of G.711.
const STALL: Duration = Duration::from_secs(2);
const BLOCKS_AHEAD: usize = 8;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Coding {
    /// G.711 A-law
    Alaw,
    /// G.711 µ-law
    #[value(alias = "mulaw")]
    Ulaw,
    /// Signed 16 bits, as rtl_fm and arecord write them
    S16le,
}

#[derive(clap::Args)]
pub(super) struct Input {
    /// A WAV, MP3, FLAC or Ogg file, raw G.711 named .alaw or .ulaw, or - for standard input
    file: PathBuf,
    /// Read samples without a header, whatever the file's name
    #[arg(long, value_name = "CODING")]
    raw: Option<Coding>,
    /// Samples a second of raw input [default: 8000]
    #[arg(long, value_name = "HZ")]
    rate: Option<u32>,
    /// Interleaved channels of raw input [default: 1]
    #[arg(long, value_name = "N")]
    channels: Option<usize>,
    /// Listen to this channel only, counting from 1
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    channel: Option<u8>,
}

pub(super) enum Next {
    /// Equally many samples for each of [`Source::channels`].
    Block(Vec<Vec<i16>>),
    /// A pipe has given nothing for a while.
    Stalled,
    End,
}

pub(super) struct Source {
    pub(super) name: String,
    /// The channels that are listened to, counting from 0.
    pub(super) channels: Vec<usize>,
    pub(super) is_mono: bool,
    is_pipe: bool,
    blocks: Receiver<anyhow::Result<Vec<Vec<i16>>>>,
}

impl Input {
    pub(super) fn open(&self) -> anyhow::Result<Source> {
        let is_stdin = self.file.as_os_str() == "-";
        let name = if is_stdin { "standard input".to_owned() } else { self.file.display().to_string() };
        let mut reader = self.reader(is_stdin).with_context(|| format!("cannot decode {name}"))?;
        let count = reader.channels();
        let channels: Vec<usize> = match self.channel.map(usize::from) {
            Some(channel) if channel > count => bail!("{name} has no channel {channel}: choose one from 1 to {count}"),
            Some(channel) => vec![channel - 1],
            None => (0..count).collect(),
        };
        let (sender, blocks) = mpsc::sync_channel(BLOCKS_AHEAD);
        let is_pipe = is_stdin || !self.file.is_file();
        let source = Source { name: name.clone(), channels: channels.clone(), is_mono: count == 1, is_pipe, blocks };
        std::thread::spawn(move || match pump(&mut reader, &channels, &sender) {
            Err(error) => drop(sender.send(Err(error.context(format!("cannot decode {name} to its end"))))),
            Ok(()) if reader.is_damaged() => {
                eprintln!("tocsin: {name} is damaged: parts were skipped, so times may be early")
            }
            Ok(()) if reader.is_cut_short() && !is_pipe => {
                eprintln!("tocsin: {name} is cut short: decoded what is there")
            }
            Ok(()) => {}
        });
        Ok(source)
    }

    fn reader(&self, is_stdin: bool) -> anyhow::Result<Reader<'static>> {
        let bytes: Box<dyn Read + Send + Sync> = if is_stdin {
            ensure!(!std::io::stdin().is_terminal(), "it is a terminal: pipe sound into it, or name a file");
            Box::new(std::io::stdin())
        } else {
            Box::new(File::open(&self.file)?)
        };
        let extension = self.file.extension().and_then(|extension| extension.to_str());
        let named = self.raw.map(|coding| match coding {
            Coding::Alaw => (Raw::ALaw, RATE),
            Coding::Ulaw => (Raw::MuLaw, RATE),
            Coding::S16le => (Raw::S16Le, RATE),
        });
        match named.or_else(|| Raw::from_extension(extension?)) {
            Some((raw, rate)) => Ok(Reader::raw(bytes, raw, self.rate.unwrap_or(rate), self.channels.unwrap_or(1))?),
            None if self.rate.is_some() || self.channels.is_some() => super::wrong_usage(
                "--rate and --channels describe samples without a header: add --raw with their coding",
            ),
            None => Reader::open(bytes, extension).map_err(|error| match error {
                SoundError::NotAudio => anyhow::anyhow!("{error}; for samples without a header, give --raw and --rate"),
                error => error.into(),
            }),
        }
    }
}

impl Source {
    pub(super) fn next(&self) -> anyhow::Result<Next> {
        match self.blocks.recv_timeout(if self.is_pipe { STALL } else { Duration::MAX }) {
            Ok(block) => block.map(Next::Block),
            Err(RecvTimeoutError::Timeout) => Ok(Next::Stalled),
            Err(RecvTimeoutError::Disconnected) => Ok(Next::End),
        }
    }
}

/// Sends the chosen channels at 8 kHz, unshifted in time, until the sound or its listener is gone.
fn pump(
    reader: &mut Reader,
    channels: &[usize],
    sender: &SyncSender<anyhow::Result<Vec<Vec<i16>>>>,
) -> anyhow::Result<()> {
    let (rate, count) = (reader.rate(), reader.channels());
    let mut resamplers = vec![Resampler::new(rate, RATE)?; channels.len()];
    let delay = resamplers[0].delay();
    let mut to_skip = delay;
    let mut send = |interleaved: &[i16]| {
        let len = resamplers[0].output_len(interleaved.len() / count);
        let skipped = to_skip.min(len);
        to_skip -= skipped;
        let convert = |(&channel, resampler): (&usize, &mut Resampler)| {
            let own: Vec<i16> = interleaved.iter().skip(channel).step_by(count).copied().collect();
            let mut converted = vec![0; len];
            resampler.process(&own, &mut converted);
            converted.drain(..skipped);
            converted
        };
        sender.send(Ok(channels.iter().zip(&mut resamplers).map(convert).collect())).is_ok()
    };
    while let Some(block) = reader.read()? {
        if !send(block) {
            return Ok(());
        }
    }
    send(&vec![0; count * (delay * rate as usize).div_ceil(RATE as usize)]);
    Ok(())
}
