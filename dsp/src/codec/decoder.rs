//! Payloads of one stream to mono samples at a chosen rate.
//!
//! G.711 at 8 kHz and mono L16 at its own rate come out exactly. Stereo is averaged. Payloads must be given in order.
//! After a loss G.722 takes up to 100 ms to find its level again.

use audio_codec::g722::G722Decoder;

use super::conceal::Concealer;
use super::g711::Law;
use super::{Codec, CodecError, Format, MAX_FRAME, Resampler, coding_rate};

/// The decoder of one stream.
pub struct Decoder {
    kind: Kind,
    /// Where the codec does not run at the output rate: the resampler, and room for a packet on its way there.
    conversion: Option<Box<(Resampler, Box<[i16]>)>>,
    concealer: Concealer,
}

enum Kind {
    G711(Law),
    G722(Box<G722Decoder>),
    L16 { stereo: bool },
    Opus(Box<Opus>),
}

struct Opus {
    decoder: opus::Decoder,
    /// Samples in 2.5 ms, the unit in which Opus conceals.
    unit: usize,
    /// The last unit concealed, of which the final `unused` samples were not asked for.
    spare: [i16; 120],
    unused: usize,
}

impl Decoder {
    /// A decoder of `format` that gives `output_rate` samples a second, 8000 to 48000.
    pub fn new(format: Format, output_rate: u32) -> Result<Self, CodecError> {
        let rate = coding_rate(format, output_rate)?;
        let kind = match format.codec {
            Codec::Pcma => Kind::G711(Law::A),
            Codec::Pcmu => Kind::G711(Law::Mu),
            Codec::G722 => Kind::G722(Box::default()),
            Codec::Opus => {
                let decoder = opus::Decoder::new(rate, opus::Channels::Mono).map_err(CodecError::from_opus)?;
                Kind::Opus(Box::new(Opus { decoder, unit: rate as usize / 400, spare: [0; 120], unused: 0 }))
            }
            _ => Kind::L16 { stereo: format.channels == 2 },
        };
        let conversion = if rate == output_rate {
            None
        } else {
            let longest = (MAX_FRAME * rate as usize).div_ceil(48000);
            Some(Box::new((Resampler::new(rate, output_rate)?, vec![0; longest].into())))
        };
        Ok(Self { kind, conversion, concealer: Concealer::new(output_rate) })
    }

    /// Decodes one payload to the start of `out`, and returns the number of samples; an empty payload has none.
    ///
    /// [`MAX_FRAME`] is room for any packet of up to 120 ms; a longer one may be refused. After an error the decoder
    /// goes on as if the packet had been lost.
    pub fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> Result<usize, CodecError> {
        if payload.is_empty() {
            return Ok(0);
        }
        let len = match self.conversion.as_deref_mut() {
            None => self.kind.decode(payload, out)?,
            Some((resampler, coded)) => {
                let len = self.kind.decode(payload, coded)?;
                CodecError::check_room(resampler.output_len(len), out.len())?;
                resampler.process(&coded[..len], out)
            }
        };
        if self.own_concealment().is_none() {
            self.concealer.hear(&mut out[..len]);
        }
        Ok(len)
    }

    /// Fills `out` with a stand-in for audio that did not arrive. It fades if the loss goes on.
    pub fn conceal(&mut self, out: &mut [i16]) {
        match self.own_concealment() {
            Some(opus) => opus.conceal(out),
            None => self.concealer.conceal(out),
        }
    }

    /// As [`conceal`](Self::conceal), for a loss that ends where the payload `next` begins. Opus may carry a coarse
    /// copy of the lost packet there. `next` must still be decoded afterwards.
    pub fn conceal_before(&mut self, next: &[u8], out: &mut [i16]) {
        let recovered = self.own_concealment().is_some_and(|opus| {
            out.len().is_multiple_of(opus.unit) && opus.decoder.decode(next, out, true).ok() == Some(out.len())
        });
        if !recovered {
            self.conceal(out);
        }
    }

    /// By how many samples resampling delays the output.
    pub fn delay(&self) -> usize {
        self.conversion.as_ref().map_or(0, |conversion| conversion.0.delay())
    }

    /// Forgets the stream so far, to decode another.
    pub fn reset(&mut self) {
        match &mut self.kind {
            Kind::G722(decoder) => **decoder = G722Decoder::new(),
            Kind::Opus(opus) => {
                // Resetting has no way to fail on a decoder that exists.
                let _ = opus.decoder.reset_state();
                opus.unused = 0;
            }
            Kind::G711(_) | Kind::L16 { .. } => {}
        }
        if let Some(conversion) = &mut self.conversion {
            conversion.0.reset();
        }
        self.concealer.reset();
    }

    fn own_concealment(&mut self) -> Option<&mut Opus> {
        match &mut self.kind {
            Kind::Opus(opus) if self.conversion.is_none() => Some(opus),
            _ => None,
        }
    }
}

impl Kind {
    fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> Result<usize, CodecError> {
        let len = match self {
            Self::G711(_) => payload.len(),
            Self::G722(_) => payload.len() * 2,
            Self::L16 { stereo } => {
                let width = if *stereo { 4 } else { 2 };
                if !payload.len().is_multiple_of(width) {
                    return Err(CodecError::Malformed("L16 that ends within a sample"));
                }
                payload.len() / width
            }
            Self::Opus(opus) => opus.decoder.get_nb_samples(payload).map_err(CodecError::from_opus)?,
        };
        CodecError::check_room(len, out.len())?;
        let out = &mut out[..len];
        match self {
            Self::G711(law) => law.decode(payload, out),
            Self::G722(decoder) => {
                decoder.decode_frame_into(payload, out).map_err(|_| CodecError::Malformed("G.722"))?;
            }
            Self::L16 { stereo: false } => {
                out.iter_mut().zip(payload.as_chunks().0).for_each(|(out, &bytes)| *out = i16::from_be_bytes(bytes));
            }
            Self::L16 { stereo: true } => {
                for (out, &[a, b, c, d]) in out.iter_mut().zip(payload.as_chunks().0) {
                    *out = i16::from_be_bytes([a, b]).midpoint(i16::from_be_bytes([c, d]));
                }
            }
            Self::Opus(opus) => {
                opus.unused = 0;
                return opus.decoder.decode(payload, out, false).map_err(CodecError::from_opus);
            }
        }
        Ok(len)
    }
}

impl Opus {
    fn conceal(&mut self, mut out: &mut [i16]) {
        while !out.is_empty() {
            let whole = out.len().min(48 * self.unit) / self.unit * self.unit;
            let len = if self.unused > 0 {
                let len = self.unused.min(out.len());
                out[..len].copy_from_slice(&self.spare[self.unit - self.unused..][..len]);
                self.unused -= len;
                len
            } else if whole > 0 {
                Self::make_up(&mut self.decoder, &mut out[..whole]);
                whole
            } else {
                Self::make_up(&mut self.decoder, &mut self.spare[..self.unit]);
                self.unused = self.unit;
                0
            };
            out = &mut out[len..];
        }
    }

    fn make_up(decoder: &mut opus::Decoder, out: &mut [i16]) {
        let len = decoder.decode(&[], out, false).unwrap_or(0);
        out[len..].fill(0);
    }
}
