//! What a leg sends: packets relayed to it, its conference's mix, or what is played to it.

use std::collections::VecDeque;
use std::net::SocketAddr;

use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::codec::{Codec, Format};
use tocsin_recorder::FrameSink;

use super::Setup;
use crate::counters::Count;
use crate::e1::timeslot::Tenancy;
use crate::io::{MAX_DATAGRAM, Port, Token};
use crate::player::{Player, Step};
use crate::radio::Pipe;
use crate::rtp::outgoing::{Origin, Outgoing};
use crate::rtp::packet::{HEADER_LEN, Header, Packet};
use crate::rtp::report::Sent;
use crate::rtp::telephone_event::TelephoneEvent;
use crate::shard::Wire;
use crate::srtp::Outbound;
use crate::transcode::Transcoder;
use crate::{LegId, MasterKey, Payload, clock};

/// The longest packet that is made or transcoded, in samples: 60 ms at 48 kHz.
const MAX_SAMPLES: usize = 2880;

/// Numbers packets and puts them on the wire.
#[repr(C)]
struct Transmitter {
    stream: Outgoing,
    srtp: Option<Box<Outbound>>,
    leg: LegId,
    packets: u32,
    octets: u32,
    muted: bool,
    to: Option<SocketAddr>,
    timeslot: Option<Box<Tenancy>>,
    pipe: Option<Box<Pipe>>,
}

impl Transmitter {
    /// Sends `header`, then `rest`. `first_byte` says whether that starts with a CSRC list or an extension.
    fn send(&mut self, wire: &mut Wire, first_byte: u8, header: Header, rest: &[u8]) {
        let Some(to) = self.to.filter(|_| !self.muted) else { return self.send_within(wire, header, rest) };
        let mut len = HEADER_LEN + rest.len();
        if len > MAX_DATAGRAM {
            return wire.counters[Count::SendErrors].add(1);
        }
        wire.scratch[0] = first_byte;
        header.write(&mut wire.scratch[..]);
        wire.scratch[HEADER_LEN..len].copy_from_slice(rest);
        if let Some(srtp) = &mut self.srtp {
            match srtp.protect_rtp(&mut wire.scratch[..], len) {
                Ok(protected) => len = protected,
                Err(_) => return wire.counters[Count::SendErrors].add(1),
            }
        }
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(rest.len() as u32);
        wire.send_scratch(Token::new(self.leg, Port::Rtp), to, len);
    }

    /// To a timeslot or a pipe.
    fn send_within(&self, wire: &Wire, header: Header, payload: &[u8]) {
        if let Some(pipe) = self.pipe.as_ref().filter(|_| !self.muted) {
            let mut fixed = [0x80; HEADER_LEN];
            header.write(&mut fixed);
            wire.counters[Count::SendErrors].add((!pipe.send(&[&fixed, payload])).into());
        }
        if self.timeslot.as_ref().is_some_and(|timeslot| !self.muted && !timeslot.play(&header, payload)) {
            wire.counters[Count::SendErrors].add(1);
        }
    }

    fn make(&mut self, wire: &mut Wire, origin: Origin, time: u32, voice: Payload, marker: bool, payload: &[u8]) {
        let header = self.stream.make(origin, time, voice.number, voice.format.clock_rate, wire.now);
        self.send(wire, 0x80, Header { marker: header.marker || marker, ..header }, payload);
    }
}

#[repr(C)]
pub(crate) struct Egress {
    transcoder: Option<Box<Transcoder>>,
    /// The first is playing, and takes the place of all other audio.
    pub(crate) players: VecDeque<Box<Player>>,
    transmitter: Transmitter,
    voice: Option<Payload>,
    events: Option<Payload>,
    packet_ms: u32,
    is_mixed: bool,
    mixed_ticks: u32,
    /// The timestamp of the key press being sent: as it came, and as it leaves.
    press: (Option<u32>, u32),
    key: Option<MasterKey>,
    /// Tocsin has one key towards a party for each suite.
    former_keys: Vec<(MasterKey, Box<Outbound>)>,
}

impl Egress {
    /// How far the fields that every packet touches reach.
    pub(crate) const HOT_BYTES: usize = std::mem::offset_of!(Self, press);

    pub(super) fn new(leg: LegId, timeslot: Option<Tenancy>, pipe: Option<Pipe>) -> Self {
        let (stream, timeslot) = (Outgoing::new(), timeslot.map(Box::new));
        Self {
            transcoder: None,
            players: VecDeque::new(),
            transmitter: Transmitter {
                stream,
                srtp: None,
                leg,
                packets: 0,
                octets: 0,
                muted: false,
                to: None,
                timeslot,
                pipe: pipe.map(Box::new),
            },
            voice: None,
            events: None,
            packet_ms: 20,
            is_mixed: false,
            mixed_ticks: 0,
            press: (None, 0),
            key: None,
            former_keys: Vec::new(),
        }
    }

