//! Codecs that Tocsin stores but does not decode. For an export, ffmpeg does.
//!
//! A track's frames are gathered into a file in the codec's storage format and decoded in one go. The samples are then
//! dealt out to where the timeline put their packets, so loss and silence keep their length.

mod bits;
mod ffmpeg;
mod framing;
#[cfg(test)]
mod fuzz;

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek};
use std::path::Path;

pub(crate) use framing::Foreign;
use framing::Piece;
use ogg::{PacketWriteEndInfo, PacketWriter};

use super::canvas::Canvas;
use crate::timeline::SECOND;

/// ffmpeg is missing, or failed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Undecoded(String);

/// Frames that follow each other without a break.
struct Run {
    start: i64,
    duration: i64,
}

/// One track's frames in one codec.
pub(super) struct Reel {
    codec: Foreign,
    file: PacketWriter<'static, BufWriter<File>>,
    runs: Vec<Run>,
    duration: i64,
    /// Packets that are not what their codec's payload format says.
    pub(super) malformed: u64,
}

impl Reel {
    pub(super) fn new(codec: Foreign, folder: &Path) -> io::Result<Self> {
        let mut file = PacketWriter::new(BufWriter::new(tempfile::tempfile_in(folder)?));
        for header in codec.headers() {
            write(&mut file, codec, header, 0)?;
        }
        Ok(Self { codec, file, runs: Vec::new(), duration: 0, malformed: 0 })
    }

    pub(super) fn add(&mut self, mut start: i64, payload: &[u8]) -> io::Result<()> {
        let Some(pieces) = self.codec.split(payload) else {
            self.malformed += 1;
            return Ok(());
        };
        for Piece { frame, duration } in pieces {
            if let Some(frame) = frame {
                self.duration += duration;
                let samples = self.duration / (SECOND / 1000) * i64::from(self.codec.sample_rate() / 1000);
                write(&mut self.file, self.codec, frame, samples as u64)?;
                match self.runs.last_mut() {
                    Some(run) if run.start + run.duration == start => run.duration += duration,
                    _ => self.runs.push(Run { start, duration }),
                }
            }
            start += duration;
        }
        Ok(())
    }

    /// Decodes the frames onto the canvas.
    pub(super) fn draw(self, program: &Path, channel: usize, canvas: &mut Canvas) -> io::Result<()> {
        if self.runs.is_empty() {
            return Ok(());
        }
        let mut input = self.file.into_inner().into_inner()?;
        input.rewind()?;
        let output = ffmpeg::decode(program, self.codec, input, canvas.rate, canvas.folder())?;
        let (found, expected) = ((output.metadata()?.len() / 2) as i64, canvas.samples_in(self.duration));
        // With a frame left out, all after it would be in the wrong place.
        if found.abs_diff(expected) > u64::from(canvas.rate / 200) {
            let why = format!("ffmpeg gave {found} samples of {} for {expected}", self.codec.name());
            return Err(io::Error::other(Undecoded(format!("{why}; upgrade ffmpeg"))));
        }
        let (mut output, mut bytes, mut elapsed) = (BufReader::new(output), Vec::new(), 0);
        for run in &self.runs {
            let mut position = canvas.position(run.start);
            let mut left = canvas.samples_in(elapsed + run.duration) - canvas.samples_in(elapsed);
            elapsed += run.duration;
            while left > 0 {
                let count = left.min(1 << 14);
                bytes.clear();
                output.by_ref().take(2 * count as u64).read_to_end(&mut bytes)?;
                let samples: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect();
                canvas.add(channel, position, &samples)?;
                (position, left) = (position + count, left - count);
            }
        }
        Ok(())
    }
}

/// Speex is stored in Ogg, and the others frame after frame.
fn write(file: &mut PacketWriter<'_, BufWriter<File>>, codec: Foreign, bytes: Vec<u8>, samples: u64) -> io::Result<()> {
    match codec {
        Foreign::Speex { .. } => file.write_packet(bytes, 1, PacketWriteEndInfo::EndPage, samples),
        _ => io::Write::write_all(file.inner_mut(), &bytes),
    }
}
