//! Relaying and recording calls, beside rtpengine. The method is in docs/performance.md.

pub(super) mod load;
pub(super) mod restart;
pub(super) mod xdp;

use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::Context;
use tocsin_testkit::process::{cpu_seconds, resident_kb};
use tocsin_testkit::{Ng, Rtpengine, Server, wait_for};

use self::load::{Calls, Run};
use crate::figure::Figure;
use crate::rig::{Rig, WITHOUT_TONES, median};

const CALLS: usize = 500;
const SECONDS: u64 = 5;
const ROUNDS: usize = 5;
/// Long enough to hold several sweeps of the journals.
const LONG_SECONDS: u64 = 60;
const CAPACITY_STEP: usize = 100;
const CAPACITY_SECONDS: u64 = 3;

#[derive(Clone, Copy)]
enum Subject {
    Rtpengine,
    Tocsin,
    TocsinWithoutTones,
}

/// A relay that is running, on fresh folders.
enum Relay {
    Rtpengine(Rtpengine),
    Tocsin(Box<Server>),
}

impl Relay {
    fn start(rig: &Rig, subject: Subject) -> Self {
        let tones = match subject {
            Subject::Rtpengine => return Self::Rtpengine(Rtpengine::start(Ipv4Addr::LOCALHOST, &rig.on_server_core())),
            Subject::Tocsin => "",
            Subject::TocsinWithoutTones => WITHOUT_TONES,
        };
        Self::Tocsin(Box::new(rig.tocsin().config(tones).start()))
    }

    fn handles(&self) -> (&Ng, u32) {
        match self {
            Self::Rtpengine(peer) => (&peer.ng, peer.process.id()),
            Self::Tocsin(server) => (&server.ng, server.process.id()),
        }
    }

    /// `None` if a call was refused.
    fn run(&self, calls: usize, seconds: u64) -> anyhow::Result<Option<Run>> {
        let (ng, pid) = self.handles();
        if let Some(program) = std::env::var_os("TOCSIN_NGLOAD").filter(|path| !path.is_empty()) {
            return load::outside(&PathBuf::from(program), ng, pid, calls, seconds);
        }
        let Some(mut calls) = Calls::set_up(ng, pid, calls)? else { return Ok(None) };
        let run = calls.talk(seconds);
        calls.hang_up();
        Ok(Some(run))
    }

    /// How many of `run`'s packets are in no sealed recording with two copies. rtpengine is not asked.
    fn unrecorded(&mut self, run: &Run) -> u64 {
        let Self::Tocsin(server) = self else { return 0 };
        server.stop();
        let whole = server.launcher.recordings().into_iter().filter(|recording| recording["copies"] == 2);
        let tracks = whole.flat_map(|mut recording| recording["tracks"].take().as_array().cloned().unwrap_or_default());
        run.sent.saturating_sub(tracks.filter_map(|track| track["packets"].as_u64()).sum())
    }
}

pub(super) fn measure() -> anyhow::Result<Vec<Figure>> {
    let rig = Rig::new()?;
    Ok([side_by_side(&rig)?, over_time(&rig)?, capacity(&rig)?].concat())
}

/// The relays take turns, so that a noisy minute hits all of them.
fn side_by_side(rig: &Rig) -> anyhow::Result<Vec<Figure>> {
    let (mut rounds, mut unrecorded) = (Vec::new(), 0);
    for _ in 0..ROUNDS {
        let mut round = Vec::new();
        for subject in [Subject::Rtpengine, Subject::Tocsin, Subject::TocsinWithoutTones] {
            // What the previous run left for the disk must not be charged to this one.
            rustix::fs::sync();
            let mut relay = Relay::start(rig, subject);
            let run = relay.run(CALLS, SECONDS)?.context("a call was refused")?;
            unrecorded += relay.unrecorded(&run);
            round.push(run);
        }
        rounds.push([round[0], round[1], round[2]]);
    }
    let typical = |figure: fn(&[Run; 3]) -> f64| median(rounds.iter().map(figure));
    let lost: u64 = rounds.iter().map(|[_, with, without]| with.lost + without.lost).sum();
    Ok(vec![
        Figure::new(
            "rtpengine, relay and one pcap, 500 calls",
            typical(|[peer, ..]| peer.cpu_us_per_packet),
            "µs/packet",
        ),
        Figure::new("Tocsin, relay and two journals", typical(|[.., ours]| ours.cpu_us_per_packet), "µs/packet"),
        Figure::new(
            "  of rtpengine's CPU",
            typical(|[peer, _, ours]| ours.cpu_us_per_packet / peer.cpu_us_per_packet),
            "",
        )
        .at_most(0.5),
        Figure::new(
            "Tocsin, with DTMF and five-tone detection too",
            typical(|[_, ours, _]| ours.cpu_us_per_packet),
            "µs/packet",
        ),
        Figure::new(
            "  of rtpengine's CPU",
            typical(|[peer, ours, _]| ours.cpu_us_per_packet / peer.cpu_us_per_packet),
            "",
        ),
        Figure::new("packets that Tocsin lost or changed", lost as f64, "").at_most(0.0),
        Figure::new("packets missing from its sealed recordings", unrecorded as f64, "").at_most(0.0),
        Figure::new("rtpengine's transit, median", typical(|[peer, ..]| peer.p50_ms), "ms"),
        Figure::new("Tocsin's transit, median", typical(|[_, ours, _]| ours.p50_ms), "ms"),
        Figure::new("rtpengine's transit, p99", typical(|[peer, ..]| peer.p99_ms), "ms"),
        Figure::new("Tocsin's transit, p99", typical(|[_, ours, _]| ours.p99_ms), "ms"),
        Figure::new("  more than rtpengine's", typical(|[peer, ours, _]| ours.p99_ms - peer.p99_ms), "ms").at_most(2.0),
        Figure::new("rtpengine's call set-ups", typical(|[peer, ..]| peer.setups_per_s), "a second"),
        Figure::new("Tocsin's call set-ups", typical(|[_, ours, _]| ours.setups_per_s), "a second").at_least(5000.0),
    ])
}

