//! Sends every voice's frames from one thread, over a network that loses and reorders, and notes what became of each.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use fastrand::Rng;
use tocsin_testkit::Phone;
use tocsin_testkit::capture::namespace::Cable;
use tocsin_testkit::capture::{Datagram, ethernet};

use crate::frame::Frame;

const TICK: Duration = Duration::from_millis(20);
/// The chances that a frame begins a burst of loss, and that it is overtaken.
const NETWORKS: [(f32, f32); 4] = [(0.0, 0.0), (0.01, 0.0), (0.0, 0.05), (0.04, 0.05)];

pub(crate) enum Way {
    Socket(UdpSocket, SocketAddr),
    /// Past the tap, from one address to another.
    Mirrored(SocketAddr, SocketAddr),
}

impl Way {
    pub(crate) fn from(phone: &Phone) -> Self {
        Self::Socket(phone.rtp.try_clone().expect("a descriptor"), phone.target.expect("the phone was aimed"))
    }
}

/// What one party of a call said.
pub(crate) struct Voice {
    pub(crate) call: usize,
    /// When each frame was sent, or `None` if it was dropped on purpose.
    pub(crate) sent: Vec<Option<Instant>>,
}

struct Speaker {
    voice: u32,
    way: Way,
    random: Rng,
    network: (f32, f32),
    to_lose: u32,
    /// Frames that are being overtaken, each with the index of the frame that it follows.
    held: Vec<(u32, u32)>,
    /// A kill from then on does not end its call.
    lasts_from: Option<Instant>,
}

pub(crate) struct Voices {
    pub(crate) all: Vec<Voice>,
    pub(crate) reordered: u64,
    speakers: Vec<Speaker>,
    cable: Cable,
}

pub(crate) fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Voices {
    /// They are sent for as long as the result lives.
    pub(crate) fn start(cable: Cable) -> Arc<Mutex<Self>> {
        let voices = Arc::new(Mutex::new(Self { all: Vec::new(), reordered: 0, speakers: Vec::new(), cable }));
        let (alive, mut due) = (Arc::downgrade(&voices), Instant::now());
        std::thread::spawn(move || {
            while let Some(voices) = alive.upgrade() {
                lock(&voices).tick();
                due += TICK;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
            }
        });
        voices
    }

    pub(crate) fn begin(&mut self, call: usize, way: Way, lasts_from: Option<Instant>, random: &mut Rng) -> u32 {
        let (voice, network) = (self.all.len() as u32, NETWORKS[random.usize(..NETWORKS.len())]);
        self.all.push(Voice { call, sent: Vec::new() });
        let random = random.fork();
        self.speakers.push(Speaker { voice, way, random, network, to_lose: 0, held: Vec::new(), lasts_from });
        voice
    }

    /// Once it returns, all frames of `voice` are on their way.
    pub(crate) fn end(&mut self, voice: u32) {
        self.end_those(|speaker| speaker.voice == voice);
    }

    /// Ends the voices of the calls that a kill `at` that time has ended.
    pub(crate) fn cut_off(&mut self, at: Instant) {
        self.end_those(|speaker| speaker.lasts_from.is_none_or(|from| at < from));
    }

    fn end_those(&mut self, ends: impl Fn(&Speaker) -> bool) {
        let ended: Vec<_> = self.speakers.extract_if(.., |speaker| ends(speaker)).collect();
        ended.iter().for_each(|speaker| speaker.held.iter().for_each(|(index, _)| self.send(speaker, *index)));
    }

    pub(crate) fn mirror(&self, datagram: &Datagram) {
        self.cable.send(&ethernet(&datagram.packet()));
    }

    fn send(&mut self, speaker: &Speaker, index: u32) {
        let payload = Frame { voice: speaker.voice, index }.packet();
        self.all[speaker.voice as usize].sent[index as usize] = Some(Instant::now());
        match speaker.way {
            Way::Socket(ref socket, to) => _ = socket.send_to(&payload, to).expect("loopback takes it"),
            Way::Mirrored(from, to) => self.mirror(&Datagram { at: 0, from, to, payload }),
        }
    }

    fn tick(&mut self) {
        let mut speakers = std::mem::take(&mut self.speakers);
        for speaker in &mut speakers {
            let (sent, (loss, reordering)) = (&mut self.all[speaker.voice as usize].sent, speaker.network);
            let index = sent.len() as u32;
            sent.push(None);
            if speaker.random.f32() < loss {
                speaker.to_lose = speaker.random.u32(1..=5);
            }
            if speaker.to_lose > 0 {
                speaker.to_lose -= 1;
            } else if speaker.random.f32() < reordering {
                speaker.held.push((index, index + speaker.random.u32(1..=4)));
                self.reordered += 1;
            } else {
                self.send(speaker, index);
            }
            while let Some(place) = speaker.held.iter().position(|(_, after)| *after <= index) {
                let (late, _) = speaker.held.remove(place);
                self.send(speaker, late);
            }
        }
        self.speakers = speakers;
    }
}
