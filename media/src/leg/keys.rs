//! One press for each key, whether it came as tones, as telephone events, or as both.

use arrayvec::ArrayVec;
use tocsin_dsp::tones::Key;
use tocsin_recorder::KeySource;

use crate::clock::{self, MILLISECOND};
use crate::rtp::packet::Header;
use crate::rtp::telephone_event::TelephoneEvent;

/// How far apart the two forms of one press may lie.
const SKEW: u64 = 150 * MILLISECOND;
/// An event with no packet for this long has lost its end packets.
const EVENT_TIMEOUT: u64 = 300 * MILLISECOND;
/// After this long, an event with an old timestamp is a new press from a sender that replays a capture.
const REPLAY: u64 = 1000 * MILLISECOND;

/// A finished press.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Press {
    pub(crate) key: Key,
    pub(crate) at: u64,
    pub(crate) nanos: u64,
    pub(crate) level_dbm0: f32,
    pub(crate) source: KeySource,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Change {
    Down(Key),
    Up(Press),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Absent,
    Down,
    Up,
}

#[derive(Debug)]
struct Recent {
    press: Press,
    /// In-band, then RFC 4733.
    phases: [Phase; 2],
    ended_at: u64,
    told: bool,
}

#[derive(Clone, Copy, Debug)]
struct OpenEvent {
    identity: (u32, u32),
    latest: TelephoneEvent,
    /// Earlier segments of a press too long for the duration field (RFC 4733, 2.5.1.3).
    earlier_ticks: u32,
    clock_rate: u32,
    heard_at: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Keypad {
    recent: ArrayVec<Recent, 4>,
    open: Option<OpenEvent>,
    /// SSRC, timestamp and code of the latest finished events, and when each was last heard.
    finished: ArrayVec<((u32, u32, u8), u64), 4>,
}

fn lane(source: KeySource) -> usize {
    usize::from(source != KeySource::InBand)
}

impl Keypad {
    pub(crate) fn down(&mut self, source: KeySource, key: Key, at: u64, out: &mut impl FnMut(Change)) {
        let is_twin = |recent: &&mut Recent| {
            let overlaps = recent.phases.contains(&Phase::Down) || at <= recent.ended_at + SKEW;
            recent.press.key == key && recent.phases[lane(source)] == Phase::Absent && overlaps
        };
        if let Some(twin) = self.recent.iter_mut().find(is_twin) {
            twin.phases[lane(source)] = Phase::Down;
            return;
        }
        // Audio that comes in a burst must not put its keys out of order.
        let at = self.recent.last().map_or(at, |before| at.max(before.press.at + MILLISECOND));
        if self.recent.is_full()
            && let Recent { press, told: false, .. } = self.recent.remove(0)
        {
            out(Change::Up(press));
        }
        let mut phases = [Phase::Absent; 2];
        phases[lane(source)] = Phase::Down;
        let press = Press { key, at, nanos: 0, level_dbm0: 0.0, source };
        self.recent.push(Recent { press, phases, ended_at: at, told: false });
        out(Change::Down(key));
    }

    pub(crate) fn up(&mut self, source: KeySource, nanos: u64, level_dbm0: f32, out: &mut impl FnMut(Change)) {
        let Some(recent) = self.recent.iter_mut().rfind(|recent| recent.phases[lane(source)] == Phase::Down) else {
            return;
        };
        recent.phases[lane(source)] = Phase::Up;
        if nanos >= recent.press.nanos {
            (recent.press.nanos, recent.press.level_dbm0) = (nanos, level_dbm0);
        }
        recent.ended_at = recent.press.at + recent.press.nanos;
        if !recent.phases.contains(&Phase::Down) && !std::mem::replace(&mut recent.told, true) {
            out(Change::Up(recent.press));
        }
    }

