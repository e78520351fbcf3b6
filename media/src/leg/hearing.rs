//! Feeds a leg's audio to the shard's tone detectors.

use std::ops::Range;

use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::codec::{Codec, Decoder, Format};
use tocsin_dsp::tones::{Bank, ChannelId};

use crate::clock::{self, MILLISECOND};
use crate::rtp::packet::Packet;
use crate::rtp::reception::Order;

/// The detectors' sample rate.
pub(crate) const RATE: u32 = 8000;
/// With no audio for this long, whatever was sounding is over.
const PAUSE: u64 = 200 * MILLISECOND;
/// A hole in the timestamps is filled with silence up to this length, which is enough to part two keys or calls.
const LONGEST_FILL: u32 = 800;
static SILENCE: [i16; LONGEST_FILL as usize] = [0; LONGEST_FILL as usize];

#[derive(Default)]
#[repr(C)]
pub(crate) struct Hearing {
    /// When audio last came; zero once the detectors have been told of a pause.
    fed_at: u64,
    /// Samples fed since the channel was opened.
    position: u64,
    next_timestamp: u32,
    pub(crate) channel: Option<ChannelId>,
    /// DTMF and five-tone, as the channel was opened.
    pub(crate) listens_for: (bool, bool),
    /// For the formats other than G.711.
    pub(crate) decoders: Vec<(Format, Decoder)>,
}

impl Hearing {
    /// Whether anything was fed.
    pub(crate) fn feed(&mut self, bank: &mut Bank, packet: &Packet<'_>, order: Order, pcm: &mut [i16]) -> bool {
        let (Some(channel), Order::First | Order::Newest { .. }) = (self.channel, order) else { return false };
        let format = packet.format;
        let Some(ticks) = format.ticks_in(packet.payload) else { return false };
        // Time that passed with no packet missing was silence that the sender left out. A lost packet is skipped
        // instead, so that it does not cut a key in two.
        let hole = packet.header.timestamp.wrapping_sub(self.next_timestamp) as i32;
        if hole > 0 && self.fed_at != 0 && order == (Order::Newest { missing: 0 }) {
            let samples = clock::to_ticks(clock::to_nanos(hole as u32, format.clock_rate), RATE);
            bank.feed(channel, &SILENCE[..samples.min(LONGEST_FILL) as usize]);
        }
        (self.fed_at, self.next_timestamp) = (packet.arrival, packet.header.timestamp.wrapping_add(ticks));
        match format.codec {
            Codec::Pcma => bank.feed_g711(channel, Law::A, packet.payload),
            Codec::Pcmu => bank.feed_g711(channel, Law::Mu, packet.payload),
            _ => {
                let decoder = self.decoders.iter_mut().find(|(known, _)| *known == format);
                let Some(Ok(len)) = decoder.map(|(_, decoder)| decoder.decode(packet.payload, pcm)) else {
                    return false;
                };
                bank.feed(channel, &pcm[..len]);
            }
        }
        self.position = bank.position(channel);
        true
    }

    pub(crate) fn reopen(&mut self, channel: Option<ChannelId>, listens_for: (bool, bool)) {
        (self.channel, self.listens_for, self.position, self.fed_at) = (channel, listens_for, 0, 0);
    }

    /// The samples that `packet`, which was just fed, took up in the channel.
    pub(crate) fn span_of(&self, packet: &Packet<'_>) -> Range<u64> {
        let ticks = packet.format.ticks_in(packet.payload).unwrap_or(0);
        let end = self.position;
        end.saturating_sub(u64::from(ticks) * u64::from(RATE) / u64::from(packet.format.clock_rate))..end
    }

    pub(crate) fn position(&self) -> u64 {
        self.position
    }

    /// When the channel's sample `at` arrived.
    pub(crate) fn time_of(&self, at: u64, now: u64) -> u64 {
        let latest = if self.fed_at == 0 { now } else { self.fed_at };
        latest.saturating_sub(self.position.saturating_sub(at) * (clock::SECOND / u64::from(RATE)))
    }

    pub(crate) fn has_paused(&self, now: u64) -> bool {
        self.fed_at != 0 && now.saturating_sub(self.fed_at) >= PAUSE
    }

    pub(crate) fn mark_paused(&mut self) {
        self.fed_at = 0;
    }
}
