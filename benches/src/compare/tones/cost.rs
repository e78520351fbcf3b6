//! Time for each 20 ms packet, with a thousand channels taking turns. Each figure is the best of a few rounds.

use std::time::Instant;

use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::tones::{Bank, ChannelId, Listen, ToneSystem};

use super::peers::Peers;
use super::systems;
use crate::figure::Figure;

const PACKET: usize = 160;
const CHANNELS: usize = 1000;
/// Packets between two calls of `process`: what a shard with 500 calls gets in 1.5 ms.
const BATCH: usize = 75;
const ROUNDS: usize = 5;
/// Ten minutes, which takes multimon-ng about a second.
const ONE_STREAM: usize = 600 * 8000;

pub(super) fn measure(peers: &Peers, speech: &[i16]) -> anyhow::Result<Vec<Figure>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let noise: Vec<i16> = speech.iter().map(|_| rng.i16(..)).collect();
    let mut figures = Vec::new();
    for (name, sound) in [("speech", speech), ("full-scale noise", &noise)] {
        let packets = in_turns(sound);
        let (mut ours, mut spandsp) = (f64::INFINITY, f64::INFINITY);
        for _ in 0..ROUNDS {
            ours = ours.min(cost(&[], CHANNELS, &packets, Bank::feed)?);
            spandsp = spandsp.min(peers.spandsp_cost(&packets, CHANNELS)?);
        }
        figures.extend([
            Figure::new(format!("DTMF on {name}: Tocsin"), 20e6 / ours, "channels"),
            Figure::new(format!("DTMF on {name}: spandsp"), 20e6 / spandsp, "channels"),
            Figure::new(format!("DTMF on {name}: channels a core, over spandsp's"), spandsp / ours, "times")
                .at_least(5.0),
        ]);
        let bytes: Vec<u8> = packets.iter().map(|&sample| Law::A.compress(sample)).collect();
        for (set, names) in
            [("alone", &[][..]), ("+ zvei1 + ccir", &["zvei1", "ccir"]), ("+ all systems", ToneSystem::NAMES)]
        {
            let feed = |bank: &mut Bank, id, packet: &[u8]| bank.feed_g711(id, Law::A, packet);
            let ns = best(|| cost(&systems(names), CHANNELS, &bytes, feed))?;
            figures.push(Figure::new(format!("A-law packet of {name}: DTMF {set}"), ns, "ns"));
        }
    }
    let stream = &speech[..ONE_STREAM];
    let ours = best(|| cost(&systems(&["zvei1"]), 1, stream, Bank::feed))?;
    let multimon = best(|| Ok(peers.multimon("ZVEI1", stream)?.1))? / (ONE_STREAM / PACKET) as f64;
    figures.extend([
        Figure::new("ZVEI1 on one stream of speech: Tocsin, with DTMF", 20e6 / ours, "x real time"),
        Figure::new("ZVEI1 on one stream of speech: multimon-ng", 20e6 / multimon, "x real time"),
        Figure::new("ZVEI1 speed, over multimon-ng's", multimon / ours, "times").at_least(10.0),
    ]);
    Ok(figures)
}

/// Gives each channel its own stretch of `sound`, and lays the packets out in the order of their arrival.
fn in_turns(sound: &[i16]) -> Vec<i16> {
    let turns = sound.len() / PACKET / CHANNELS;
    let starts = (0..turns).flat_map(|turn| (0..CHANNELS).map(move |channel| (channel * turns + turn) * PACKET));
    starts.flat_map(|start| &sound[start..start + PACKET]).copied().collect()
}

fn best(mut round: impl FnMut() -> anyhow::Result<f64>) -> anyhow::Result<f64> {
    (0..ROUNDS).map(|_| round()).try_fold(f64::MAX, |best, ns| ns.map(|ns| if best <= ns { best } else { ns }))
}

fn cost<T>(
    systems: &[ToneSystem],
    channels: usize,
    packets: &[T],
    feed: impl Fn(&mut Bank, ChannelId, &[T]),
) -> anyhow::Result<f64> {
    let mut bank = Bank::new(systems)?;
    let ids: Vec<ChannelId> = (0..channels).map(|_| bank.open(Listen::new(true, !systems.is_empty()))).collect();
    let mut turns = ids.iter().cycle();
    let start = Instant::now();
    for batch in packets.chunks(BATCH * PACKET) {
        batch.chunks(PACKET).zip(&mut turns).for_each(|(packet, &id)| feed(&mut bank, id, packet));
        bank.process(|_, heard| _ = std::hint::black_box(heard));
    }
    Ok(start.elapsed().as_nanos() as f64 / (packets.len() / PACKET) as f64)
}