    pub(super) fn apply(&mut self, setup: &mut Setup) {
        let plan = &setup.plan;
        (self.voice, self.events, self.packet_ms) = (plan.voice(), plan.events(), plan.packet_ms());
        (self.is_mixed, self.transmitter.muted) = (plan.seat.is_some(), plan.send_nothing);
        if let Some(fresh) = setup.srtp_out.take() {
            // A key that comes back goes on counting where it stopped, or its key stream would be used twice.
            let known = self.former_keys.iter().position(|(key, _)| Some(key) == plan.key_out.as_ref());
            let next = known.map(|known| self.former_keys.swap_remove(known).1).or(fresh);
            let former = std::mem::replace(&mut self.key, plan.key_out.clone());
            self.former_keys.extend(former.zip(std::mem::replace(&mut self.transmitter.srtp, next)));
        }
        if let Some(transcoder) = setup.transcoder.take() {
            self.transcoder = transcoder;
            self.transmitter.stream.restart();
        }
    }

    /// The stream that it sends, and what encrypts it.
    pub(crate) fn stream(&mut self) -> (&mut Outgoing, Option<&Outbound>) {
        (&mut self.transmitter.stream, self.transmitter.srtp.as_deref())
    }

    pub(super) fn aim(&mut self, to: Option<SocketAddr>) {
        self.transmitter.to = to;
    }

    /// Whether the stream that the peer gets is Tocsin's own, so that RTCP is not relayed to or from it.
    pub(crate) fn ends_stream(&self) -> bool {
        self.is_mixed || self.transcoder.is_some()
    }

    /// Sends on another leg's packet, or silence in its place.
    pub(crate) fn relay(&mut self, wire: &mut Wire, packet: &Packet<'_>, silenced: bool) {
        if !self.players.is_empty() {
            return self.skip();
        } else if self.transcoder.is_some() {
            return self.convert(wire, packet, silenced);
        } else if self.transmitter.timeslot.is_some() && packet.format != Format::PCMA {
            // Anything but A-law would be played as noise.
            wire.counters[Count::Undecodable].add(packet.format.codec.is_audio().into());
            return self.skip();
        }
        let mut buffer;
        let (first_byte, rest) = if silenced {
            buffer = [0; MAX_DATAGRAM];
            let Some(silence) = silence_like(packet, &mut buffer) else { return self.skip() };
            (0x80, silence)
        } else if self.transmitter.timeslot.is_some() {
            (0x80, packet.payload)
        } else {
            (packet.bytes[0], &packet.bytes[HEADER_LEN..])
        };
        if let Some(header) = self.transmitter.stream.relay(packet.header, !packet.is_key_press(), wire.now) {
            self.transmitter.send(wire, first_byte, header, rest);
        }
    }

    /// Another leg's packet was kept back from this one.
    pub(crate) fn skip(&mut self) {
        self.transmitter.stream.skip();
    }

    /// Sends on a datagram that Tocsin cannot look into.
    pub(crate) fn relay_opaque(&mut self, wire: &mut Wire, bytes: &[u8]) {
        if let Some(to) = self.transmitter.to.filter(|_| !self.transmitter.muted) {
            wire.send(Token::new(self.transmitter.leg, Port::Rtp), to, bytes);
        }
    }

    fn convert(&mut self, wire: &mut Wire, packet: &Packet<'_>, silenced: bool) {
        let (Some(transcoder), Some(voice)) = (&mut self.transcoder, self.voice) else { return };
        let Packet { header, format, .. } = *packet;
        if format.codec.is_audio() {
            let payload = if silenced { &[] } else { packet.payload };
            transcoder.push(
                format,
                header.ssrc,
                header.sequence,
                header.timestamp,
                payload,
                |payload, time, marker| {
                    self.transmitter.make(wire, Origin::Transcoder, time, voice, marker, payload);
                },
            );
        } else if packet.is_key_press() {
            let (Some(events), Some(event)) = (self.events, TelephoneEvent::parse(packet.payload)) else { return };
            let first = self.press.0.replace(header.timestamp) != Some(header.timestamp);
            if first {
                self.press.1 = self.transmitter.stream.timestamp_at(wire.now, voice.format.clock_rate);
            }
            self.send_event(wire, events, event, clock::to_nanos(event.duration.into(), format.clock_rate), first);
        } else if format.codec != Codec::ComfortNoise {
            wire.counters[Count::Undecodable].add(1);
        }
    }

