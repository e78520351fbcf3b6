//! A base station with its adapter.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use tocsin_dsp::tones::{Bank, Heard, Listen, ToneSystem};

use crate::audio::{decode, five_tone, silence};
use crate::process::free_port;
use crate::wait_for;

#[derive(Default)]
struct State {
    /// All that it was given to transmit.
    on_air: Vec<u8>,
    is_keyed: bool,
    probes: u32,
    /// The per cent of probes that it drops, and how long it holds the others.
    faults: (u32, Duration),
    /// The number of its last packet, and the timestamp of the next while there is a carrier.
    sequence: u16,
    timestamp: Option<u32>,
}

/// It answers the server's probes until it is dropped.
pub struct Station {
    socket: UdpSocket,
    /// Where the server is to listen for it.
    pub server: SocketAddr,
    ssrc: u32,
    started: Instant,
    state: Arc<Mutex<State>>,
}

impl Default for Station {
    fn default() -> Self {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
        socket.set_read_timeout(Some(Duration::from_millis(500))).expect("a timeout");
        let state = Arc::default();
        let (listening, shared) = (socket.try_clone().expect("a descriptor"), Arc::downgrade(&state));
        std::thread::spawn(move || listen(&listening, &shared));
        let server = (Ipv4Addr::LOCALHOST, free_port()).into();
        Self { socket, server, ssrc: fastrand::u32(..), started: Instant::now(), state }
    }
}

fn listen(socket: &UdpSocket, state: &Weak<Mutex<State>>) {
    let mut buffer = [0; 1500];
    loop {
        let received = socket.recv_from(&mut buffer);
        let Some(state) = state.upgrade() else { return };
        let Ok((len, from)) = received else { continue };
        let mut state = state.lock().unwrap_or_else(PoisonError::into_inner);
        match &buffer[..len] {
            [0x80, 204, ..] => state.is_keyed = false,
            [0x81, 204, rest @ ..] => {
                state.probes += 1;
                let ((percent, delay), echo) = (state.faults, [&[0x82, 204], rest].concat());
                if state.probes * percent % 100 < percent {
                } else if delay.is_zero() {
                    drop(socket.send_to(&echo, from));
                } else if let Ok(socket) = socket.try_clone() {
                    std::thread::spawn(move || {
                        std::thread::sleep(delay);
                        drop(socket.send_to(&echo, from));
                    });
                }
            }
            [0x80, 8 | 0x88, rest @ ..] => {
                state.on_air.extend(&rest[10..]);
                state.is_keyed = true;
            }
            _ => {}
        }
    }
}

impl Station {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Its `[[radio.channel]]`. Further keys may follow.
    pub fn config(&self, name: &str) -> String {
        let peer = self.socket.local_addr().expect("an address");
        format!("[[radio.channel]]\nname = '{name}'\nlisten = '{}'\npeer = '{peer}'\n", self.server)
    }

    /// Sends 20 ms of what it receives, now.
    pub fn send(&self, frame: &[u8]) {
        let mut state = self.state();
        let timestamp = state.timestamp.unwrap_or((self.started.elapsed().as_micros() / 125) as u32);
        let first = [0x80, if state.timestamp.is_none() { 0x88 } else { 8 }];
        (state.sequence, state.timestamp) = (state.sequence.wrapping_add(1), Some(timestamp.wrapping_add(160)));
        let packet =
            [&first[..], &state.sequence.to_be_bytes(), &timestamp.to_be_bytes(), &self.ssrc.to_be_bytes(), frame];
        drop(self.socket.send_to(&packet.concat(), self.server));
    }

    /// The carrier drops.
    pub fn release(&self) {
        let mut state = self.state();
        state.timestamp = None;
        let message =
            [&[0x80, 204, 0, 3][..], &self.ssrc.to_be_bytes(), b"TRAD", &state.sequence.to_be_bytes(), &[0, 0]];
        drop(self.socket.send_to(&message.concat(), self.server));
    }

    /// Receives a whole transmission of A-law, in real time.
    pub fn receive(&self, audio: &[u8]) {
        let start = Instant::now();
        for (frame, count) in audio.chunks(160).zip(1..) {
            self.send(frame);
            std::thread::sleep((start + Duration::from_millis(20) * count).saturating_duration_since(Instant::now()));
        }
        self.release();
    }

    /// Receives a call in ZVEI-1.
    pub fn receive_call(&self, code: &str) {
        self.receive(&[silence(40), five_tone("zvei1", code), silence(40)].concat());
    }

    /// From now on it drops `percent` of the probes, and answers the others after `delay`.
    pub fn impair(&self, percent: u32, delay: Duration) {
        self.state().faults = (percent, delay);
    }

    /// Whether it transmits.
    pub fn is_keyed(&self) -> bool {
        self.state().is_keyed
    }

    /// All that it has transmitted, as samples.
    pub fn transmitted(&self) -> Vec<i16> {
        decode(&self.state().on_air)
    }

    /// The ZVEI-1 calls in that.
    pub fn calls(&self) -> Vec<String> {
        let mut bank = Bank::new(&Vec::from_iter(ToneSystem::named("zvei1"))).expect("a standard system");
        let (channel, mut calls) = (bank.open(Listen::new(false, true)), Vec::new());
        bank.feed(channel, &self.transmitted());
        bank.close(channel, |heard| {
            if let Heard::Call { code, .. } = heard {
                calls.push(code.to_string());
            }
        });
        calls
    }

    /// Waits until it has transmitted `code`, and is unkeyed.
    #[track_caller]
    pub fn wait_for_call(&self, code: &str) {
        wait_for(code, || (!self.is_keyed() && self.calls().iter().any(|call| call == code)).then_some(()));
    }
}
