//! Mono samples at a chosen rate to the payloads of one stream.
//!
//! Opus is tuned for speech: mono, 16 kbit/s from 8 kHz input up to 32 kbit/s from 24 kHz and more, with in-band error
//! correction. Stereo L16 carries the same sample in both channels.

use audio_codec::Encoder as _;
use audio_codec::g722::G722Encoder;

use super::g711::Law;
use super::{Codec, CodecError, Format, MAX_FRAME, Resampler, coding_rate};

/// Of 0 to 10.
const OPUS_COMPLEXITY: i32 = 5;
/// The loss, in percent, for which Opus spends bits on error correction.
const OPUS_EXPECTED_LOSS: i32 = 10;
/// Keeps the longest Opus packet within any path's MTU.
const OPUS_MAX_PAYLOAD: usize = 1000;

/// The encoder of one stream.
pub struct Encoder {
    kind: Kind,
    input_rate: u32,
    coding_rate: u32,
    /// Where the codec does not run at the input rate: the resampler, and room for a packet on its way from there.
    conversion: Option<Box<(Resampler, Box<[i16]>)>>,
}

enum Kind {
    G711(Law),
    G722(Box<G722Encoder>),
    L16 { channels: usize },
    Opus(opus::Encoder),
}

impl Encoder {
    /// An encoder to `format` that takes `input_rate` samples a second, 8000 to 48000.
    pub fn new(format: Format, input_rate: u32) -> Result<Self, CodecError> {
        let coding_rate = coding_rate(format, input_rate)?;
        let kind = match format.codec {
            Codec::Pcma => Kind::G711(Law::A),
            Codec::Pcmu => Kind::G711(Law::Mu),
            Codec::G722 => Kind::G722(Box::default()),
            Codec::Opus => Kind::Opus(speech_opus(coding_rate).map_err(CodecError::from_opus)?),
            _ => Kind::L16 { channels: format.channels.into() },
        };
        let conversion = if coding_rate == input_rate {
            None
        } else {
            let longest = (MAX_FRAME * coding_rate as usize).div_ceil(48000);
            Some(Box::new((Resampler::new(input_rate, coding_rate)?, vec![0; longest].into())))
        };
        Ok(Self { kind, input_rate, coding_rate, conversion })
    }

    /// Encodes `samples` as one payload at the start of `out`, and returns its length.
    ///
    /// Opus takes 2.5, 5, 10, 20, 40 or 60 ms; G.722 an even number of its own samples; the others any length up
    /// to 120 ms.
    pub fn encode(&mut self, samples: &[i16], out: &mut [u8]) -> Result<usize, CodecError> {
        let Some((resampler, converted)) = self.conversion.as_deref_mut() else {
            return self.kind.encode(samples, self.coding_rate, out);
        };
        if resampler.output_len(samples.len()) > converted.len() {
            return Err(CodecError::FrameLength(samples.len()));
        }
        let len = resampler.process(samples, converted);
        self.kind.encode(&converted[..len], self.coding_rate, out)
    }

    /// The packet time to use where `ptime_ms` is asked for: the same, but that Opus has no frame of 30 ms and sends 20.
    pub fn packet_time(format: Format, ptime_ms: u32) -> Result<u32, CodecError> {
        match ptime_ms {
            30 if format.codec == Codec::Opus => Ok(20),
            10 | 20 | 30 | 40 | 60 => Ok(ptime_ms),
            _ => Err(CodecError::PacketTime(ptime_ms)),
        }
    }

    /// The most bytes that a payload of `samples` samples takes.
    pub fn max_payload(&self, samples: usize) -> usize {
        let coded = (samples as u64 * u64::from(self.coding_rate)).div_ceil(self.input_rate.into()) as usize;
        match self.kind {
            Kind::G711(_) => coded,
            Kind::G722(_) => coded.div_ceil(2),
            Kind::L16 { channels } => coded * 2 * channels,
            Kind::Opus(_) => OPUS_MAX_PAYLOAD,
        }
    }

    /// Whether a payload depends on the samples of earlier ones.
    pub fn has_memory(&self) -> bool {
        self.conversion.is_some() || matches!(self.kind, Kind::G722(_) | Kind::Opus(_))
    }

    /// Forgets the stream so far, to encode another.
    pub fn reset(&mut self) {
        match &mut self.kind {
            Kind::G722(encoder) => **encoder = G722Encoder::new(),
            // Resetting has no way to fail on an encoder that exists.
            Kind::Opus(encoder) => drop(encoder.reset_state()),
            Kind::G711(_) | Kind::L16 { .. } => {}
        }
        if let Some(conversion) = &mut self.conversion {
            conversion.0.reset();
        }
    }
}

impl Kind {
    fn encode(&mut self, samples: &[i16], rate: u32, out: &mut [u8]) -> Result<usize, CodecError> {
        match self {
            Self::G711(law) => {
                CodecError::check_room(samples.len(), out.len())?;
                law.encode(samples, out);
                Ok(samples.len())
            }
            Self::G722(_) if !samples.len().is_multiple_of(2) => Err(CodecError::FrameLength(samples.len())),
            Self::G722(encoder) => {
                let room = out.len();
                encoder.encode_into(samples, out).map_err(|_| CodecError::NoRoom { needed: samples.len() / 2, room })
            }
            Self::L16 { channels } => {
                let len = samples.len() * 2 * *channels;
                CodecError::check_room(len, out.len())?;
                for (slots, sample) in out.as_chunks_mut().0.chunks_exact_mut(*channels).zip(samples) {
                    slots.fill(sample.to_be_bytes());
                }
                Ok(len)
            }
            Self::Opus(encoder) => {
                let room = out.len().min(OPUS_MAX_PAYLOAD);
                let unit = rate as usize / 400;
                match (samples.len() / unit, samples.len() % unit) {
                    (1 | 2 | 4 | 8 | 16 | 24, 0) => {
                        encoder.encode(samples, &mut out[..room]).map_err(CodecError::from_opus)
                    }
                    _ => Err(CodecError::FrameLength(samples.len())),
                }
            }
        }
    }
}

fn speech_opus(rate: u32) -> opus::Result<opus::Encoder> {
    let mut encoder = opus::Encoder::new(rate, opus::Channels::Mono, opus::Application::Voip)?;
    encoder.set_bitrate(opus::Bitrate::Bits(8000 + rate.min(24000) as i32))?;
    encoder.set_complexity(OPUS_COMPLEXITY)?;
    encoder.set_inband_fec(true)?;
    encoder.set_packet_loss_perc(OPUS_EXPECTED_LOSS)?;
    Ok(encoder)
}
