//! 100 base stations and 100 consoles, five of which share each five stations, with everything recorded.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde_json::json;
use tocsin_testkit::audio::{encode, five_tone, read_wav, silence};
use tocsin_testkit::process::{cpu_seconds, resident_kb};
use tocsin_testkit::radio::{Console, Station};

use crate::figure::Figure;
use crate::rig::{Rig, median};

const STATIONS: usize = 100;
const SHARED: usize = 5;
const SPEECH: &str = "/usr/share/asterisk/sounds/en_US_f_Allison/demo-instruct.wav";
/// An exchange, in frames of 20 ms: a call, and speech until here. Tocsin's acknowledgement follows.
const RECEIVING: usize = 200;
/// Then the dispatcher speaks, and the channel is idle for the rest.
const TALKING: std::ops::Range<usize> = 270..420;
const EXCHANGE: usize = 500;
const EXCHANGES: usize = 3;
/// The frames of a call.
const CALL: usize = 21;

struct Site {
    station: Station,
    console: Console,
}

fn config(stations: &[Station]) -> String {
    let channels = stations.iter().enumerate().map(|(index, station)| station.config(&format!("c{index}")));
    let plans = (0..stations.len()).step_by(SHARED).map(|first| {
        let channels: Vec<String> = (first..first + SHARED).map(|index| format!("c{index}")).collect();
        format!(
            "[[radio.plan]]\nname = 'p{first}'\nchannels = {channels:?}\ndirectory = 'fleet.csv'\n\
             receive = {{ individual = '47KKK3', emergency = '47KKK5' }}\nsend.acknowledgement = '49KKK8'\n"
        )
    });
    let consoles =
        (0..stations.len()).map(|at| format!("[[radio.console]]\nname = 'd{at}'\nplans = ['p{}']\n", at - at % SHARED));
    format!("[radio]\nrecording_pause_s = 1\n{}", channels.chain(plans).chain(consoles).collect::<String>())
}

/// Runs `step` every 20 ms, and returns the per cent of a core that the server took meanwhile.
fn run(pid: u32, frames: usize, mut step: impl FnMut(usize)) -> f64 {
    let (cpu, start) = (cpu_seconds(pid), Instant::now());
    for frame in 0..frames {
        step(frame);
        std::thread::sleep(
            (start + Duration::from_millis(20) * (frame as u32 + 1)).saturating_duration_since(Instant::now()),
        );
    }
    100.0 * (cpu_seconds(pid) - cpu) / start.elapsed().as_secs_f64()
}

/// For each call and each console that shares its channel, the milliseconds until it showed.
fn delays(sites: &[Site], calls: &[(usize, usize, Instant)]) -> Vec<f64> {
    let mut delays = Vec::new();
    for (index, site) in sites.iter().enumerate() {
        let views: Vec<_> =
            site.console.messages("view").into_iter().map(|(at, view)| (at, view.to_string())).collect();
        for (_, number, ended) in calls.iter().filter(|(channel, ..)| channel / SHARED == index / SHARED) {
            let name = format!("\"Crew {number}\"");
            let shown = views.iter().find(|(_, view)| view.contains(&name));
            delays
                .push(shown.map_or(f64::INFINITY, |(at, _)| at.saturating_duration_since(*ended).as_secs_f64() * 1e3));
        }
    }
    delays
}

/// The seconds until the site's console shows that its station, the first of its plan, has stopped answering.
fn time_a_break(Site { station, console }: &Site) -> f64 {
    let broken_at = Instant::now();
    station.impair(100, Duration::ZERO);
    std::thread::sleep(Duration::from_secs(4));
    let mut views = console.messages("view").into_iter().filter(|(at, _)| *at > broken_at);
    let shown = views.find(|(_, view)| view["channels"][0]["state"] == "no_link");
    shown.map_or(f64::INFINITY, |(at, _)| (at - broken_at).as_secs_f64())
}

