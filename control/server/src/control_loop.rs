//! The engine's thread: ng, SIP and D-channel messages, news from the shards, jobs from the HTTP API, and the clock.

use std::future::pending;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use crate::engine::{Engine, Job, Remote};
use crate::service::systemd::Watchdog;
use crate::sounds::Sounds;
use crate::{ng, sip};

const TICK: Duration = Duration::from_millis(100);
/// How often a server without calls hands its free memory back.
const IDLE_TICKS: u32 = 50;
/// A call that changes is stored at once, but no two batches are closer than this.
const SAVE_EVERY: Duration = Duration::from_millis(25);

/// Runs until the engine has stopped.
pub(crate) async fn run(
    mut engine: Engine,
    (ng, sip): (std::net::UdpSocket, Option<sip::Sockets>),
    (sounds, remote): (Arc<Sounds>, Remote),
    mut jobs: mpsc::Receiver<Job>,
) -> std::io::Result<()> {
    let mut sip = sip.map(|sockets| sip::Port::open(sockets, engine.settings().clone())).transpose()?;
    let mut ng = ng::Listener::new(ng, sounds, remote)?;
    let mut doorbell = pipe::Receiver::from_owned_fd_unchecked(engine.plane.as_fd().try_clone_to_owned()?)?;
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut idle_ticks = 1;
    let mut saves = tokio::time::interval(SAVE_EVERY);
    saves.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut datagram = vec![0; 1 << 16];
    let mut watchdog = Watchdog::new();
    engine.restore_seats();
    loop {
        engine.run_switch();
        // A leg has its plan before its party hears of it.
        let is_behind = !engine.plane.flush();
        sip.iter().for_each(|sip| sip.flush(&mut engine.switch.agent));
        if engine.has_stopped() {
            engine.save_calls();
            return Ok(());
        }
        tokio::select! {
            received = ng.socket.receive(&mut datagram) => {
                if let Ok((len, from)) = received {
                    ng.handle(&mut engine, &datagram[..len], from);
                    ng.follow_storm(&mut engine, &mut datagram);
                }
            }
            input = async { match &mut sip { Some(sip) => sip.receive().await, None => pending().await } } => {
                sip.iter().zip(input).for_each(|(sip, input)| sip.deliver(input, &mut engine.switch.agent));
            }
            () = engine.e1.ready() => {}
            rung = doorbell.read_u64() => {
                rung?;
                engine.handle_media_events();
            }
            Some(job) = jobs.recv() => {
                job(&mut engine);
                // It may have been a reload.
                sip.iter_mut().for_each(|sip| sip.follow(engine.settings().clone(), &mut engine.switch.agent));
            }
            Some(Ok((asker, reply))) = ng.slow.join_next() => ng.reply(&mut engine, asker, &reply),
            _ = saves.tick(), if engine.has_unsaved_calls() => engine.save_calls(),
            _ = ticks.tick() => {
                engine.handle_timeout();
                ng.handle_timeout();
                watchdog.feed();
                idle_ticks = if engine.is_idle() { (idle_ticks + 1) % IDLE_TICKS } else { 1 };
                if idle_ticks == 0 {
                    crate::allocator::give_back();
                }
            }
            () = async { tokio::time::sleep(Duration::from_millis(1)).await }, if is_behind => {}
        }
    }
}
