//! A proxy's calls, which outlive a kill.

use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tocsin_testkit::{Ng, Phone};

use super::goes_on;
use crate::frame::Frame;
use crate::ledger;
use crate::stage::{Kind, Stage, WINDOW};
use crate::voices::{Way, lock};

/// What was sent later than this before the hang-up must be recorded, but may find the other phone gone.
const ON_ITS_WAY: Duration = Duration::from_millis(500);

pub(super) fn long_call(stage: &Stage, _: u32, random: &mut Rng) {
    call(stage, "relay-long", stage.left(), random);
}

pub(super) fn calls(stage: &Stage, line: u32, random: &mut Rng) {
    for number in (0..).take_while(|_| goes_on(stage)) {
        call(stage, &format!("relay-{line}-{number}"), stage.some_time(random, 0.5..8.0), random);
    }
}

fn call(stage: &Stage, id: &str, length: Duration, random: &mut Rng) {
    let server = stage.server();
    let (phones, call) = (Ng::new(server.ng.address).call(id), stage.begin_call(Kind::Relay, id));
    // A kill loses a call that it finds only just set up.
    let lasts_from = Some(Instant::now() + WINDOW);
    let voices = [&phones.caller, &phones.called]
        .map(|phone| lock(&stage.voices).begin(call, Way::from(phone), lasts_from, random));
    drop(server);
    sleep(length);

    let server = stage.server();
    voices.into_iter().for_each(|voice| lock(&stage.voices).end(voice));
    let (hung_up, life) = (Instant::now(), stage.life());
    Ng::new(server.ng.address).delete(id);
    stage.end_call(call);
    drop(server);
    sleep(WINDOW);
    // Likewise it brings back one that has only just ended.
    let server = stage.server();
    if stage.life() != life {
        Ng::new(server.ng.address).delete(id);
    }
    drop(server);
    for (voice, listener) in voices.into_iter().zip([&phones.called, &phones.caller]) {
        account(stage, id, voice, listener, hung_up - ON_ITS_WAY);
    }
}

fn account(stage: &Stage, id: &str, voice: u32, listener: &Phone, until: Instant) {
    let mut sent = lock(&stage.voices).all[voice as usize].sent.clone();
    let (mut came, mut delays) = (vec![0u8; sent.len()], Vec::new());
    for packet in listener.heard() {
        let frame = Frame::of(packet.payload()).filter(|frame| frame.voice == voice);
        let index = frame.unwrap_or_else(|| panic!("a phone of {id} has heard {packet:?}")).index as usize;
        came[index] = came[index].saturating_add(1);
        delays.extend(sent[index].map(|sent| (sent, packet.at - sent)));
    }
    lock(&stage.delays).append(&mut delays);
    sent.truncate(sent.iter().position(|sent| sent.is_some_and(|sent| sent > until)).unwrap_or(sent.len()));
    ledger::classify(stage, "relayed frames at the other phone", &format!("{id}, voice {voice}"), &sent, &came);
}
