//! What the members of a measured conference say, and what is noted of what they hear.

use std::time::Instant;

use anyhow::Context;
use tocsin_dsp::codec::g711::Law;

use super::crowd::{FRAME, Script};

const SPEECH: &str = "/usr/share/asterisk/sounds/en_US_f_Allison/demo-congrats.wav";
const SILENCE: [u8; FRAME] = [0xd5; FRAME];
/// Longer than any delay that is to be measured.
const CLICK_FRAMES: usize = 25;

/// Everybody talks at once, each from another place in a recorded prompt. No mix can be shared.
pub(super) struct Babble {
    speech: Vec<u8>,
    pub(super) sent: usize,
    pub(super) heard: usize,
    /// Of those heard, the packets that were not silence.
    pub(super) sounding: usize,
}

impl Babble {
    pub(super) fn new() -> anyhow::Result<Self> {
        let prompt = std::fs::File::open(SPEECH).context("asterisk-core-sounds-en-wav is not installed")?;
        let speech =
            tocsin_dsp::sound::load(prompt, None, 8000, 60)?.into_iter().map(|it| Law::A.compress(it)).collect();
        Ok(Self { speech, sent: 0, heard: 0, sounding: 0 })
    }
}

impl Script for Babble {
    fn say(&mut self, member: usize, frame: usize) -> &[u8] {
        self.sent += 1;
        &self.speech[(frame + 37 * member) % (self.speech.len() / FRAME) * FRAME..][..FRAME]
    }

    fn hear(&mut self, _: usize, payload: &[u8]) {
        self.heard += 1;
        self.sounding += usize::from(payload != SILENCE);
    }
}

/// In rooms of two, each member now and then breaks the silence with a loud packet, and the other notes when it comes.
pub(super) struct Clicks {
    /// When each member's click was sent, until it is heard.
    sent: Vec<Option<Instant>>,
    /// For each member, the milliseconds from the capture of a click's first sample until its place in a received packet.
    pub(super) delays: Vec<Vec<f64>>,
}

impl Clicks {
    pub(super) fn new(members: usize) -> Self {
        Self { sent: vec![None; members], delays: vec![Vec::new(); members] }
    }
}

impl Script for Clicks {
    fn say(&mut self, member: usize, frame: usize) -> &[u8] {
        if frame % CLICK_FRAMES != 10 + member % 2 * 10 {
            return &SILENCE;
        }
        self.sent[member] = Some(Instant::now());
        &[0xb5; FRAME]
    }

    fn hear(&mut self, member: usize, payload: &[u8]) {
        if let Some(onset) = payload.iter().position(|&byte| Law::A.expand(byte) > 1000)
            && let Some(sent) = self.sent[member ^ 1].take()
        {
            self.delays[member ^ 1].push(sent.elapsed().as_secs_f64() * 1000.0 + (FRAME + onset) as f64 / 8.0);
        }
    }
}
