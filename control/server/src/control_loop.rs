//! The engine's thread: ng datagrams, news from the shards, jobs from the HTTP API, and the clock.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use crate::config::Settings;
use crate::engine::{Engine, Job, Remote};
use crate::ng;
use crate::sounds::Sounds;

const TICK: Duration = Duration::from_millis(100);

/// Runs until the engine has stopped.
pub(crate) async fn run(
    mut engine: Engine,
    socket: std::net::UdpSocket,
    (settings, sounds, remote): (Arc<Settings>, Arc<Sounds>, Remote),
    mut jobs: mpsc::Receiver<Job>,
) -> std::io::Result<()> {
    let mut ng = ng::Listener::new(socket, settings, sounds, remote)?;
    let mut doorbell = pipe::Receiver::from_owned_fd_unchecked(engine.plane.as_fd().try_clone_to_owned()?)?;
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut datagram = vec![0; 1 << 16];
    while !engine.has_stopped() {
        let is_behind = !engine.plane.flush();
        tokio::select! {
            received = ng.socket.recv_from(&mut datagram) => {
                if let Ok((len, from)) = received {
                    ng.handle(&mut engine, &datagram[..len], from);
                    ng.follow_storm(&mut engine, &mut datagram);
                }
            }
            rung = doorbell.read_u64() => {
                rung?;
                engine.handle_media_events();
            }
            Some(job) = jobs.recv() => job(&mut engine),
            Some(Ok((asker, reply))) = ng.slow.join_next() => ng.reply(&mut engine, asker, &reply),
            _ = ticks.tick() => {
                engine.handle_timeout();
                ng.handle_timeout();
            }
            () = async { tokio::time::sleep(Duration::from_millis(1)).await }, if is_behind => {}
        }
    }
    Ok(())
}
