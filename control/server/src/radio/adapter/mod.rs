//! The station's end of a channel: sound and push-to-talk on one side, the server on the other.

mod receiver;
mod sound;
mod transmitter;

use std::io::Write;
use std::net::{SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

use anyhow::Context;
use serde_json::json;
use tocsin_media::radio::Message;
use tocsin_recorder::UnixNanos;
use tokio::signal::unix::{SignalKind, signal};

pub(crate) use self::receiver::Carrier;
pub(crate) use self::sound::Sound;
use self::transmitter::{Order, Transmitter};
use super::serial::{Line, Serial};

/// The bits of an echo's faults, and what the server says of each.
pub(crate) const FAULTS: [&str; 4] = [
    "its push-to-talk hook fails",
    "its sound output is blocked or broken",
    "its serial port cannot be read",
    "its carrier file cannot be read",
];
const LINK_LOST: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
enum Fault {
    Hook,
    Output,
    Serial,
    Carrier,
}

pub(crate) struct Options {
    pub(crate) listen: SocketAddr,
    pub(crate) server: SocketAddr,
    pub(crate) sound: Sound,
    pub(crate) carrier: Carrier,
    pub(crate) ptt: Option<PathBuf>,
    pub(crate) lead: Duration,
    pub(crate) serial: Option<Line>,
    pub(crate) json: bool,
}

enum News {
    Change(&'static str, bool, UnixNanos),
    Fault(String),
}

impl News {
    fn print(self, json: bool) {
        match self {
            Self::Change(what, is_on, at) if json => {
                let event = json!({"event": what, "on": is_on, "at": at.to_string()});
                let _ = writeln!(std::io::stdout(), "{event}");
            }
            Self::Change(what, is_on, _) => tracing::info!("{what} {}", if is_on { "on" } else { "off" }),
            Self::Fault(why) => tracing::error!("{why}"),
        }
    }
}

/// What all its threads have.
struct Link {
    socket: UdpSocket,
    server: SocketAddr,
    faults: AtomicU8,
    /// A reader of the log that stalls must not hold up the thread that unkeys the radio.
    news: SyncSender<News>,
}

impl Link {
    /// A link that is down shows at the server.
    fn send(&self, bytes: &[u8]) {
        let _ = self.socket.send_to(bytes, self.server);
    }

    fn tell(&self, what: &'static str, is_on: bool) {
        drop(self.news.try_send(News::Change(what, is_on, UnixNanos::now())));
    }

    /// A fault is logged when it begins, and is in each echo while it lasts.
    fn set_fault(&self, fault: Fault, why: Option<String>) {
        let bit = 1 << fault as u8;
        match why {
            Some(why) if self.faults.fetch_or(bit, Ordering::Relaxed) & bit == 0 => {
                drop(self.news.try_send(News::Fault(why)))
            }
            Some(_) => {}
            None => _ = self.faults.fetch_and(!bit, Ordering::Relaxed),
        }
    }

    fn serve(&self, transmitter: &SyncSender<Order>, serial: Option<&Serial>) {
        let (mut buffer, mut probed_at) = ([0; 1500], None::<Instant>);
        loop {
            let received = self.socket.recv_from(&mut buffer).ok().filter(|(_, from)| *from == self.server);
            match received.and_then(|(len, _)| Message::parse(&buffer[..len])) {
                Some(Message::Probe { number }) => {
                    self.set_fault(Fault::Serial, serial.and_then(Serial::fault));
                    Message::Echo { number, faults: self.faults.load(Ordering::Relaxed) }.write(|it| self.send(it));
                    if probed_at.replace(Instant::now()).is_none() {
                        self.tell("link", true);
                    }
                }
                Some(Message::Audio { ssrc, sequence, payload }) => {
                    drop(transmitter.try_send(Order::Audio(ssrc, sequence, payload.to_vec())));
                }
                Some(Message::Release { ssrc, sequence }) => drop(transmitter.try_send(Order::Release(ssrc, sequence))),
                Some(other) => serial.iter().for_each(|serial| serial.handle(other)),
                None => {}
            }
            serial.iter().for_each(|serial| serial.flush());
            if probed_at.take_if(|at| at.elapsed() >= LINK_LOST).is_some() {
                self.tell("link", false);
            }
        }
    }
}

/// Runs until it is told to stop, or its sound input fails. The transmitter is unkeyed either way.
pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let Options { listen, server, sound, carrier, ptt, lead, serial, json } = options;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // When the terminal that started it closes, it goes on.
    let (mut quit, _hang_ups) = (signal(SignalKind::quit())?, signal(SignalKind::hangup())?);
    let socket =
        UdpSocket::bind(listen).with_context(|| format!("cannot listen on {listen}; choose another --listen"))?;
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    let (expedited, marks) = (46 << 2, socket2::SockRef::from(&socket));
    let _ = if listen.is_ipv4() { marks.set_tos_v4(expedited) } else { marks.set_tclass_v6(expedited) };
    let start_serial = |line: Line| {
        line.open().with_context(|| format!("cannot use {} as a serial port", line.device.display()))?;
        anyhow::Ok(Serial::start(line, socket.try_clone()?, server)?)
    };
    let serial = serial.map(start_serial).transpose()?;
    carrier.check()?;
    let (news, to_print) = sync_channel::<News>(256);
    std::thread::spawn(move || to_print.into_iter().for_each(|news| news.print(json)));
    let link = Arc::new(Link { socket, server, faults: AtomicU8::new(0), news });
    let (frames, speaker) = sound.open(link.clone())?;
    let (transmitter, (orders, waiting)) = (Transmitter::new(link.clone(), ptt, lead, speaker)?, sync_channel(256));
    let transmitting = std::thread::spawn(move || transmitter.run(&waiting));
    let (for_network, for_audio) = (link.clone(), orders.clone());
    std::thread::spawn(move || for_network.serve(&for_audio, serial.as_deref()));
    let (failed, failure) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || failed.send(receiver::run(&link, &frames, &carrier)));
    tracing::info!("ready: on {listen}, for the server at {server}");
    let outcome = tokio::select! {
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
        _ = quit.recv() => Ok(()),
        Ok(error) = failure => Err(error),
    };
    drop(orders.send(Order::Stop));
    drop(transmitting.join());
    outcome
}
