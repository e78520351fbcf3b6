//! A room, the packets on their way to it, and all that it has sent.

use std::collections::{BTreeMap, VecDeque};
use std::f64::consts::TAU;

use tocsin_dsp::codec::{Decoder, Encoder, Format, MAX_FRAME};

use crate::conference::{BufferStats, Controls, Member, Output, Room};

/// Nanoseconds in a millisecond.
pub(super) const MS: u64 = 1_000_000;
/// The clock does not start at zero.
const EPOCH: u64 = 777_777 * MS;

#[derive(Clone)]
pub(super) struct Packet {
    /// When it arrives.
    pub(super) at: u64,
    pub(super) ssrc: u32,
    pub(super) sequence: u16,
    pub(super) timestamp: u32,
    pub(super) payload: Vec<u8>,
}

/// `sound`, at the format's sample rate, as a phone sends it from time zero. Both counters wrap early on.
pub(super) fn stream(format: Format, ptime_ms: u32, sound: &[i16]) -> Vec<Packet> {
    let mut encoder = Encoder::new(format, format.sample_rate()).unwrap();
    let frames = sound.chunks_exact((format.sample_rate() * ptime_ms / 1000) as usize);
    let packet = |(frame, index): (&[i16], u32)| {
        let mut payload = vec![0; encoder.max_payload(frame.len())];
        let len = encoder.encode(frame, &mut payload).unwrap();
        payload.truncate(len);
        Packet {
            at: u64::from(index * ptime_ms) * MS,
            ssrc: 1,
            sequence: (index as u16).wrapping_sub(20),
            timestamp: (index * (format.clock_rate * ptime_ms / 1000)).wrapping_sub(5000),
            payload,
        }
    };
    frames.zip(0..).map(packet).collect()
}

pub(super) fn tone(hz: f64, amplitude: f64, rate: u32, ms: usize) -> Vec<i16> {
    (0..rate as usize * ms / 1000).map(|n| (amplitude * (TAU * hz * n as f64 / f64::from(rate)).sin()) as i16).collect()
}

pub(super) fn noise(seed: u64, amplitude: i16, ms: usize) -> Vec<i16> {
    let mut random = fastrand::Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    (0..8 * ms).map(|_| random.i16(-amplitude..=amplitude)).collect()
}

/// Half a minute of a recorded prompt.
pub(super) fn speech(rate: u32) -> Vec<i16> {
    let prompt = std::fs::File::open("/usr/share/asterisk/sounds/en_US_f_Allison/demo-congrats.wav");
    let prompt = prompt.expect("this test needs the package asterisk-core-sounds-en-wav");
    let mut sound = tocsin_dsp::sound::load(prompt, None, rate, 60).unwrap();
    sound.truncate(30 * rate as usize);
    sound
}

pub(super) fn rms(samples: &[i16]) -> f64 {
    (samples.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / samples.len() as f64).sqrt()
}

/// The amplitude of the sine at `hz` in `samples`.
pub(super) fn amplitude(samples: &[i16], hz: f64, rate: u32) -> f64 {
    let part = |wave: fn(f64) -> f64| -> f64 {
        samples.iter().enumerate().map(|(n, &x)| f64::from(x) * wave(TAU * hz * n as f64 / f64::from(rate))).sum()
    };
    2.0 * part(f64::sin).hypot(part(f64::cos)) / samples.len() as f64
}

pub(super) struct Rig {
    pub(super) room: Box<Room>,
    /// When the next tick is due.
    pub(super) now: u64,
    formats: BTreeMap<u32, Format>,
    in_flight: VecDeque<(u32, Packet)>,
    /// The payloads sent to each member, with their RTP ticks.
    pub(super) sent: BTreeMap<u32, Vec<(Vec<u8>, u32)>>,
    /// Millisecond, member and state.
    pub(super) talking: Vec<(u64, u32, bool)>,
}

impl Rig {
    /// A room whose members, keyed from zero, take packets of 20 ms.
    pub(super) fn new(formats: &[Format]) -> Self {
        let (known, in_flight, sent, talking) = Default::default();
        let mut rig = Self { room: Room::new(), now: 0, formats: known, in_flight, sent, talking };
        formats.iter().zip(0..).for_each(|(&format, key)| rig.join(key, format, 20));
        rig
    }

