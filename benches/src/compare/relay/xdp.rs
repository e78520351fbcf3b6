//! The relays on a veth pair, with all of the kernel's time counted, and Tocsin with and without XDP.

use anyhow::{Context, ensure};
use serde_json::json;
use tocsin_testkit::Rtpengine;
use tocsin_testkit::capture::namespace::{self, Neighbour};

use super::load::{Calls, side};
use super::{CALLS, ROUNDS, Relay, SECONDS};
use crate::figure::Figure;
use crate::rig::{Rig, WITHOUT_TONES, median};

/// Tocsin's runs: a name, whether it uses XDP, and the rest of its config.
const SUBJECTS: [(&str, bool, &str); 3] = [
    ("Tocsin through sockets", false, WITHOUT_TONES),
    ("Tocsin through XDP", true, WITHOUT_TONES),
    ("Tocsin through XDP, with tone detection", true, ""),
];

/// Of one run: microseconds a packet in the process and in receiving, the p99 transit, and packets lost or unrecorded.
type Cost = [f64; 4];

pub(in crate::compare) fn measure() -> anyhow::Result<Vec<Figure>> {
    if namespace::is_inside() {
        return take_turns().map(|()| Vec::new());
    }
    let mut again = namespace::again_as_root().context("XDP takes root")?;
    let output = again.arg("xdp").output().context("cannot run unshare; `make bench` installs it")?;
    ensure!(output.status.success(), "in its namespace: {}", String::from_utf8_lossy(&output.stderr));
    let lines = String::from_utf8_lossy(&output.stdout).into_owned();
    let rounds: Vec<Vec<Cost>> = lines.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    let whole = |cost: Cost| cost[0] + cost[1];
    let mut figures = Vec::new();
    for (place, name) in ["rtpengine"].into_iter().chain(SUBJECTS.map(|subject| subject.0)).enumerate() {
        let typical = |figure: &dyn Fn(Cost, Cost) -> f64| median(rounds.iter().map(|it| figure(it[place], it[0])));
        figures.extend([
            Figure::new(name, typical(&|own, _| whole(own)), "µs/packet"),
            Figure::new("  of that, outside the process", typical(&|own, _| own[1]), "µs/packet"),
            Figure::new("  transit, p99", typical(&|own, _| own[2]), "ms"),
        ]);
        if place > 0 {
            let share = Figure::new("  of rtpengine's CPU", typical(&|own, peer| whole(own) / whole(peer)), "");
            let lost = rounds.iter().map(|round| round[place][3]).sum();
            figures.push(if place == 2 { share.at_most(1.0 / 3.0) } else { share });
            figures.push(Figure::new("  packets lost, changed or unrecorded", lost, "").at_most(0.0));
        }
    }
    Ok(figures)
}

/// Prints a line for each round.
fn take_turns() -> anyhow::Result<()> {
    namespace::ip("link set lo up");
    let (rig, phones) = (Rig::new()?, Neighbour::connect());
    for _ in 0..ROUNDS {
        let peer = Rtpengine::start(Neighbour::NEAR, &rig.on_server_core());
        let mut round = vec![run(&rig, &phones, Relay::Rtpengine(peer))?];
        for (_, uses_xdp, rest) in SUBJECTS {
            let xdp = if uses_xdp { format!("media.xdp = {:?}\n", Neighbour::INTERFACE) } else { String::new() };
            let server = rig.tocsin().args(["--rtp-ip", &Neighbour::NEAR.to_string()]).config(&(xdp + rest)).start();
            ensure!(!server.process.log().contains("XDP"), "{}", server.process.log());
            round.push(run(&rig, &phones, Relay::Tocsin(Box::new(server)))?);
        }
        println!("{}", json!(round));
    }
    Ok(())
}

fn run(rig: &Rig, phones: &Neighbour, mut relay: Relay) -> anyhow::Result<Cost> {
    // What the previous run left for the disk must not be charged to this one.
    rustix::fs::sync();
    let (sides, (ng, pid)) =
        (phones.run(|| anyhow::Ok([side(Neighbour::FAR)?, side(Neighbour::FAR)?]))?, relay.handles());
    let mut calls = Calls::set_up_between(sides, ng, pid, CALLS)?.context("a call was refused")?;
    let before = rig.receiving_seconds()?;
    let run = calls.talk(SECONDS);
    let receiving = (rig.receiving_seconds()? - before) * 1e6 / run.sent as f64;
    calls.hang_up();
    Ok([run.cpu_us_per_packet, receiving, run.p99_ms, (run.lost + relay.unrecorded(&run)) as f64])
}
