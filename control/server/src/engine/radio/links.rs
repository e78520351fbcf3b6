//! Whether each station can be reached, and how well.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use tocsin_media::now;
use tocsin_media::radio::{Message, Pipe};
use tocsin_radio::{ChannelId, ChannelState, LinkReport, LinkTest, SECOND};
use tokio::sync::oneshot;

use super::Radio;
use crate::config::radio::Kind;
use crate::engine::{Engine, Refusal};
use crate::radio::adapter::FAULTS;
use crate::radio::serial::Serial;

/// With the engine's tick, this makes a probe every half second.
const PROBE_EVERY: u64 = SECOND * 45 / 100;
/// And a broken link shows within 2.6 s.
const LOST_AFTER: u64 = SECOND * 5 / 2;
/// How long the packets of a station that echoes nothing are counted.
const COUNTING: u64 = 2 * SECOND;
const MAX_WAITING: usize = 16;

enum Test {
    Probing(LinkTest),
    /// Until then, from so many packets received and lost.
    Counting(u64, u64, u64),
}

#[derive(Default)]
pub(super) struct Link {
    /// Its socket, its address and its mailbox.
    pub(super) adapter: Option<(UdpSocket, SocketAddr, Pipe)>,
    pub(super) serial: Option<Arc<Serial>>,
    /// When its adapter last echoed, or its line was last framed.
    confirmed_at: u64,
    faults: u8,
    /// Whether a gateway has sent anything of late.
    is_heard: bool,
    /// `None` until the first look.
    is_up: Option<bool>,
    /// Why it has no port yet.
    pub(super) unbound: Option<String>,
    /// The messages of `radio_link` and `radio_fault`, while they stand.
    pub(super) alarms: [Option<String>; 2],
    test: Option<(Test, Vec<oneshot::Sender<LinkReport>>)>,
}

impl Link {
    fn probe(&self, number: u32) {
        if let Some((socket, peer, _)) = &self.adapter {
            let _ = Message::Probe { number }.write(|bytes| socket.send_to(bytes, peer));
        }
    }
}

impl Engine {
    /// Starts a test of the channel's link, or joins the one that runs.
    pub(crate) fn test_radio_link(&mut self, name: &str) -> Result<oneshot::Receiver<LinkReport>, Refusal> {
        self.with_radio(|radio, engine| {
            let id = radio.find_channel(name)?;
            let (stats, link) = (engine.plane.stats(radio.stations[id.0].leg), &mut radio.stations[id.0].link);
            let test = match link.adapter {
                Some(_) => Test::Probing(LinkTest::new(now(), fastrand::u32(1..1 << 31))),
                None => Test::Counting(now() + COUNTING, stats.packets, stats.lost),
            };
            let ((_, waiting), (sender, report)) = (link.test.get_or_insert((test, Vec::new())), oneshot::channel());
            if waiting.len() >= MAX_WAITING {
                return Err(Refusal::Conflict("the link is being tested already".into()));
            }
            waiting.push(sender);
            Ok(report)
        })
    }
}

impl Radio {
    pub(super) fn read_mail(&mut self, engine: &Engine, id: ChannelId) {
        let link = &mut self.stations[id.0].link;
        while let Some(parcel) = link.adapter.as_ref().and_then(|(.., mailbox)| mailbox.receive()) {
            match Message::parse(parcel.bytes()) {
                Some(Message::Echo { number, faults }) => {
                    (link.confirmed_at, link.faults) = (parcel.at, faults);
                    if let Some((Test::Probing(test), _)) = &mut link.test {
                        test.handle_echo(parcel.at, number);
                    }
                }
                other => link.serial.iter().zip(other).for_each(|(serial, message)| serial.handle(message)),
            }
        }
        if link.is_up != Some(true) && now() < link.confirmed_at + LOST_AFTER {
            self.set_link(engine, id, true);
        }
    }