    pub(super) fn join(&mut self, key: u32, format: Format, ptime_ms: u32) {
        self.room.join(key, Member::new(format, ptime_ms).unwrap());
        self.formats.insert(key, format);
    }

    pub(super) fn set(&mut self, key: u32, change: impl FnOnce(&mut Controls)) {
        let mut controls = Controls::default();
        change(&mut controls);
        self.room.set(key, controls);
    }

    pub(super) fn send(&mut self, key: u32, packets: impl IntoIterator<Item = Packet>) {
        self.in_flight.extend(packets.into_iter().map(|packet| (key, packet)));
        self.in_flight.make_contiguous().sort_by_key(|(_, packet)| packet.at);
    }

    /// Has a member send `sound` from now on, over a clean network.
    pub(super) fn say(&mut self, key: u32, sound: &[i16]) {
        let (packets, start) = (stream(self.formats[&key], 20, sound), self.now + 3 * MS);
        self.send(
            key,
            packets.into_iter().map(|packet| Packet { at: packet.at + start, ssrc: start as u32, ..packet }),
        );
    }

    pub(super) fn run(&mut self, ms: u64) {
        for _ in 0..ms / 20 {
            self.deliver(self.now, 0);
            self.tick(self.now);
        }
    }

    /// The shard does nothing for `ms`, then reads what waits and runs the ticks that it missed.
    pub(super) fn stall(&mut self, ms: u64) {
        let wake = self.now + ms * MS;
        self.deliver(wake, wake);
        while self.now <= wake {
            self.tick(wake);
        }
    }

    fn deliver(&mut self, until: u64, read_from: u64) {
        while let Some((key, packet)) = self.in_flight.pop_front_if(|(_, packet)| packet.at <= until) {
            let Packet { at, ssrc, sequence, timestamp, payload } = packet;
            self.room.receive(key, ssrc, sequence, timestamp, &payload, EPOCH + at.max(read_from));
        }
    }

    fn tick(&mut self, at: u64) {
        self.room.tick(EPOCH + at, |key, output| match output {
            Output::Audio { payload, ticks } => self.sent.entry(key).or_default().push((payload.to_vec(), ticks)),
            Output::Talking(talking) => self.talking.push((at / MS, key, talking)),
        });
        self.now += 20 * MS;
    }

    pub(super) fn stats(&self, key: u32) -> BufferStats {
        self.room.stats(key).unwrap()
    }

    pub(super) fn bytes(&self, key: u32) -> Vec<u8> {
        self.sent[&key].iter().flat_map(|(payload, _)| payload).copied().collect()
    }

    /// All that a member was sent, decoded at `rate`.
    pub(super) fn heard(&self, key: u32, rate: u32) -> Vec<i16> {
        let mut decoder = Decoder::new(self.formats[&key], rate).unwrap();
        let (mut sound, mut frame) = (Vec::new(), [0; MAX_FRAME]);
        for (payload, _) in &self.sent[&key] {
            let len = decoder.decode(payload, &mut frame).unwrap();
            sound.extend_from_slice(&frame[..len]);
        }
        sound
    }

    /// Which of the tones at `pitches` a member heard in the last 200 ms. Each must be either loud or absent.
    pub(super) fn tones_heard(&self, key: u32, pitches: &[f64]) -> Vec<usize> {
        let heard = self.heard(key, 16000);
        let levels: Vec<f64> = pitches.iter().map(|&hz| amplitude(&heard[heard.len() - 3200..], hz, 16000)).collect();
        assert!(levels.iter().all(|level| !(60.0..2000.0).contains(level)), "member {key} hears {levels:?}");
        (0..pitches.len()).filter(|&index| levels[index] >= 2000.0).collect()
    }
}

pub(super) fn payloads(packets: &[Packet]) -> Vec<u8> {
    packets.iter().flat_map(|packet| &packet.payload).copied().collect()
}

/// Where `part` is found in `whole`, unbroken.
pub(super) fn find<T: PartialEq>(whole: &[T], part: &[T]) -> Option<usize> {
    whole.windows(part.len()).position(|window| window == part)
}
