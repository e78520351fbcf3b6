//! Which packets of a recording are for ffmpeg. A frame has only a payload type, and the notes have its name.

use std::collections::BTreeMap;
use std::io;

use tocsin_dsp::codec::Codec;

use super::Foreign;
use crate::merge::{Input, merge};
use crate::summary::Track;
use crate::{Frame, Note, PayloadName, Summary, TrackId};

#[derive(Default)]
pub(super) struct Names {
    /// The latest first.
    payloads: BTreeMap<TrackId, Vec<PayloadName>>,
    packets: BTreeMap<TrackId, u64>,
    sample_rate: Option<u32>,
}

fn is_candidate(frame: &Frame<'_>) -> bool {
    frame.format.codec == Codec::Other && !frame.encrypted && !frame.masked
}

impl Names {
    /// Reads the whole recording if it needs ffmpeg, since a name may come after its packets.
    pub(super) fn read(inputs: &[Input<'_>], summary: &Summary) -> io::Result<Self> {
        let mut names = Self::default();
        if !summary.tracks.iter().any(Track::needs_ffmpeg) {
            return Ok(names);
        }
        let mut counts: BTreeMap<_, u64> = BTreeMap::new();
        merge(inputs, summary.id.salt(), |merged| {
            if let Some(frame) = merged.record.frame(summary.id).filter(is_candidate) {
                *counts.entry((frame.track, frame.payload_type, frame.format.clock_rate)).or_default() += 1;
            } else if let Some(Note::Track { track, mut payloads, .. }) = merged.record.note() {
                let known = names.payloads.entry(track).or_default();
                known.retain(|old| payloads.iter().all(|new| new.payload_type != old.payload_type));
                payloads.append(known);
                *known = payloads;
            }
            Ok(())
        })?;
        for ((track, payload_type, clock_rate), count) in counts {
            if let Some(codec) = names.codec(track, payload_type, clock_rate, 0) {
                *names.packets.entry(track).or_default() += count;
                names.sample_rate = names.sample_rate.max(Some(codec.sample_rate()));
            }
        }
        Ok(names)
    }

    fn codec(&self, track: TrackId, payload_type: u8, clock_rate: u32, payload_len: usize) -> Option<Foreign> {
        let named = self.payloads.get(&track).map_or(&[][..], Vec::as_slice);
        Foreign::of(PayloadName::find(named, payload_type)?, clock_rate, payload_len)
    }

    pub(super) fn foreign(&self, frame: &Frame<'_>) -> Option<Foreign> {
        let frame = Some(frame).filter(|frame| is_candidate(frame))?;
        self.codec(frame.track, frame.payload_type, frame.format.clock_rate, frame.payload.len())
    }

    /// How many of a track's packets are for ffmpeg.
    pub(super) fn packets(&self, track: TrackId) -> u64 {
        self.packets.get(&track).copied().unwrap_or(0)
    }

    pub(super) fn sample_rate(&self) -> Option<u32> {
        self.sample_rate
    }
}
