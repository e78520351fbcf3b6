//! The load generator: G.711 calls through any ng relay, with each packet's transit timed.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use nix::sys::socket::{setsockopt, sockopt};
use serde_json::{Value, json};
use tocsin_signalling::sdp::Sdp;
use tocsin_testkit::process::cpu_seconds;
use tocsin_testkit::{Ng, PATIENCE, audio};

const PACKET: usize = 172;
const SOUND_FRAMES: usize = 500;
const LONGEST_TRANSIT_US: usize = 200_000;

/// What one run cost.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    pub(super) setups_per_s: f64,
    pub(crate) sent: u64,
    /// Missing or changed.
    pub(crate) lost: u64,
    pub(super) p50_ms: f64,
    pub(crate) p99_ms: f64,
    pub(super) cpu_us_per_packet: f64,
    /// Whether the generator sent on time.
    pub(crate) kept_pace: bool,
}

/// Calls that are set up. Their legs share two sockets.
pub(crate) struct Calls<'a> {
    ng: &'a Ng,
    pid: u32,
    sides: [UdpSocket; 2],
    /// Where each leg sends: the callers at even places.
    targets: Vec<SocketAddr>,
    setups_per_s: f64,
    sound: Vec<u8>,
    /// Packets sent in earlier runs.
    sent: u64,
}

/// A socket for one side of all calls.
pub(super) fn side(ip: Ipv4Addr) -> anyhow::Result<UdpSocket> {
    let socket = UdpSocket::bind((ip, 0))?;
    socket.set_nonblocking(true)?;
    setsockopt(&socket, sockopt::RcvBufForce, &(64 << 20))
        .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &(64 << 20)))?;
    Ok(socket)
}

impl<'a> Calls<'a> {
    /// Sets up `count` recorded calls, one after the other. `None` if the relay refuses one.
    pub(crate) fn set_up(ng: &'a Ng, pid: u32, count: usize) -> anyhow::Result<Option<Self>> {
        Self::set_up_between([side(Ipv4Addr::LOCALHOST)?, side(Ipv4Addr::LOCALHOST)?], ng, pid, count)
    }

    /// The same, with the callers and the called on these sockets.
    pub(super) fn set_up_between(
        sides: [UdpSocket; 2],
        ng: &'a Ng,
        pid: u32,
        count: usize,
    ) -> anyhow::Result<Option<Self>> {
        let describe = |side: &UdpSocket| -> anyhow::Result<String> {
            let (ip, port) = side.local_addr().map(|address| (address.ip(), address.port()))?;
            Ok(format!("v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\nm=audio {port} RTP/AVP 8\r\n"))
        };
        let offer = json!({"sdp": describe(&sides[0])?, "record call": "yes"});
        let answer = json!({"sdp": describe(&sides[1])?, "record call": "yes", "to-tag": "b"});
        let (start, mut targets) = (Instant::now(), Vec::new());
        for call in 0..count {
            let replies = [("offer", &offer), ("answer", &answer)]
                .map(|(command, keys)| ng.attempt(command, &format!("load-{call}"), keys.clone()));
            for reply in replies.iter().rev() {
                let Some(sdp) = reply["sdp"].as_str() else { return Ok(None) };
                let media = Sdp::parse(sdp.as_bytes())?.media.remove(0);
                targets.push((media.address.context("the relay gave no address")?, media.port).into());
            }
        }
        let setups_per_s = count as f64 / start.elapsed().as_secs_f64();
        Ok(Some(Self { ng, pid, sides, targets, setups_per_s, sound: audio::noise(1, SOUND_FRAMES * 20), sent: 0 }))
    }

    /// Every leg sends a packet each 20 ms, spread evenly over them.
    pub(crate) fn talk(&mut self, seconds: u64) -> Run {
        let legs = self.targets.len() as u64;
        let (total, mut sent, mut transits) = (legs * 50 * seconds, 0, vec![0u64; LONGEST_TRANSIT_US + 1]);
        let (start, cpu) = (Instant::now(), cpu_seconds(self.pid));
        while sent < total {
            let due = (start.elapsed().as_micros() as u64 * legs / 20_000).min(total).min(sent + 256);
            (sent..due).for_each(|number| self.send(self.sent + number, start));
            sent = due.max(sent);
            self.receive(start, &mut transits);
        }
        let kept_pace = start.elapsed().as_secs_f64() < seconds as f64 * 1.02;
        let deadline = Instant::now() + Duration::from_millis(300);
        while Instant::now() < deadline && transits.iter().sum::<u64>() < sent {
            self.receive(start, &mut transits);
        }
        self.sent += sent;
        let received: u64 = transits.iter().sum();
        let percentile = |share: f64| {
            let below = transits.iter().scan(0, |seen, count| {
                *seen += count;
                Some(*seen)
            });
            below.take_while(|seen| (*seen as f64) < share * received as f64).count() as f64 / 1000.0
        };
        Run {
            setups_per_s: self.setups_per_s,
            sent,
            lost: sent.saturating_sub(received),
            p50_ms: percentile(0.5),
            p99_ms: percentile(0.99),
            cpu_us_per_packet: (cpu_seconds(self.pid) - cpu) * 1e6 / sent as f64,
            kept_pace,
        }
    }

