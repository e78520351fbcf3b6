//! MP3 at a constant bit rate, through LAME.

use std::fs::File;
use std::io::{self, Write};
use std::num::NonZeroU32;
use std::os::unix::fs::FileExt;

use mp3lame_encoder::{Bitrate, BuildError, Builder, Encoder, FlushGap, InterleavedPcm, Mode, MonoPcm, Quality};

use super::Encode;

pub(super) struct Mp3 {
    file: File,
    encoder: Encoder,
    is_stereo: bool,
    bytes: Vec<u8>,
}

fn build(rate: u32, is_stereo: bool) -> Result<Encoder, BuildError> {
    // Every one of these gives a frame with room for the tag that holds the true length.
    let bitrate = match (rate, is_stereo) {
        (..=12000, false) => Bitrate::Kbps32,
        (..=12000, true) | (..=24000, false) => Bitrate::Kbps64,
        (..=24000, true) | (_, false) => Bitrate::Kbps96,
        (_, true) => Bitrate::Kbps160,
    };
    Builder::new()
        .ok_or(BuildError::NoMem)?
        .with_num_channels(1 + u8::from(is_stereo))?
        .with_sample_rate(rate)?
        .with_output_sample_rate(NonZeroU32::new(rate))?
        // Joint stereo would leak each party into the other's channel.
        .with_mode(if is_stereo { Mode::Stereo } else { Mode::Mono })?
        .with_brate(bitrate)?
        .with_quality(Quality::Good)?
        .build()
}

impl Mp3 {
    pub(super) fn new(file: File, rate: u32, channels: u16) -> io::Result<Self> {
        let is_stereo = channels == 2;
        Ok(Self { file, encoder: build(rate, is_stereo).map_err(io::Error::other)?, is_stereo, bytes: Vec::new() })
    }

    /// LAME takes a buffer without spare room for one without a limit, and writes past its end.
    fn make_room(&mut self, samples: usize) {
        self.bytes.clear();
        self.bytes.reserve(mp3lame_encoder::max_required_buffer_size(samples));
    }
}

impl Encode for Mp3 {
    fn write(&mut self, samples: &[i16]) -> io::Result<()> {
        self.make_room(samples.len());
        let encoded = if self.is_stereo {
            self.encoder.encode_to_vec(InterleavedPcm(samples), &mut self.bytes)
        } else {
            self.encoder.encode_to_vec(MonoPcm(samples), &mut self.bytes)
        };
        encoded.map_err(io::Error::other)?;
        self.file.write_all(&self.bytes)
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.make_room(0);
        self.encoder.flush_to_vec::<FlushGap>(&mut self.bytes).map_err(io::Error::other)?;
        self.file.write_all(&self.bytes)?;
        // The first frame was left empty for this tag, from which players learn the encoder's delay and padding.
        self.make_room(0);
        self.encoder.lame_tag_encode_to_vec(&mut self.bytes);
        self.file.write_all_at(&self.bytes, 0)
    }
}