    pub(crate) fn handle_event(
        &mut self,
        header: &Header,
        event: TelephoneEvent,
        clock_rate: u32,
        now: u64,
        out: &mut impl FnMut(Change),
    ) {
        let Some(key) = Key::from_event(event.code) else { return };
        let identity = (header.ssrc, header.timestamp);
        let seen = self.finished.iter_mut().find(|(old, _)| *old == (header.ssrc, header.timestamp, event.code));
        if let Some((_, heard_at)) = seen
            && now < *heard_at + REPLAY
        {
            return;
        }
        match self.open.as_mut().filter(|open| open.latest.code == event.code) {
            Some(open) if open.identity == identity => {
                if event.duration >= open.latest.duration {
                    open.latest = event;
                }
                open.heard_at = now;
            }
            Some(open) if !header.marker && open.goes_on_with(header, event) => {
                if event.duration < open.latest.duration {
                    open.earlier_ticks = open.earlier_ticks.saturating_add(open.latest.duration.into());
                }
                (open.identity, open.latest, open.heard_at) = (identity, event, now);
            }
            _ => {
                self.finish_event(out);
                let at = now.saturating_sub(clock::to_nanos(event.duration.into(), clock_rate));
                self.down(KeySource::Rfc4733, key, at, out);
                self.open = Some(OpenEvent { identity, latest: event, earlier_ticks: 0, clock_rate, heard_at: now });
            }
        }
        if event.end {
            self.finish_event(out);
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: u64, out: &mut impl FnMut(Change)) {
        if self.open.is_some_and(|open| now.saturating_sub(open.heard_at) >= EVENT_TIMEOUT) {
            self.finish_event(out);
        }
    }

    fn finish_event(&mut self, out: &mut impl FnMut(Change)) {
        let Some(open) = self.open.take() else { return };
        let identity = (open.identity.0, open.identity.1, open.latest.code);
        self.finished.retain(|(old, _)| *old != identity);
        if self.finished.is_full() {
            self.finished.remove(0);
        }
        self.finished.push((identity, open.heard_at));
        let nanos = clock::to_nanos(open.earlier_ticks.saturating_add(open.latest.duration.into()), open.clock_rate);
        self.up(KeySource::Rfc4733, nanos, -f32::from(open.latest.volume), out);
    }
}

impl OpenEvent {
    /// The next segment of a long press; or a sender that moves the timestamp on with each packet, as some do.
    fn goes_on_with(&self, header: &Header, event: TelephoneEvent) -> bool {
        let step = header.timestamp.wrapping_sub(self.identity.1);
        let grown = event.duration.checked_sub(self.latest.duration);
        let next_segment = self.latest.duration > 0xf000 && step <= 0x1_0000;
        header.ssrc == self.identity.0 && (next_segment || grown.is_some_and(|grown| step <= grown.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default)]
    struct Phone {
        keypad: Keypad,
        presses: Vec<(char, u64)>,
    }

    impl Phone {
        fn with(&mut self, act: impl FnOnce(&mut Keypad, &mut &mut dyn FnMut(Change))) {
            let mut note = |change| {
                if let Change::Up(press) = change {
                    self.presses.push((press.key.to_char(), press.nanos / MILLISECOND));
                }
            };
            act(&mut self.keypad, &mut (&mut note as &mut dyn FnMut(Change)));
        }

        /// A packet sent `ms` into an event that began at `start_ms`.
        fn event(&mut self, code: u8, start_ms: u32, ms: u32, end: bool) {
            let header = Header { timestamp: start_ms * 8, ..Header::default() };
            let event = TelephoneEvent { code, end, volume: 10, duration: (ms * 8) as u16 };
            let now = u64::from(start_ms + ms) * MILLISECOND;
            self.with(|keypad, out| keypad.handle_event(&header, event, 8000, now, out));
        }

        fn press(&mut self, code: u8, start_ms: u32, end_packets: usize) {
            (1..5).for_each(|n| self.event(code, start_ms, n * 20, false));
            (0..end_packets).for_each(|_| self.event(code, start_ms, 100, true));
        }

        fn tone(&mut self, key: char, start_ms: u64) {
            self.with(|keypad, out| {
                keypad.down(KeySource::InBand, Key::from_char(key).unwrap(), start_ms * MILLISECOND, out);
                keypad.up(KeySource::InBand, 90 * MILLISECOND, -7.0, out);
            });
        }
    }

    #[test]
    fn end_packets_thrice_or_lost_give_one_key_each() {
        let mut phone = Phone::default();
        phone.press(1, 1000, 3);
        phone.press(1, 1200, 0);
        phone.press(1, 1400, 0);
        phone.event(1, 1000, 100, true);
        phone.with(|keypad, out| keypad.handle_timeout(2000 * MILLISECOND, out));
        assert_eq!(phone.presses, [('1', 100), ('1', 80), ('1', 80)]);
    }

    #[test]
    fn a_press_longer_than_the_duration_field_is_one_key() {
        let mut phone = Phone::default();
        (1..=409).for_each(|n| phone.event(5, 1000, n * 20, false));
        (1..=50).for_each(|n| phone.event(5, 9180, n * 20, n == 50));
        assert_eq!(phone.presses, [('5', 9180)]);
    }

    #[test]
    fn the_same_key_in_band_too_is_one_key_whichever_comes_first() {
        let mut phone = Phone::default();
        phone.press(7, 1000, 3);
        phone.tone('7', 1030);
        phone.tone('7', 1200);
        phone.press(7, 1220, 3);
        phone.tone('7', 3000);
        assert_eq!(phone.presses, [('7', 100), ('7', 90), ('7', 90)]);
    }

    #[test]
    fn tones_that_lag_a_whole_key_behind_their_events_still_pair_up() {
        let mut phone = Phone::default();
        phone.press(1, 1000, 3);
        phone.press(2, 1150, 3);
        phone.tone('1', 1160);
        phone.tone('2', 1310);
        assert_eq!(phone.presses, [('1', 100), ('2', 100)]);
    }
}