    pub(super) fn watch_links(&mut self, engine: &mut Engine) {
        let is_due = now() >= self.probe_at;
        if is_due {
            self.probe_at = now() + PROBE_EVERY;
        }
        for id in (0..self.stations.len()).map(ChannelId) {
            if self.stations[id.0].link.unbound.is_some() {
                self.rebind(engine, id);
            }
            // An echo may have waited in the mailbox while this thread was held up.
            self.read_mail(engine, id);
            let (config, station) = (&self.settings.radio.channels[id.0], &mut self.stations[id.0]);
            let is_up = match config.kind {
                _ if station.link.unbound.is_some() => false,
                Kind::Adapter => now() < station.link.confirmed_at + LOST_AFTER,
                // A slip of a moment must not cut off a transmission.
                Kind::E1 => {
                    if engine.e1.has_signal(&config.line) {
                        station.link.confirmed_at = now();
                    }
                    now() < station.link.confirmed_at + LOST_AFTER
                }
                Kind::Rtp => {
                    let last = engine.last_sign_of_life(&[station.leg]);
                    let is_heard = last.is_some_and(|last| now() < last + LOST_AFTER);
                    // A gateway that has been silent may come back from another port.
                    let has_gone = std::mem::replace(&mut station.link.is_heard, is_heard) && !is_heard;
                    station.plan.peer.iter_mut().for_each(|peer| peer.messages += u32::from(has_gone));
                    is_heard || !config.sends_silence
                }
            };
            station.link.serial.iter().for_each(|serial| serial.flush());
            if is_due {
                station.link.probe(0);
            }
            if engine.plane.plan(station.leg).peer != station.plan.peer {
                self.replan_station(engine, id);
            }
            if self.stations[id.0].link.is_up != Some(is_up) {
                self.set_link(engine, id, is_up);
            }
            self.run_test(engine, id);
            if is_due || !is_up {
                self.raise_alarms(engine, id);
            }
        }
    }

    fn set_link(&mut self, engine: &Engine, id: ChannelId, is_up: bool) {
        self.stations[id.0].link.is_up = Some(is_up);
        self.tally().links.insert(self.channel_name(id).to_owned(), is_up);
        self.dispatch.set_link(now(), id, is_up);
        self.raise_alarms(engine, id);
    }

    fn run_test(&mut self, engine: &Engine, id: ChannelId) {
        let station = &mut self.stations[id.0];
        let Some((mut test, waiting)) = station.link.test.take() else { return };
        let report = match &mut test {
            Test::Probing(test) => {
                std::iter::from_fn(|| test.poll_probe(now())).for_each(|number| station.link.probe(number));
                test.report(now())
            }
            Test::Counting(until, packets, lost) => (now() >= *until).then(|| {
                let stats = engine.plane.stats(station.leg);
                let received = stats.packets - *packets;
                LinkReport::counted(received + stats.lost.saturating_sub(*lost), received)
            }),
        };
        match report {
            Some(report) => waiting.into_iter().for_each(|waiter| _ = waiter.send(report)),
            None => station.link.test = Some((test, waiting)),
        }
    }

    fn raise_alarms(&mut self, engine: &Engine, id: ChannelId) {
        let (config, station) = (&self.settings.radio.channels[id.0], &mut self.stations[id.0]);
        let is_down = self.dispatch.channel_view(id).state == ChannelState::NoLink;
        let lost = (is_down && now() >= self.started_at + LOST_AFTER).then(|| match config.kind {
            Kind::E1 => "its E1 line is down",
            _ if engine.plane.stats(station.leg).strangers > 0 => "packets come from another address than its peer's",
            Kind::Adapter => "its adapter does not answer; check that, and the network",
            Kind::Rtp => "its gateway sends nothing; if it never does in silence, set sends_silence = false",
        });
        let link = &mut station.link;
        let reported =
            FAULTS.iter().enumerate().filter(|(bit, _)| link.is_up == Some(true) && link.faults >> bit & 1 == 1);
        let reported = reported.map(|(_, fault)| format!("the adapter says that {fault}"));
        let faults: Vec<String> = reported.chain(link.serial.as_ref().and_then(|serial| serial.fault())).collect();
        let unbound = link.unbound.as_ref().map(|why| format!("{why}; give it a free address of this machine"));
        let lost = lost.map(|why| unbound.unwrap_or_else(|| why.to_owned()));
        let messages = [lost, (!faults.is_empty()).then(|| faults.join("; "))];
        for ((name, message), standing) in ["radio_link", "radio_fault"].into_iter().zip(messages).zip(&mut link.alarms)
        {
            if message != *standing {
                engine.shared.alarms.clear(name, &config.name.0);
                message.iter().for_each(|message| engine.shared.alarms.raise(name, &config.name.0, message.clone()));
                *standing = message;
            }
        }
    }
}
