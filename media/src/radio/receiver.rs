//! What only a station has: an ear for its own five-tone system, and the packets that no recording has taken yet.

use tocsin_dsp::codec::Format;
use tocsin_dsp::tones::{Bank, Heard, Listen, ToneError, ToneSystem};

use crate::clock::{MILLISECOND, SECOND};
use crate::io::MAX_DATAGRAM;
use crate::leg::hearing::{Hearing, RATE};
use crate::packet_queue::PacketQueue;
use crate::rtp::packet::{Header, Packet};
use crate::rtp::reception::Order;
use crate::{Event, LegId};

/// How long after its last tone a call is reported. A template must match it whole, which makes so short a wait safe.
const PATIENCE_MS: u32 = 90;
/// Five seconds, which is how long control may take to open a recording.
const KEPT: (usize, usize) = (256, 40_000);
/// What is recorded from before the squelch opened: a word starts softly.
const LEAD: u64 = 300 * MILLISECOND;

pub(crate) struct Receiver {
    bank: Bank,
    hearing: Hearing,
    kept: PacketQueue<(Header, Format, u64)>,
    /// When the squelch first opened with no recording to take the audio.
    pub(super) unrecorded_since: Option<u64>,
}

fn call_in(heard: Heard, leg: LegId, hearing: &Hearing, now: u64) -> Option<Event> {
    let Heard::Call { code, at, samples, level_dbm0, .. } = heard else { return None };
    Some(Event::RadioCall { leg, code, at: hearing.time_of(at, now), duration_ms: samples / (RATE / 1000), level_dbm0 })
}

impl Receiver {
    pub(super) fn new(system: &ToneSystem) -> Result<Box<Self>, ToneError> {
        let (mut bank, mut hearing) = (Bank::new(std::slice::from_ref(system))?, Hearing::default());
        bank.hurry(PATIENCE_MS);
        hearing.reopen(Some(bank.open(Listen::new(false, true))), (false, true));
        Ok(Box::new(Self { bank, hearing, kept: PacketQueue::new(KEPT.0, KEPT.1), unrecorded_since: None }))
    }

    pub(super) fn hear(&mut self, leg: LegId, packet: &Packet<'_>, order: Order, tell: &mut impl FnMut(Event)) {
        let Self { bank, hearing, .. } = self;
        if hearing.feed(bank, packet, order, &mut []) {
            bank.process(|_, heard| call_in(heard, leg, hearing, packet.arrival).into_iter().for_each(&mut *tell));
        }
    }

    /// The carrier has dropped, so a call that was sounding is over.
    pub(super) fn finish(&mut self, leg: LegId, now: u64, tell: &mut impl FnMut(Event)) {
        let Self { bank, hearing, .. } = self;
        if let Some(channel) = hearing.channel {
            bank.flush(channel, |heard| call_in(heard, leg, hearing, now).into_iter().for_each(&mut *tell));
        }
        hearing.mark_paused();
    }

    pub(crate) fn keep(&mut self, packet: &Packet<'_>) {
        self.kept.push((packet.header, packet.format, packet.arrival), packet.payload);
    }

    /// Gives `record` what was kept of a transmission, and forgets the rest.
    pub(crate) fn hand_over(&mut self, now: u64, mut record: impl FnMut(&Packet<'_>)) {
        let since = self.unrecorded_since.take().map_or(u64::MAX, |since| since.max(now - 10 * SECOND) - LEAD);
        let mut buffer = [0; MAX_DATAGRAM];
        while let Some(((header, format, arrival), payload)) = self.kept.pop(&mut buffer) {
            if arrival >= since {
                record(&Packet { bytes: payload, header, payload, format, arrival });
            }
        }
    }
}
