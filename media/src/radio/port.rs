//! One radio leg on its shard: its squelch, the frame that others hear of it, and what it is sent.

use tocsin_dsp::codec::Codec;
use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::mix::Limiter;

use super::receiver::Receiver;
use super::{FRAME, Pipe, RadioPlan, Squelch};
use crate::clock::MILLISECOND;
use crate::conference::Solo;
use crate::io::MAX_DATAGRAM;
use crate::rtp::packet::{Header, Packet};
use crate::rtp::reception::Order;
use crate::{Error, Event, LegId, Tap};

/// A signalled squelch closes this long after its last packet, if the release is lost.
const GIVEN_UP: u64 = 400 * MILLISECOND;
/// A transmitter stays keyed for so many ticks more, while the speaker's last word leaves the jitter buffer.
const RUN_OUT: u8 = 8;
/// A release is sent so many times.
const RELEASES: u8 = 3;
/// Audio this many packets before a release is a straggler, and no new transmission.
const STRAGGLERS: u16 = 50;
/// The mean magnitude of a sine at 0 dBm0.
const MILLIWATT: f32 = 14_530.0;

/// The level of `samples` in dBm0, as a squelch takes it: without any offset, which a dead line may have.
pub fn level_of(samples: impl ExactSizeIterator<Item = i16> + Clone) -> f32 {
    let count = samples.len().max(1) as i32;
    let offset = samples.clone().map(i32::from).sum::<i32>() / count;
    let magnitude = samples.map(|sample| (i32::from(sample) - offset).abs()).sum::<i32>() / count;
    20.0 * (magnitude.max(1) as f32 / MILLIWATT).log10()
}

pub(crate) struct Port {
    leg: Option<LegId>,
    squelch: Squelch,
    /// While it is open: when that was last renewed.
    open: Option<u64>,
    /// Whether control was last told that it is open, and whether it has opened since the last tick.
    is_told_open: bool,
    has_opened: bool,
    /// The source and the number of the newest packet, and of the last one before a release.
    newest: (u32, u16),
    released: Option<(u32, u16)>,
    solo: Solo,
    /// Ticks for which the jitter buffer still has some of a transmission.
    tail: u32,
    pub(crate) receiver: Option<Box<Receiver>>,
    pub(crate) mailbox: Option<Pipe>,
    pub(crate) hears: Vec<LegId>,
    is_keyed: bool,
    run_out: u8,
    pub(crate) is_off_record: bool,
    pub(crate) sent: Option<Tap>,
    /// The header under which the last frame that was sent is recorded.
    pub(crate) recorded: Header,
    pub(crate) limiter: Limiter,
    /// Whether it was sent the mix in the last tick.
    pub(crate) was_mixed: bool,
    /// Whether it was sent any since its pipe's bell was last due.
    pub(crate) has_news: bool,
    releases_due: u8,
}

impl Port {
    pub(crate) fn new(plan: &RadioPlan) -> Result<Box<Self>, Error> {
        Ok(Box::new(Self {
            leg: None,
            squelch: plan.squelch,
            open: None,
            is_told_open: false,
            has_opened: false,
            newest: (0, 0),
            released: None,
            solo: Solo::new()?,
            tail: 0,
            receiver: plan.system.as_ref().map(Receiver::new).transpose()?,
            mailbox: plan.mailbox.clone(),
            hears: Vec::new(),
            is_keyed: false,
            run_out: 0,
            is_off_record: false,
            sent: None,
            recorded: Header { ssrc: fastrand::u32(..), ..Header::default() },
            limiter: Limiter::new(),
            was_mixed: false,
            has_news: false,
            releases_due: 0,
        }))
    }

    pub(crate) fn apply(&mut self, leg: LegId, plan: &mut RadioPlan) {
        self.run_out = if self.is_keyed { RUN_OUT } else { self.run_out };
        if plan.is_keyed || !plan.hears.is_empty() || self.run_out == 0 {
            std::mem::swap(&mut self.hears, &mut plan.hears);
            self.run_out = 0;
        }
        (self.leg, self.is_keyed, self.sent) = (Some(leg), plan.is_keyed, plan.sent);
        self.is_off_record = plan.is_off_record;
    }

