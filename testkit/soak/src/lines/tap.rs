//! Calls between others, which the server overhears on its mirror port.

use std::sync::atomic::{AtomicU32, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tocsin_testkit::capture::{CALLED, CALLER, Call};

use super::goes_on;
use crate::stage::{Kind, Stage};
use crate::voices::{Way, lock};

/// How long a call goes on at least after a kill. A stream of a packet or two without its SDP is not taken for a call.
const AFTER_A_KILL: Duration = Duration::from_secs(1);

pub(super) fn calls(stage: &Stage, _: u32, random: &mut Rng) {
    static NUMBER: AtomicU32 = AtomicU32::new(0);
    while goes_on(stage) {
        let mut script = Call::new(NUMBER.fetch_add(1, Ordering::Relaxed) % 60_000);
        script.id += &format!("-{:08x}", random.u32(..));
        let server = stage.server();
        let (call, mut life) = (stage.begin_call(Kind::Tap, &script.id), stage.life());
        script.setup("").iter().for_each(|message| lock(&stage.voices).mirror(message));
        let voices = [(CALLER, CALLED), (CALLED, CALLER)].map(|(from, to)| {
            let way = Way::Mirrored(script.ends[from].rtp, script.ends[to].rtp);
            lock(&stage.voices).begin(call, way, Some(Instant::now()), random)
        });
        drop(server);
        sleep(stage.some_time(random, 1.0..8.0));
        let _server = loop {
            let server = stage.server();
            if std::mem::replace(&mut life, stage.life()) == life {
                break server;
            }
            drop(server);
            sleep(AFTER_A_KILL);
        };
        voices.into_iter().for_each(|voice| lock(&stage.voices).end(voice));
        script.hang_up(0).iter().for_each(|message| lock(&stage.voices).mirror(message));
        stage.end_call(call);
    }
}
