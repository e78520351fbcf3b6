//! Conference members on one thread: each sends A-law every 20 ms, and their instants are spread over those 20 ms.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};

use super::Bridge;

pub(super) const FRAME: usize = 160;
const HEADER: usize = 12;
const SLOTS: usize = 20;

pub(super) struct Crowd {
    members: Vec<(UdpSocket, SocketAddr)>,
    start: Instant,
    /// Milliseconds from `start` that have been run.
    slot: usize,
}

/// What the members say, and what becomes of what they hear.
pub(super) trait Script {
    /// The payload of a member's next packet, which is sent at once.
    fn say(&mut self, member: usize, frame: usize) -> &[u8];
    fn hear(&mut self, member: usize, payload: &[u8]);
}

impl Crowd {
    /// Fills `rooms` new conferences with `size` members each, numbered room by room.
    pub(super) fn join(bridge: &mut dyn Bridge, rooms: usize, size: usize) -> anyhow::Result<Self> {
        let mut members = Vec::new();
        for _ in 0..rooms {
            let room = bridge.make_room()?;
            for _ in 0..size {
                let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).context("no socket for a member")?;
                socket.set_nonblocking(true)?;
                let target = bridge.join(&room, socket.local_addr()?)?;
                ensure!(target.ip().is_loopback(), "the bridge answered with {target}, which is not on loopback");
                members.push((socket, target));
            }
        }
        Ok(Self { members, start: Instant::now(), slot: 0 })
    }

    /// Goes on for `seconds`. A member reads its socket when it sends, or where `attentive` every millisecond.
    pub(super) fn run(&mut self, seconds: usize, attentive: bool, script: &mut impl Script) -> anyhow::Result<()> {
        let mut packet = [0; 1500];
        for slot in self.slot..self.slot + 1000 * seconds {
            std::thread::sleep(
                (self.start + Duration::from_millis(slot as u64)).saturating_duration_since(Instant::now()),
            );
            for (member, (socket, target)) in self.members.iter().enumerate() {
                let (is_due, frame) = (member % SLOTS == slot % SLOTS, slot / SLOTS);
                if is_due {
                    packet[..2].copy_from_slice(&[0x80, 8]);
                    packet[2..4].copy_from_slice(&(frame as u16).to_be_bytes());
                    packet[4..8].copy_from_slice(&((frame * FRAME) as u32).to_be_bytes());
                    packet[8..HEADER].copy_from_slice(&(member as u32 + 1).to_be_bytes());
                    packet[HEADER..][..FRAME].copy_from_slice(script.say(member, frame));
                    socket.send_to(&packet[..HEADER + FRAME], target)?;
                }
                while (is_due || attentive)
                    && let Ok(len) = socket.recv(&mut packet)
                {
                    if len == HEADER + FRAME && packet[1] & 0x7f == 8 {
                        script.hear(member, &packet[HEADER..len]);
                    }
                }
            }
        }
        self.slot += 1000 * seconds;
        Ok(())
    }
}
