//! Formats with a header, through symphonia. It unpacks Ogg Opus but has no decoder for it, so libopus does that.

use std::io::{Cursor, ErrorKind, Read};

use symphonia::core::codecs::audio::well_known::CODEC_ID_OPUS;
use symphonia::core::codecs::audio::{AudioDecoder, AudioDecoderOptions};
use symphonia::core::errors::Error;
use symphonia::core::formats::probe::Hint;
use symphonia::core::formats::well_known::FORMAT_ID_OGG;
use symphonia::core::formats::{FormatReader, TrackType};
use symphonia::core::io::{MediaSourceStream, ReadOnlySource};
use symphonia::core::packet::Packet;

use super::{SoundError, wav};
use crate::codec::MAX_FRAME;

/// How much is looked at before the format is chosen.
const HEAD_BYTES: u64 = 1024;
/// More packets than this in a row that do not decode are not worth going on with.
const MAX_BAD_PACKETS: u32 = 100;

/// A block's sample rate and number of channels.
pub(super) type Layout = (u32, usize);

pub(super) struct Container<'a> {
    format: Box<dyn FormatReader + 'a>,
    track: Track,
    pub(super) cut_short: bool,
    pub(super) damaged: bool,
}

struct Track {
    id: u32,
    decoder: Decoder,
    /// Samples of one channel that the header promises and that have not come yet.
    promised: u64,
}

enum Decoder {
    Symphonia(Box<dyn AudioDecoder>),
    Opus { decoder: opus::Decoder, channels: usize, pre_skip: usize },
}

impl<'a> Container<'a> {
    pub(super) fn open(mut source: impl Read + Send + Sync + 'a) -> Result<Self, SoundError> {
        let mut head = Vec::new();
        source.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        if head.is_empty() {
            return Err(SoundError::Empty);
        }
        wav::inspect(&mut head)?;
        let is_marked = [&b"RIFF"[..], b"OggS", b"fLaC", b"ID3"].iter().any(|mark| head.starts_with(mark));
        let source = ReadOnlySource::new(Cursor::new(head).chain(source));
        let stream = MediaSourceStream::new(Box::new(source), Default::default());
        let probed =
            symphonia::default::get_probe().probe(&Hint::new(), stream, Default::default(), Default::default());
        let format = probed.map_err(|error| match error {
            Error::IoError(error) if error.kind() != ErrorKind::UnexpectedEof => error.into(),
            Error::IoError(_) if is_marked => SoundError::Damaged("it ends within its header".to_owned()),
            Error::DecodeError(cause) | Error::LimitError(cause) if is_marked => SoundError::Damaged(cause.to_owned()),
            _ => SoundError::NotAudio,
        })?;
        Ok(Self { track: Track::choose(&*format)?, format, cut_short: false, damaged: false })
    }

    /// Replaces `samples` with the next block, which is not empty, or returns `None` at the end.
    pub(super) fn read(&mut self, samples: &mut Vec<i16>) -> Result<Option<Layout>, SoundError> {
        let mut bad_packets = 0;
        loop {
            let decoded = match self.format.next_packet() {
                Ok(Some(packet)) if packet.track_id != self.track.id => continue,
                Ok(Some(packet)) if packet.data.is_empty() && packet.dur.get() > 0 => break,
                Ok(Some(packet)) => self.track.decoder.decode(&packet, samples),
                Ok(None) => break,
                Err(Error::ResetRequired) => {
                    self.track = Track::choose(&*self.format)?;
                    continue;
                }
                Err(Error::IoError(error)) if error.kind() == ErrorKind::UnexpectedEof => {
                    // Ogg has no length in its header, but marks its last page.
                    self.cut_short = self.format.format_info().format == FORMAT_ID_OGG;
                    break;
                }
                Err(Error::IoError(error)) => return Err(error.into()),
                Err(error) => Err(error.to_string()),
            };
            match decoded {
                Ok(_) if samples.is_empty() => {}
                Ok(layout) => {
                    self.track.promised = self.track.promised.saturating_sub((samples.len() / layout.1) as u64);
                    return Ok(Some(layout));
                }
                Err(cause) if bad_packets == MAX_BAD_PACKETS => return Err(SoundError::Damaged(cause)),
                Err(_) => (bad_packets, self.damaged) = (bad_packets + 1, true),
            }
        }
        self.cut_short |= self.track.promised > 0;
        Ok(None)
    }
}

impl Track {
    fn choose(format: &dyn FormatReader) -> Result<Self, SoundError> {
        let track = format.default_track(TrackType::Audio).ok_or(SoundError::NotAudio)?;
        let parameters = track.codec_params.as_ref().and_then(|any| any.audio()).ok_or(SoundError::NotAudio)?;
        let decoder = if parameters.codec == CODEC_ID_OPUS {
            let channels = parameters.channels.as_ref().map_or(1, |channels| channels.count());
            let layout = match channels {
                1 => opus::Channels::Mono,
                2 => opus::Channels::Stereo,
                _ => return Err(SoundError::Unsupported(format!("Opus with {channels} channels"))),
            };
            let damaged = |error: opus::Error| SoundError::Damaged(error.to_string());
            let mut decoder = opus::Decoder::new(48000, layout).map_err(damaged)?;
            // The output gain of RFC 7845, 5.1.
            if let Some(&gain) = parameters.extra_data.as_ref().and_then(|head| head.get(16..)?.first_chunk()) {
                decoder.set_gain(i16::from_le_bytes(gain).into()).map_err(damaged)?;
            }
            Decoder::Opus { decoder, channels, pre_skip: track.delay.unwrap_or(0) as usize }
        } else {
            let made = symphonia::default::get_codecs().make_audio_decoder(parameters, &AudioDecoderOptions::default());
            Decoder::Symphonia(made.map_err(|error| match error {
                Error::Unsupported(_) => {
                    SoundError::Unsupported(format!("an unusual coding in {}", format.format_info().short_name))
                }
                error => SoundError::Damaged(error.to_string()),
            })?)
        };
        Ok(Self { id: track.id, decoder, promised: track.num_frames.unwrap_or(0) })
    }
}

impl Decoder {
    fn decode(&mut self, packet: &Packet, samples: &mut Vec<i16>) -> Result<Layout, String> {
        match self {
            Self::Symphonia(decoder) => {
                let block = decoder.decode(packet).map_err(|error| error.to_string())?;
                block.copy_to_vec_interleaved(samples);
                Ok((block.spec().rate(), block.spec().channels().count()))
            }
            Self::Opus { decoder, channels, pre_skip } => {
                samples.resize(MAX_FRAME * *channels, 0);
                let len = decoder.decode(&packet.data, samples, false).map_err(|error| error.to_string())?;
                let end = len.saturating_sub(packet.trim_end.get() as usize);
                let start = end.min(*pre_skip);
                *pre_skip -= start;
                samples.truncate(end * *channels);
                samples.drain(..start * *channels);
                Ok((48000, *channels))
            }
        }
    }
}