    /// Returns false for audio that cannot be decoded. That opens the squelch all the same, so that it is recorded.
    pub(crate) fn hear(
        &mut self,
        packet: &Packet<'_>,
        order: Order,
        is_recorded: bool,
        tell: &mut impl FnMut(Event),
    ) -> bool {
        let (Some(leg), Header { ssrc, sequence, .. }) = (self.leg, packet.header) else { return true };
        let law = match packet.format.codec {
            Codec::TelephoneEvent | Codec::ComfortNoise => return true,
            _ if packet.payload.is_empty() => return true,
            Codec::Pcma => Some(Law::A),
            Codec::Pcmu => Some(Law::Mu),
            _ => None,
        };
        if matches!(order, Order::First | Order::Newest { .. }) {
            self.newest = (ssrc, sequence);
        }
        let opens = match (self.squelch, law) {
            (Squelch::Voice(least, _), Some(law)) => level_of(packet.payload.iter().map(|it| law.expand(*it))) >= least,
            _ => self.released.is_none_or(|last| last.0 != ssrc || last.1.wrapping_sub(sequence) >= STRAGGLERS),
        };
        if opens {
            self.released = None;
            (self.open, self.has_opened) = (Some(packet.arrival), self.has_opened || self.open.is_none());
        }
        if let Some(receiver) = &mut self.receiver {
            if opens && !is_recorded {
                receiver.unrecorded_since.get_or_insert(packet.arrival);
            }
            receiver.hear(leg, packet, order, tell);
        }
        match law {
            _ if self.open.is_none() => {}
            Some(Law::A) => self.solo.receive(&packet.header, packet.payload, packet.arrival),
            Some(Law::Mu) => {
                let mut bytes = [0; MAX_DATAGRAM];
                bytes
                    .iter_mut()
                    .zip(packet.payload)
                    .for_each(|(to, from)| *to = Law::A.compress(Law::Mu.expand(*from)));
                self.solo.receive(&packet.header, &bytes[..packet.payload.len()], packet.arrival);
            }
            None => {}
        }
        law.is_some()
    }

    /// A repeat that the next transmission has overtaken does nothing.
    pub(crate) fn handle_release(&mut self, ssrc: u32, sequence: u16, now: u64, tell: &mut impl FnMut(Event)) {
        if self.newest.0 == ssrc && self.newest.1.wrapping_sub(sequence) as i16 <= 0 {
            self.released = Some((ssrc, sequence));
            self.close(now, tell);
        }
    }

    fn close(&mut self, now: u64, tell: &mut impl FnMut(Event)) {
        if let (Some(leg), Some(_)) = (self.leg, self.open.take()) {
            self.tail = self.solo.delay_ms() / 20 + 3;
            self.receiver.iter_mut().for_each(|receiver| receiver.finish(leg, now, tell));
        }
    }

    /// Moves on to the next frame.
    pub(crate) fn advance(&mut self, now: u64, tell: &mut impl FnMut(Event)) {
        let hang = if let Squelch::Voice(_, ms) = self.squelch { u64::from(ms) * MILLISECOND } else { GIVEN_UP };
        if self.open.is_some_and(|renewed| now >= renewed + hang) {
            self.close(now, tell);
        }
        // Once a tick, however fast a faulty station makes its carrier come and go.
        let is_on = std::mem::take(&mut self.has_opened) || self.open.is_some();
        if let Some(leg) = self.leg.filter(|_| is_on != self.is_told_open) {
            self.is_told_open = is_on;
            tell(Event::Carrier { leg, is_on });
        }
        self.solo.advance(now);
        self.tail = self.tail.saturating_sub(1);
        self.recorded.timestamp = self.recorded.timestamp.wrapping_add(FRAME as u32);
        if self.run_out == 1 {
            self.hears.clear();
        }
        self.run_out = self.run_out.saturating_sub(1);
    }

    /// What others hear of it in this tick.
    pub(crate) fn frame(&self) -> Option<&[i16]> {
        (self.open.is_some() || self.tail > 0).then(|| self.solo.frame())
    }

    pub(crate) fn is_keyed(&self) -> bool {
        self.is_keyed || self.run_out > 0
    }

    /// Whether to send a release in this tick.
    pub(crate) fn poll_release(&mut self, is_sending: bool) -> bool {
        let is_due = !is_sending && self.releases_due > 0 && self.mailbox.is_some();
        self.releases_due = if is_sending { RELEASES } else { self.releases_due.saturating_sub(1) };
        is_due
    }
}