/// Memory, and the CPU of a call's whole life, with sweeping and sealing.
fn over_time(rig: &Rig) -> anyhow::Result<Vec<Figure>> {
    let server = rig.tocsin().start();
    let pid = server.process.id();
    let (idle_kb, idle_cpu) = (resident_kb(pid), cpu_seconds(pid));
    let mut calls = Calls::set_up(&server.ng, pid, CALLS)?.context("a call was refused")?;
    let samples: Vec<(Run, u64)> = (0..LONG_SECONDS / 2).map(|_| (calls.talk(2), resident_kb(pid))).collect();
    calls.hang_up();
    wait_for("the calls to be sealed", || {
        server.http.get(&format!("/v1/recordings?limit={CALLS}")).body["recordings"].get(CALLS - 1).map(drop)
    });
    let sent: u64 = samples.iter().map(|(run, _)| run.sent).sum();
    let per_call = |kb: u64| kb.saturating_sub(idle_kb) as f64 / CALLS as f64;
    let typical = |part: &[(Run, u64)]| median(part.iter().map(|(_, kb)| per_call(*kb)));
    let (second_third, last_third) = samples[samples.len() / 3..].split_at(samples.len() / 3);
    Ok(vec![
        Figure::new("memory of the idle server", idle_kb as f64 / 1024.0, "MB"),
        Figure::new(
            "memory a call, at the peak of a minute",
            per_call(samples.iter().map(|(_, kb)| *kb).max().unwrap_or(0)),
            "KB",
        )
        .at_most(64.0),
        Figure::new("  growth from its second third to its last", typical(last_third) - typical(second_third), "KB")
            .at_most(4.0),
        Figure::new("packets lost in that minute", samples.iter().map(|(run, _)| run.lost).sum::<u64>() as f64, "")
            .at_most(0.0),
        Figure::new(
            "CPU from set-up to sealed, with tone detection",
            (cpu_seconds(pid) - idle_cpu) * 1e6 / sent as f64,
            "µs/packet",
        ),
    ])
}

/// The most calls with no packet lost or left unrecorded, and a p99 transit within one packet's time.
fn capacity(rig: &Rig) -> anyhow::Result<Vec<Figure>> {
    let holds = |subject, calls| -> anyhow::Result<bool> {
        let mut relay = Relay::start(rig, subject);
        let run = relay.run(calls, CAPACITY_SECONDS)?;
        Ok(run.is_some_and(|run| run.lost == 0 && run.p99_ms <= 20.0 && run.kept_pace && relay.unrecorded(&run) == 0))
    };
    let most = |subject| -> anyhow::Result<f64> {
        let (mut held, mut failed) = (0, 32);
        while failed - held > 1 {
            let steps = (held + failed) / 2;
            // One stall of a noisy machine must not halve the search.
            let holds = holds(subject, steps * CAPACITY_STEP)? || holds(subject, steps * CAPACITY_STEP)?;
            *(if holds { &mut held } else { &mut failed }) = steps;
        }
        Ok((held * CAPACITY_STEP) as f64)
    };
    Ok(vec![
        Figure::new("most calls on one core without loss, rtpengine", most(Subject::Rtpengine)?, "calls"),
        Figure::new("most calls on one core without loss, Tocsin", most(Subject::Tocsin)?, "calls"),
    ])
}
