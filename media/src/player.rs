//! Plays sounds, pauses and key presses, frame by frame. The sounds were decoded before they came to the shard.

use std::sync::Arc;

use tocsin_dsp::codec::{Encoder, Format};
use tocsin_dsp::tones::{Key, generate};
use tocsin_recorder::FrameSink;

use crate::rtp::packet::Header;
use crate::rtp::telephone_event::TelephoneEvent;
use crate::{Tap, clock};

/// Names one playback.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PlaybackId(pub(crate) u64);

/// One step of a playback.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Item {
    /// Mono samples at the playback's rate.
    Sound(Arc<[i16]>),
    /// Silence, in milliseconds.
    Pause(u32),
    /// A key, its length in milliseconds and its level in dBm0: as telephone events where the listener takes them,
    /// else as tones.
    Key(Key, u32, f32),
}

/// What to play.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Playback {
    /// The sample rate of its sounds: take it from [`crate::Plane::playing_rate`].
    pub rate: u32,
    /// Played in order.
    pub items: Vec<Item>,
    /// How often the whole is played.
    pub times: u32,
    /// Send keys as tones even to a listener that takes telephone events.
    pub keys_in_band: bool,
    /// The track that records what was played.
    pub tap: Option<Tap>,
}

impl Playback {
    /// Plays `items` once, unrecorded.
    pub fn new(rate: u32, items: Vec<Item>) -> Self {
        Self { rate, items, times: 1, keys_in_band: false, tap: None }
    }

    /// How long one pass lasts.
    pub fn duration_ms(&self) -> u64 {
        self.items.iter().map(|item| self.samples_in(item) as u64).sum::<u64>() * 1000 / u64::from(self.rate)
    }

    fn samples_in(&self, item: &Item) -> usize {
        match item {
            Item::Sound(samples) => samples.len(),
            Item::Pause(ms) | Item::Key(_, ms, _) => (u64::from(*ms) * u64::from(self.rate) / 1000) as usize,
        }
    }

    pub(crate) fn turn_keys_into_tones(&mut self) {
        for item in &mut self.items {
            if let Item::Key(key, ms, level_dbm0) = *item {
                *item = Item::Sound(generate::keys(&[key], ms, 0, level_dbm0, self.rate).into());
            }
        }
    }
}

/// What the next frame holds.
#[derive(Debug, PartialEq)]
pub(crate) enum Step {
    /// The samples are in the caller's buffer.
    Sound,
    /// `first` marks the start of a press. The duration is still to be filled in from `elapsed_ms`.
    Key { event: TelephoneEvent, elapsed_ms: u32, first: bool },
}

pub(crate) struct Player {
    pub(crate) id: PlaybackId,
    /// `None` for a listener whose codec Tocsin lacks, which can still be sent key presses.
    pub(crate) encoder: Option<Encoder>,
    playback: Playback,
    item: usize,
    offset: usize,
    /// Milliseconds played, and milliseconds that should have been.
    played_ms: u64,
    due_ms: u64,
    /// The header of the last recorded frame.
    recorded: Header,
}

impl Player {
    pub(crate) fn new(id: PlaybackId, mut playback: Playback, encoder: Option<Encoder>) -> Box<Self> {
        let items = std::mem::take(&mut playback.items);
        playback.items = items.into_iter().filter(|item| playback.samples_in(item) > 0).collect();
        let recorded = Header { ssrc: fastrand::u32(..), ..Header::default() };
        Box::new(Self { id, encoder, playback, item: 0, offset: 0, played_ms: 0, due_ms: 0, recorded })
    }

    pub(crate) fn rate(&self) -> u32 {
        self.playback.rate
    }

    pub(crate) fn is_over(&self) -> bool {
        self.playback.times == 0 || self.playback.items.is_empty()
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.due_ms > 0
    }

    /// One tick has passed.
    pub(crate) fn handle_tick(&mut self) {
        self.due_ms += clock::TICK / clock::MILLISECOND;
    }

