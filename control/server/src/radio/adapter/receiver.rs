//! From the radio to the server: audio while there is a carrier, and a release when it drops.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use anyhow::Context;
use tocsin_dsp::codec::g711::Law;
use tocsin_media::radio::{FRAME, Packetiser, level_of};

use super::sound::Frames;
use super::{Fault, Link};

/// A file is sent at this pace. It is a little fast, so that no sound card's clock can run ahead of it.
const PACE: Duration = Duration::from_micros(19_980);
/// An input that gives nothing for this long has no carrier.
const DRY: Duration = Duration::from_millis(300);
/// Frames from before the carrier was noticed that are sent too.
const LEAD: usize = 2;

/// How the adapter knows that the radio receives.
pub(crate) enum Carrier {
    /// A file begins with this character.
    File(PathBuf, u8),
    /// The audio has been louder than so many dBm0 within so many frames.
    Voice(f32, u32),
}

impl Carrier {
    pub(super) fn check(&self) -> anyhow::Result<()> {
        let Self::File(path, _) = self else { return Ok(()) };
        std::fs::read(path).map(drop).with_context(|| format!("cannot read the carrier from {}", path.display()))
    }

    /// For how many frames `frame` holds the carrier on, if it does.
    fn holds(&self, frame: &[i16], link: &Link) -> Option<u32> {
        match self {
            Self::Voice(least, hang) => (level_of(frame.iter().copied()) >= *least).then_some(1 + hang),
            Self::File(path, on) => {
                let read = std::fs::read(path);
                link.set_fault(Fault::Carrier, read.as_ref().err().map(|why| format!("{}: {why}", path.display())));
                // The audio is later than the line, by the sound card's buffer.
                read.is_ok_and(|text| text.trim_ascii_start().first() == Some(on)).then_some(6)
            }
        }
    }
}

/// Returns only when the input has failed.
pub(super) fn run(link: &Link, frames: &Frames, carrier: &Carrier) -> anyhow::Error {
    let (mut packetiser, mut before) = (Packetiser::default(), VecDeque::<[u8; FRAME]>::new());
    let (mut due, mut sent_at, mut hold, mut is_on) = (None, Instant::now(), 0u32, false);
    loop {
        match frames.recv_timeout(DRY) {
            Ok(Err(error)) => return error,
            Ok(Ok(frame)) => {
                let start = due.unwrap_or_else(Instant::now);
                std::thread::sleep(start.saturating_duration_since(Instant::now()));
                due = Some(start + PACE);
                hold = carrier.holds(&frame, link).unwrap_or(hold.saturating_sub(1));
                before.drain(..before.len().saturating_sub(LEAD));
                before.push_back(frame.map(|sample| Law::A.compress(sample)));
            }
            Err(error) => {
                std::thread::sleep(if error == RecvTimeoutError::Disconnected && !is_on {
                    DRY
                } else {
                    Duration::ZERO
                });
                (hold, due) = (0, None);
                before.clear();
            }
        }
        if hold > 0 {
            before.drain(..).for_each(|frame| link.send(&packetiser.packet(&frame)));
            sent_at = Instant::now();
        } else if is_on {
            let release = packetiser.release(sent_at.elapsed().as_nanos() as u64);
            (0..3).for_each(|_| release.write(|bytes| link.send(bytes)));
        }
        if std::mem::replace(&mut is_on, hold > 0) != is_on {
            link.tell("carrier", is_on);
        }
    }
}
