//! G.711 conferences, beside Janus AudioBridge. The method is in docs/mixing.md.

mod crowd;
mod janus;
mod scripts;
mod tocsin;

use std::net::SocketAddr;

use anyhow::ensure;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::Value;
use tocsin_testkit::process::cpu_seconds;

use self::crowd::Crowd;
use self::janus::Janus;
use self::scripts::{Babble, Clicks};
use crate::figure::Figure;
use crate::rig::{Rig, WITHOUT_TONES, median};

const ROUNDS: usize = 3;
const WARM_UP_SECONDS: usize = 1;
const SECONDS: usize = 3;
/// How much dearer a member may be in the largest and the smallest conferences than in one of 200.
const LINEARITY: f64 = 1.5;
/// Enough members for one at each millisecond of the mixer's 20.
const DELAY_ROOMS: usize = 10;

/// A conference server that is running.
trait Bridge {
    fn pid(&self) -> u32;
    fn make_room(&mut self) -> anyhow::Result<Value>;
    /// Adds an A-law member, and returns where it must send.
    fn join(&mut self, room: &Value, member: SocketAddr) -> anyhow::Result<SocketAddr>;
}

/// What conferences in which everybody talks cost.
struct Load {
    /// CPU for each member and 20 ms.
    cpu_us: f64,
    /// The packets that came back, in percent of those sent.
    delivered: f64,
    /// Packets sent, with the warm-up.
    sent: usize,
}

pub(super) fn measure() -> anyhow::Result<Vec<Figure>> {
    // A thousand members need more descriptors than the usual soft limit.
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?;
    let rig = Rig::new()?;
    let mut figures = cost(&rig)?;
    let (peer, ours) = (delays(&mut Janus::start(&rig)?)?, delays(&mut rig.tocsin().start())?);
    let worst = ours.iter().copied().fold(0.0, f64::max);
    figures.extend([
        Figure::new("Janus's delay, capture to mixed, median member", median(peer), "ms"),
        Figure::new("Tocsin's delay, median member", median(ours), "ms"),
        Figure::new("  worst member", worst, "ms").at_most(60.0),
    ]);
    Ok(figures)
}

/// The servers take turns, so that a noisy minute hits both.
fn cost(rig: &Rig) -> anyhow::Result<Vec<Figure>> {
    let (mut rounds, mut unrecorded) = (Vec::new(), 0);
    for _ in 0..ROUNDS {
        let peer = load(&mut Janus::start(rig)?, 1, 200)?;
        let mut ours = |rooms, size, config| -> anyhow::Result<Load> {
            let mut server = rig.tocsin().config(config).start();
            let load = load(&mut server, rooms, size)?;
            unrecorded += load.sent.saturating_sub(tocsin::stop_and_count_recorded(&mut server));
            Ok(load)
        };
        rounds.push([peer, ours(1, 200, "")?, ours(1, 1000, "")?, ours(300, 3, "")?, ours(1, 200, WITHOUT_TONES)?]);
    }
    let cpu = |name, of: usize| Figure::new(name, median(rounds.iter().map(|round| round[of].cpu_us)), "µs/frame");
    let ratio = |name, of: usize, to: usize| {
        Figure::new(name, median(rounds.iter().map(|round| round[of].cpu_us / round[to].cpu_us)), "")
    };
    let delivered = |of: usize| median(rounds.iter().map(|round| round[of].delivered));
    Ok(vec![
        cpu("Janus AudioBridge, a member of 200 who all talk", 0),
        Figure::new("  mixed packets delivered", delivered(0), "%"),
        cpu("Tocsin, the same with two journals", 4),
        ratio("  of Janus's CPU", 4, 0).at_most(0.25),
        cpu("Tocsin, with DTMF and five-tone detection too", 1),
        ratio("  of Janus's CPU", 1, 0).at_most(0.25),
        cpu("Tocsin, a member of one conference of 1,000", 2),
        ratio("  of the cost at 200", 2, 1).at_most(LINEARITY),
        cpu("Tocsin, a member of 300 conferences of three", 3),
        ratio("  of the cost at 200", 3, 1).at_most(LINEARITY),
        // The edges of a run may hold one packet more or less for each member.
        Figure::new(
            "mixed packets that Tocsin delivered, at worst",
            (1..5).map(delivered).fold(f64::MAX, f64::min),
            "%",
        )
        .at_least(99.0),
        Figure::new("packets missing from its sealed recordings", unrecorded as f64, "").at_most(0.0),
    ])
}

fn load(bridge: &mut dyn Bridge, rooms: usize, size: usize) -> anyhow::Result<Load> {
    let (mut warm_up, mut babble) = (Babble::new()?, Babble::new()?);
    let mut crowd = Crowd::join(bridge, rooms, size)?;
    crowd.run(WARM_UP_SECONDS, false, &mut warm_up)?;
    let before = cpu_seconds(bridge.pid());
    crowd.run(SECONDS, false, &mut babble)?;
    let cpu_us = (cpu_seconds(bridge.pid()) - before) * 1e6 / babble.sent as f64;
    ensure!(
        babble.sounding > babble.sent / 2,
        "only {} of {} packets came back with sound",
        babble.sounding,
        babble.sent
    );
    Ok(Load { cpu_us, delivered: 100.0 * babble.heard as f64 / babble.sent as f64, sent: warm_up.sent + babble.sent })
}

/// Each member's median delay to the other in its room.
fn delays(bridge: &mut dyn Bridge) -> anyhow::Result<Vec<f64>> {
    let mut clicks = Clicks::new(2 * DELAY_ROOMS);
    Crowd::join(bridge, DELAY_ROOMS, 2)?.run(5, true, &mut clicks)?;
    ensure!(clicks.delays.iter().all(|delays| delays.len() >= 5), "most of a member's clicks were never heard");
    Ok(clicks.delays.into_iter().map(median).collect())
}