/// `TOCSIN_STATIONS` gives a smaller run.
pub(super) fn measure() -> anyhow::Result<Vec<Figure>> {
    let count = std::env::var("TOCSIN_STATIONS").ok().and_then(|count| count.parse().ok()).unwrap_or(STATIONS);
    ensure!((1..=300).contains(&count) && count.is_multiple_of(SHARED), "TOCSIN_STATIONS must be 5, 10, ... 300");
    std::fs::metadata(SPEECH)
        .context("the speech of asterisk-core-sounds-en-wav is missing; `make bench` installs it")?;
    let (rig, speech) = (Rig::new()?, encode(&read_wav(SPEECH.as_ref()).1[0]));
    let speech: Vec<&[u8]> = speech.chunks_exact(160).collect();
    let words = |site: usize, frame: usize| speech[(37 * site + frame) % speech.len()];
    let stations: Vec<Station> = (0..count).map(|_| Station::default()).collect();
    let launcher = rig.tocsin().config(&config(&stations));
    let fleet: String = (0..1000).map(|number| format!("{number},Crew {number}\n")).collect();
    std::fs::write(launcher.path("fleet.csv"), format!("number,name\n{fleet}"))?;
    let mut server = launcher.start();
    let sit = |(index, station)| Site { station, console: Console::sit(&server.http, &format!("d{index}")) };
    let sites: Vec<Site> = stations.into_iter().enumerate().map(sit).collect();
    sites.iter().for_each(|site| site.console.wait_until_idle());
    let (pid, mut calls, mut sent) = (server.process.id(), Vec::new(), 0);

    let silent = run(pid, 150, |_| {});
    let openings: Vec<Vec<u8>> = (100..100 + count * EXCHANGES)
        .map(|number| [five_tone("zvei1", &format!("47{number}3")), silence(60)].concat())
        .collect();
    let busy = run(pid, EXCHANGES * EXCHANGE, |frame| {
        for (index, Site { station, console }) in sites.iter().enumerate() {
            // Each site is at another point of its exchange, and begins with its next call.
            let Some(own) = frame.checked_sub(index * 101 % EXCHANGE) else { continue };
            let (call, at) = (own / EXCHANGE * count + index, own % EXCHANGE);
            let ends = frame + 1 == EXCHANGES * EXCHANGE;
            if at < RECEIVING && frame - at + 2 * CALL < EXCHANGES * EXCHANGE {
                station.send(openings[call].chunks(160).nth(at).unwrap_or(words(index, frame)));
                sent += 1;
                calls.extend((at + 1 == CALL).then(|| (index, 100 + call, Instant::now())));
            } else if at == RECEIVING {
                station.release();
            } else if at == TALKING.start {
                [
                    json!({"do": "cancel"}),
                    json!({"do": "open", "channel": format!("c{index}")}),
                    json!({"do": "press"}),
                ]
                .into_iter()
                .for_each(|action| console.act(action));
            } else if TALKING.contains(&at) {
                console.send(words(index, frame));
            }
            if at == TALKING.end || ends {
                console.key("release");
            }
        }
    });
    let heard_before: Vec<usize> = sites.iter().map(|site| site.console.heard().len()).collect();
    let all_at_once = run(pid, EXCHANGE, |frame| {
        sites.iter().enumerate().for_each(|(index, site)| site.station.send(words(index, frame)));
        sent += count;
    });
    let memory = resident_kb(pid) as f64 / 1024.0;
    sites.iter().for_each(|site| site.station.release());
    std::thread::sleep(Duration::from_secs(1));
    let heard = sites.iter().zip(heard_before).map(|(site, before)| site.console.heard().len() - before).min();
    let transmitted: usize = sites.iter().map(|site| site.station.transmitted().len()).sum();
    let broken = time_a_break(&sites[0]);
    ensure!(server.stop().success(), "the server failed");
    let recordings = launcher.recordings();
    let twice = recordings.iter().filter(|recording| recording["copies"] == 2);
    let tracks = twice.flat_map(|recording| recording["tracks"].as_array()).flatten();
    let recorded: u64 =
        tracks.filter(|track| track["label"] == "received").filter_map(|it| it["packets"].as_u64()).sum();
    let delays = delays(&sites, &calls);
    Ok(vec![
        Figure::new("stations, and consoles", count as f64, "each").at_least(STATIONS as f64),
        Figure::new("CPU with every channel silent", silent, "% of a core"),
        Figure::new("CPU with an exchange on every channel every 10 s", busy, "% of a core").at_most(25.0),
        Figure::new("CPU with every station receiving", all_at_once, "% of a core").at_most(25.0),
        Figure::new("calls", calls.len() as f64, "calls"),
        Figure::new("from a call's last tone to a console's display, median", median(delays.iter().copied()), "ms"),
        Figure::new("the same, at the most", delays.iter().copied().fold(0.0, f64::max), "ms").at_most(150.0),
        Figure::new("speech and calls transmitted", transmitted as f64 / 8000.0, "s").at_least(5.0 * count as f64),
        Figure::new("of those 10 s, heard by the console that heard least", heard.unwrap_or(0) as f64 / 8000.0, "s")
            .at_least(9.9),
        Figure::new("received packets that are not recorded twice", sent as f64 - recorded as f64, "packets")
            .at_most(0.0),
        Figure::new("from a link's breaking to the display", broken, "s").at_most(3.0),
        Figure::new("memory", memory, "MB"),
    ])
}
