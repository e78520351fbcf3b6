//! Many calls at once, both parties speaking without a pause, as a mirror port would show them.

use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::ensure;
use tocsin_testkit::audio;
use tocsin_testkit::capture::{CALLED, CALLER, Call, Frame, ethernet, pcap, pcap_record};

const SPEECH: &str = "/usr/share/asterisk/sounds/en_US_f_Allison/demo-congrats.wav";
/// Calls begin spread over this many steps of 20 ms.
const RAMP: u64 = 50;
/// The steps of a call before its audio, and after it.
const SETUP: u64 = Call::TALK_MS / 20;
/// Where the RTP header of a frame begins.
const RTP: usize = 42;

pub(super) struct Traffic {
    at_once: u64,
    /// Of each call's audio.
    steps: u64,
    rounds: u64,
    speech: Vec<u8>,
}

impl Traffic {
    /// `at_once` lines, each of which carries `rounds` calls of `seconds`, one after the other.
    pub(super) fn new(at_once: u64, seconds: u64, rounds: u64) -> anyhow::Result<Self> {
        ensure!(Path::new(SPEECH).exists(), "{SPEECH} is missing; `make bench` installs it");
        let speech = audio::encode(&audio::read_wav(Path::new(SPEECH)).1[0]);
        Ok(Self { at_once, steps: seconds * 50, rounds, speech })
    }

    pub(super) fn calls(&self) -> u64 {
        self.at_once * self.rounds
    }

    pub(super) fn packets(&self) -> u64 {
        self.calls() * self.steps * 2
    }

    /// Gives `each` every frame, in the order of time.
    pub(super) fn play(&self, mut each: impl FnMut(&Frame)) {
        let (period, start) = (self.steps + SETUP + 1, Call::new(0).start);
        let mut lines: Vec<Option<(Call, [Frame; 2])>> = vec![None; self.at_once as usize];
        for step in 0..period * self.rounds + RAMP {
            for (line, state) in (0..).zip(&mut lines) {
                let Some(own) = step.checked_sub(line % RAMP).filter(|own| *own < period * self.rounds) else {
                    continue;
                };
                let (number, own) = (own / period * self.at_once + line, own % period);
                let at = start + step * 20_000 + line * 20_000 / self.at_once;
                let (call, frames) = state.get_or_insert_with(|| {
                    let call = Call::new(number as u32);
                    let frames = [CALLER, CALLED].map(|side| (0, ethernet(&call.rtp(0, side, 8, &[0; 160]).packet())));
                    (call, frames)
                });
                if own == 0 || own == period - 1 {
                    let messages =
                        if own == 0 { call.setup("") } else { state.take().map_or(Vec::new(), |it| it.0.hang_up(0)) };
                    messages.iter().for_each(|message| each(&(at, ethernet(&message.packet()))));
                } else if own >= SETUP {
                    for (side, frame) in (0..).zip(frames) {
                        let place = ((number * 2 + side) * 97 + own) as usize % (self.speech.len() / 160) * 160;
                        frame.0 = at;
                        frame.1[RTP + 2..RTP + 4].copy_from_slice(&(own as u16).to_be_bytes());
                        frame.1[RTP + 4..RTP + 8].copy_from_slice(&(own as u32 * 160).to_be_bytes());
                        frame.1[RTP + 12..].copy_from_slice(&self.speech[place..place + 160]);
                        each(frame);
                    }
                }
            }
        }
    }

    pub(super) fn write(&self, path: &Path) -> std::io::Result<()> {
        let mut file = BufWriter::with_capacity(1 << 20, std::fs::File::create(path)?);
        let mut written = file.write_all(&pcap(1, &[]));
        self.play(|frame| {
            if written.is_ok() {
                written = file.write_all(&pcap_record(frame));
            }
        });
        written.and_then(|()| file.into_inner()?.sync_all())
    }
}