    /// Every leg sends each 20 ms until all have been relayed. Returns how long after `start` the first was, and the last.
    pub(super) fn talk_until_heard(&mut self, start: Instant) -> anyhow::Result<[Duration; 2]> {
        let (legs, mut packet) = (self.targets.len() as u64, [0; PACKET]);
        self.sides.iter().for_each(|side| while side.recv(&mut packet).is_ok() {});
        let (mut heard, mut sent) = (HashMap::new(), 0);
        while heard.len() < self.targets.len() {
            ensure!(start.elapsed() < PATIENCE, "only {} of {legs} legs are relayed", heard.len());
            let due = (start.elapsed().as_micros() as u64 * legs / 20_000).clamp(sent, sent + 256);
            (sent..due).for_each(|number| self.send(self.sent + number, start));
            sent = due;
            for side in &self.sides {
                while side.recv(&mut packet).is_ok() {
                    heard.entry([8, 9, 10, 11].map(|at| packet[at])).or_insert_with(|| start.elapsed());
                }
            }
        }
        self.sent += sent.next_multiple_of(legs);
        Ok([heard.values().min(), heard.values().max()].map(|time| time.copied().unwrap_or_default()))
    }

    /// The relay is another process now.
    pub(super) fn follow(&mut self, pid: u32) {
        self.pid = pid;
    }

    fn sound_of(&self, leg: u32, frame: u32) -> &[u8] {
        &self.sound[(leg + frame) as usize % SOUND_FRAMES * 160..][8..160]
    }

    /// The payload starts with the time of sending.
    fn send(&self, number: u64, start: Instant) {
        let (leg, frame) = ((number % self.targets.len() as u64) as u32, (number / self.targets.len() as u64) as u32);
        let mut packet = [0; PACKET];
        for (field, word) in packet.as_chunks_mut().0.iter_mut().zip([0x8008_0000 | frame & 0xffff, frame * 160, leg]) {
            *field = word.to_be_bytes();
        }
        packet[12..20].copy_from_slice(&(start.elapsed().as_micros() as u64).to_le_bytes());
        packet[20..].copy_from_slice(self.sound_of(leg, frame));
        // One that cannot be sent counts as lost.
        let _ = self.sides[leg as usize % 2].send_to(&packet, self.targets[leg as usize]);
    }

    fn receive(&self, start: Instant, transits: &mut [u64]) {
        let mut packet = [0; 2 * PACKET];
        for side in &self.sides {
            while let Ok(len) = side.recv(&mut packet) {
                let word = |at: usize| u32::from_be_bytes([packet[at], packet[at + 1], packet[at + 2], packet[at + 3]]);
                if len == PACKET && packet[20..PACKET] == *self.sound_of(word(8), word(4) / 160) {
                    let sent_at = packet[12..].first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes));
                    transits[((start.elapsed().as_micros() as u64).saturating_sub(sent_at) as usize)
                        .min(LONGEST_TRANSIT_US)] += 1;
                }
            }
        }
    }

    pub(crate) fn hang_up(self) {
        (0..self.targets.len() / 2).for_each(|call| drop(self.ng.delete(&format!("load-{call}"))));
    }
}

/// One run of an outside generator that is called as `ngload NG_PORT PID CALLS SECONDS record`.
pub(super) fn outside(program: &Path, ng: &Ng, pid: u32, calls: usize, seconds: u64) -> anyhow::Result<Option<Run>> {
    let numbers = [ng.address.port().into(), pid.into(), calls as u64, seconds];
    let output = Command::new(program).args(numbers.map(|number| number.to_string())).arg("record").output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    if complaint.contains("refused") {
        return Ok(None);
    }
    ensure!(output.status.success(), "{}: {complaint}", program.display());
    let report: Value = serde_json::from_slice(&output.stdout)?;
    let number =
        |name: &str| report[name].as_f64().with_context(|| format!("the load generator did not report {name}"));
    Ok(Some(Run {
        setups_per_s: number("setups_per_s")?,
        sent: number("sent")? as u64,
        lost: (number("sent")? - number("received")? + number("altered")?) as u64,
        p50_ms: number("p50_us")? / 1000.0,
        p99_ms: number("p99_us")? / 1000.0,
        cpu_us_per_packet: number("cpu_us_per_packet")?,
        kept_pace: number("sending_s")? < seconds as f64 * 1.02,
    }))
}
