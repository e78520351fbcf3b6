//! A stream of decoded samples, whatever the format.

use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::SoundError;
use super::container::Container;
use super::raw::{Raw, RawStream};
use crate::codec::Resampler;

const MAX_CHANNELS: usize = 64;

/// Streams the samples of a sound file or pipe, a block at a time.
pub struct Reader<'a> {
    source: Source<'a>,
    rate: u32,
    channels: usize,
    block: Vec<i16>,
    /// Whether `block` was read ahead and is yet to be handed out.
    ahead: bool,
    ended: bool,
}

enum Source<'a> {
    Container(Container<'a>),
    Raw(RawStream<'a>),
}

impl<'a> Reader<'a> {
    /// Opens a source and reads as far as its first samples.
    ///
    /// `extension_hint` is the file name's extension, without the dot. It matters only where it names a format without a
    /// header (see [`Raw::from_extension`]), which is then read as mono.
    pub fn open(source: impl Read + Send + Sync + 'a, extension_hint: Option<&str>) -> Result<Self, SoundError> {
        if let Some((coding, rate)) = extension_hint.and_then(Raw::from_extension) {
            return Self::raw(source, coding, rate, 1);
        }
        if extension_hint.is_some_and(|extension| extension.eq_ignore_ascii_case("gsm")) {
            return Err(SoundError::Unsupported("GSM 6.10".to_owned()));
        }
        let mut container = guarded(|| Container::open(source))?;
        let mut block = Vec::new();
        let Some((rate, channels)) = guarded(|| container.read(&mut block))? else {
            return Err(match (container.damaged, container.cut_short) {
                (true, _) => SoundError::Damaged("none of its audio can be decoded".to_owned()),
                (_, true) => SoundError::Damaged("it ends before its first samples".to_owned()),
                _ => SoundError::Empty,
            });
        };
        check_layout(rate, channels)?;
        Ok(Self { source: Source::Container(container), rate, channels, block, ahead: true, ended: false })
    }

    /// Opens a source of interleaved samples without a header, and reads as far as the first.
    pub fn raw(
        source: impl Read + Send + Sync + 'a,
        coding: Raw,
        rate: u32,
        channels: usize,
    ) -> Result<Self, SoundError> {
        check_layout(rate, channels)?;
        let mut stream = RawStream::new(source, coding, channels);
        let mut block = Vec::new();
        stream.read(&mut block)?;
        if block.is_empty() {
            return Err(SoundError::Empty);
        }
        Ok(Self { source: Source::Raw(stream), rate, channels, block, ahead: true, ended: false })
    }

    /// Samples a second in each channel: 4000 to 384000.
    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// The number of channels: 1 to 64.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The next block, with the channels interleaved and equally long, or `None` at the end.
    pub fn read(&mut self) -> Result<Option<&[i16]>, SoundError> {
        if !(std::mem::take(&mut self.ahead) || self.ended) {
            self.block.clear();
            self.ended = match &mut self.source {
                Source::Raw(stream) => stream.read(&mut self.block).map(|()| self.block.is_empty())?,
                Source::Container(container) => match guarded(|| container.read(&mut self.block))? {
                    Some(layout) if layout != (self.rate, self.channels) => {
                        return Err(SoundError::Unsupported("parts with different rates or channels".to_owned()));
                    }
                    layout => layout.is_none(),
                },
            };
        }
        Ok((!self.ended).then_some(&self.block))
    }

    /// Whether the source ended before its header said it would, or within a sample. Known once the end is reached.
    pub fn is_cut_short(&self) -> bool {
        match &self.source {
            Source::Container(container) => container.cut_short,
            Source::Raw(stream) => self.ended && stream.is_ragged(),
        }
    }

    /// Whether parts that could not be decoded have been passed over.
    pub fn is_damaged(&self) -> bool {
        matches!(&self.source, Source::Container(container) if container.damaged)
    }

    /// Reads all that is left, averages the channels, and converts it to `rate` without shifting it in time.
    pub fn read_mono(&mut self, rate: u32, max_seconds: u32) -> Result<Vec<i16>, SoundError> {
        let mut resampler = Resampler::new(self.rate, rate).map_err(|_| SoundError::Rate(rate))?;
        let (own_rate, channels, delay) = (u64::from(self.rate), self.channels, resampler.delay());
        let mut sound = Vec::new();
        let mut convert = |mono: &[i16]| {
            let len = sound.len();
            sound.resize(len + resampler.output_len(mono.len()), 0);
            resampler.process(mono, &mut sound[len..]);
        };
        let (mut mono, mut total) = (Vec::new(), 0);
        while let Some(block) = self.read()? {
            let average = |frame: &[i16]| (frame.iter().map(|&it| i32::from(it)).sum::<i32>() / channels as i32) as i16;
            mono.clear();
            mono.extend(block.chunks_exact(channels).map(average));
            total += mono.len() as u64;
            if total > u64::from(max_seconds) * own_rate {
                return Err(SoundError::TooLong(max_seconds));
            }
            convert(&mono);
        }
        convert(&vec![0; ((delay as u64 + 1) * own_rate).div_ceil(rate.into()) as usize]);
        sound.drain(..delay);
        sound.truncate((total * u64::from(rate)).div_ceil(own_rate) as usize);
        Ok(sound)
    }
}

/// Symphonia panics on a few impossible headers. That must cost the file, not the thread.
fn guarded<T>(parse: impl FnOnce() -> Result<T, SoundError>) -> Result<T, SoundError> {
    catch_unwind(AssertUnwindSafe(parse)).unwrap_or_else(|_| Err(SoundError::Damaged("its decoder gave up".to_owned())))
}

pub(super) fn check_layout(rate: u32, channels: usize) -> Result<(), SoundError> {
    if !Resampler::RATES.contains(&rate) {
        return Err(SoundError::Rate(rate));
    }
    if (1..=MAX_CHANNELS).contains(&channels) { Ok(()) } else { Err(SoundError::Channels(channels)) }
}
