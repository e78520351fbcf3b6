//! From the server to the radio: key it, give it time to come up, play the audio, and unkey it.

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use tocsin_dsp::codec::g711::Law;
use tocsin_media::radio::FRAME;

use super::sound::Speaker;
use super::{Fault, Link};

/// Without audio or a release for this long, the server is gone.
const GIVEN_UP: Duration = Duration::from_millis(400);
/// Silence that pushes the last word out of the sound card's buffer.
const TAIL: Duration = Duration::from_millis(120);
/// However fast audio came, the radio is unkeyed this long after the last.
const LONGEST_BACKLOG: Duration = Duration::from_secs(3);
const HOOK_PATIENCE: Duration = Duration::from_secs(2);
/// So many packets may be missing and be filled with silence, or be late and be dropped.
const NEAR: i16 = 25;

pub(super) enum Order {
    /// With its source and its number.
    Audio(u32, u16, Vec<u8>),
    Release(u32, u16),
    Stop,
}

pub(super) struct Transmitter {
    link: Arc<Link>,
    hook: Option<PathBuf>,
    lead: Duration,
    speaker: Speaker,
    /// The source and the number of the latest audio.
    latest: Option<(u32, u16)>,
    /// When all that was given to the speaker has been heard.
    played_by: Instant,
    /// The hook has not said that the radio is unkeyed.
    may_be_keyed: bool,
}

fn run_hook(program: &Path, state: &str) -> anyhow::Result<()> {
    // The standard output may be the audio.
    let log = std::io::stderr().as_fd().try_clone_to_owned()?;
    let mut child = Command::new(program).arg(state).stdin(Stdio::null()).stdout(log).spawn()?;
    let deadline = Instant::now() + HOOK_PATIENCE;
    while Instant::now() < deadline {
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "it ended with {status}");
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    child.kill().and_then(|()| child.wait())?;
    bail!("it took more than 2 s")
}

impl Transmitter {
    /// Unkeys the radio, which a crash may have left keyed.
    pub(super) fn new(
        link: Arc<Link>,
        hook: Option<PathBuf>,
        lead: Duration,
        speaker: Speaker,
    ) -> anyhow::Result<Self> {
        if let Some(hook) = &hook {
            run_hook(hook, "off").with_context(|| format!("the hook `{} off` failed", hook.display()))?;
        }
        Ok(Self { link, hook, lead, speaker, latest: None, played_by: Instant::now(), may_be_keyed: false })
    }

    pub(super) fn run(mut self, orders: &Receiver<Order>) {
        loop {
            match orders.recv_timeout(Duration::from_secs(1)) {
                Ok(Order::Audio(ssrc, sequence, _)) if (-NEAR..=0).contains(&self.step(ssrc, sequence)) => {}
                Ok(Order::Audio(ssrc, sequence, payload)) => {
                    self.key(true);
                    self.pause(self.lead);
                    self.play(ssrc, sequence, &payload);
                    let goes_on = self.transmit(orders);
                    self.key(false);
                    if !goes_on {
                        return;
                    }
                }
                Ok(Order::Release(..)) => {}
                Ok(Order::Stop) if self.may_be_keyed => return self.key(false),
                Ok(Order::Stop) => return,
                Err(_) if self.may_be_keyed => self.key(false),
                Err(_) => {}
            }
        }
    }

    /// Until the transmission is over. Returns false if the adapter is to stop.
    fn transmit(&mut self, orders: &Receiver<Order>) -> bool {
        let mut deadline = Instant::now() + GIVEN_UP;
        while let Ok(order) = orders.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            match order {
                Order::Stop => return false,
                Order::Release(ssrc, sequence) if self.step(ssrc, sequence) >= 0 => deadline = self.played_by,
                Order::Release(..) => {}
                Order::Audio(ssrc, sequence, payload) => {
                    match self.step(ssrc, sequence) {
                        step if (-NEAR..=0).contains(&step) => continue,
                        step @ 2..=NEAR => self.pause(Duration::from_millis(20) * (step as u32 - 1)),
                        _ => {}
                    }
                    self.play(ssrc, sequence, &payload);
                    deadline = self.played_by.max(Instant::now() + GIVEN_UP);
                }
            }
        }
        self.pause(TAIL);
        std::thread::sleep(self.played_by.saturating_duration_since(Instant::now()));
        true
    }

    /// How far ahead of the latest audio a packet is.
    fn step(&self, ssrc: u32, sequence: u16) -> i16 {
        self.latest.filter(|(known, _)| *known == ssrc).map_or(1, |(_, latest)| sequence.wrapping_sub(latest) as i16)
    }

    fn play(&mut self, ssrc: u32, sequence: u16, payload: &[u8]) {
        self.latest = Some((ssrc, sequence));
        self.sound(payload.iter().map(|byte| Law::A.expand(*byte)));
    }

    fn pause(&mut self, length: Duration) {
        self.sound(std::iter::repeat_n(0, length.as_millis() as usize * FRAME / 20));
    }

    fn sound(&mut self, samples: impl ExactSizeIterator<Item = i16>) {
        let (now, length) = (Instant::now(), Duration::from_micros(125 * samples.len() as u64));
        self.played_by = (self.played_by.max(now) + length).min(now + LONGEST_BACKLOG);
        self.speaker.play(samples);
    }

    fn key(&mut self, is_on: bool) {
        let state = if is_on { "on" } else { "off" };
        let failure = self.hook.as_ref().and_then(|hook| {
            run_hook(hook, state).err().map(|why| format!("the hook `{} {state}` failed: {why}", hook.display()))
        });
        self.may_be_keyed = is_on || failure.is_some();
        // That it can be unkeyed says nothing of whether it can be keyed.
        if is_on || failure.is_some() {
            self.link.set_fault(Fault::Hook, failure);
        }
        self.link.tell("ptt", is_on);
    }
}