    /// The next frame of `pcm.len()` samples and `frame_ms`, if it is due, with the time of its start in milliseconds.
    pub(crate) fn poll(&mut self, pcm: &mut [i16], frame_ms: u32) -> Option<(Step, u64)> {
        if self.is_over() || self.played_ms >= self.due_ms {
            return None;
        }
        let start_ms = self.played_ms;
        self.played_ms += u64::from(frame_ms);
        if let Item::Key(key, _, level_dbm0) = self.playback.items[self.item] {
            let first = self.offset == 0;
            let elapsed = self.offset + self.take(pcm.len());
            let elapsed_ms = (elapsed as u64 * 1000).div_ceil(self.playback.rate.into()) as u32;
            let event =
                TelephoneEvent { code: key.event(), end: self.offset == 0, volume: -level_dbm0 as u8, duration: 0 };
            return Some((Step::Key { event, elapsed_ms, first }, start_ms));
        }
        pcm.fill(0);
        let mut filled = 0;
        while filled < pcm.len() && !self.is_over() {
            let room = &mut pcm[filled..];
            match &self.playback.items[self.item] {
                Item::Sound(samples) => room.iter_mut().zip(&samples[self.offset..]).for_each(|(to, from)| *to = *from),
                Item::Pause(_) => {}
                Item::Key(..) => break,
            }
            filled += self.take(room.len());
        }
        Some((Step::Sound, start_ms))
    }

    /// Moves on by up to `wanted` samples within the current item, and returns how many.
    fn take(&mut self, wanted: usize) -> usize {
        let left = self.playback.samples_in(&self.playback.items[self.item]) - self.offset;
        if wanted < left {
            self.offset += wanted;
            return wanted;
        }
        (self.item, self.offset) = ((self.item + 1) % self.playback.items.len(), 0);
        self.playback.times -= u32::from(self.item == 0);
        left
    }

    pub(crate) fn record(&mut self, sink: &mut FrameSink, start_ms: u64, format: Format, payload: &[u8], now: u64) {
        let Some(tap) = &self.playback.tap else { return };
        self.recorded.sequence = self.recorded.sequence.wrapping_add(1);
        self.recorded.timestamp = clock::to_ticks(start_ms * clock::MILLISECOND, format.clock_rate);
        sink.push(&self.recorded.frame(tap, now, format, payload));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(playback: Playback, frame_ms: u32) -> Vec<(Step, Vec<i16>)> {
        let mut player = Player::new(PlaybackId(0), playback, None);
        let (mut frames, mut pcm) = (Vec::new(), vec![0; frame_ms as usize * 8]);
        while !player.is_over() {
            player.handle_tick();
            while let Some((step, _)) = player.poll(&mut pcm, frame_ms) {
                frames.push((step, pcm.clone()));
            }
        }
        frames
    }

    #[test]
    fn sounds_and_pauses_follow_one_another_without_a_seam_and_repeat() {
        let items = vec![Item::Sound(vec![5; 100].into()), Item::Sound(vec![].into()), Item::Pause(10)];
        let played: Vec<i16> = frames(Playback { times: 2, ..Playback::new(8000, items) }, 30)
            .into_iter()
            .flat_map(|frame| frame.1)
            .collect();
        assert_eq!(played, [vec![5; 100], vec![0; 80], vec![5; 100], vec![0; 200]].concat());
    }

    #[test]
    fn a_key_grows_frame_by_frame_and_ends() {
        let key = Item::Key(Key::from_char('#').unwrap(), 50, -10.0);
        let steps: Vec<_> = frames(Playback::new(8000, vec![key]), 20).into_iter().map(|frame| frame.0).collect();
        let step = |elapsed_ms, first, end| Step::Key {
            event: TelephoneEvent { code: 11, end, volume: 10, duration: 0 },
            elapsed_ms,
            first,
        };
        assert_eq!(steps, [step(20, true, false), step(40, false, false), step(50, false, true)]);
    }
}