    fn send_event(&mut self, wire: &mut Wire, events: Payload, event: TelephoneEvent, nanos: u64, marker: bool) {
        let duration = u16::try_from(clock::to_ticks(nanos, events.format.clock_rate)).unwrap_or(u16::MAX);
        let header = Header { marker, ..self.transmitter.stream.insert(self.press.1, events.number) };
        self.transmitter.send(wire, 0x80, header, &TelephoneEvent { duration, ..event }.to_bytes());
    }

    /// Sends one packet of the conference's mix.
    pub(crate) fn send_mix(&mut self, wire: &mut Wire, payload: &[u8], ticks: u32) {
        if let Some(voice) = self.voice.filter(|_| self.players.is_empty()) {
            self.transmitter.make(wire, Origin::Mixer, self.mixed_ticks, voice, false, payload);
        }
        self.mixed_ticks = self.mixed_ticks.wrapping_add(ticks);
    }

    /// Plays one tick's worth, and returns the player if that was its last.
    pub(crate) fn play(&mut self, wire: &mut Wire, sink: &mut FrameSink) -> Option<Box<Player>> {
        let mut player = self.players.pop_front()?;
        if !player.has_begun() {
            self.transmitter.stream.restart();
        }
        player.handle_tick();
        let (mut pcm, mut payload) = ([0; MAX_SAMPLES], [0; MAX_DATAGRAM - HEADER_LEN]);
        let pcm = &mut pcm[..MAX_SAMPLES.min((player.rate() * self.packet_ms / 1000) as usize)];
        while let Some((step, start_ms)) = player.poll(pcm, self.packet_ms) {
            match (step, self.voice, self.events) {
                (Step::Sound, Some(voice), _) => {
                    let Some(Ok(len)) = player.encoder.as_mut().map(|encoder| encoder.encode(pcm, &mut payload)) else {
                        continue;
                    };
                    let time = clock::to_ticks(start_ms * clock::MILLISECOND, voice.format.clock_rate);
                    self.transmitter.make(wire, Origin::Player, time, voice, false, &payload[..len]);
                    player.record(sink, start_ms, voice.format, &payload[..len], wire.now);
                }
                (Step::Key { event, elapsed_ms, first }, _, Some(events)) => {
                    if first {
                        self.press = (None, self.transmitter.stream.timestamp_at(wire.now, events.format.clock_rate));
                    }
                    // The last packet goes three times (RFC 4733, 2.5.1.4).
                    for copy in 0..if event.end { 3 } else { 1 } {
                        let nanos = u64::from(elapsed_ms) * clock::MILLISECOND;
                        self.send_event(wire, events, event, nanos, first && copy == 0);
                    }
                }
                _ => {}
            }
        }
        if player.is_over() {
            return Some(player);
        }
        self.players.push_front(player);
        None
    }

    pub(crate) fn voice(&self) -> Option<Format> {
        self.voice.map(|voice| voice.format)
    }

    pub(crate) fn send_rtcp(&mut self, wire: &mut Wire, (port, to): (Port, SocketAddr), bytes: &[u8]) {
        wire.scratch[..bytes.len()].copy_from_slice(bytes);
        let len = match &mut self.transmitter.srtp {
            Some(srtp) => srtp.protect_rtcp(&mut wire.scratch[..], bytes.len()).ok(),
            None => Some(bytes.len()),
        };
        match len {
            Some(len) => wire.send_scratch(Token::new(self.transmitter.leg, port), to, len),
            None => wire.counters[Count::SendErrors].add(1),
        }
    }

    pub(crate) fn sent(&self, now: u64) -> Sent {
        let Transmitter { ref stream, packets, octets, .. } = self.transmitter;
        let clock_rate = self.voice.map_or(8000, |voice| voice.format.clock_rate);
        Sent { ssrc: stream.ssrc(), timestamp: stream.timestamp_at(now, clock_rate), clock_rate, packets, octets }
    }
}

/// A payload as long as `packet`'s that decodes to silence, for the codecs that have one.
fn silence_like<'a>(packet: &Packet<'_>, buffer: &'a mut [u8; MAX_DATAGRAM]) -> Option<&'a [u8]> {
    let (byte, len) = match packet.format.codec {
        Codec::Pcma => (Law::A.silence(), packet.payload.len()),
        Codec::Pcmu => (Law::Mu.silence(), packet.payload.len()),
        Codec::G722 => (0xfa, packet.payload.len()),
        Codec::L16 => (0, packet.payload.len()),
        _ => return None,
    };
    buffer[..len].fill(byte);
    Some(&buffer[..len])
}
