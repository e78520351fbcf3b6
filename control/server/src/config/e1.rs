//! The E1 lines: those that Tocsin is one end of, and those that it only listens to.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use serde::Deserialize;
use tocsin_media::e1::{D_CHANNEL, Emulation, Pseudowire};
use tocsin_signalling::isdn::{self, Dialect, Numbering, Profile};

use super::values::Word;

const MAX_LINES: usize = 256;

/// `[e1]`
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct E1 {
    #[serde(rename = "line")]
    pub(crate) lines: Vec<Line>,
    #[serde(rename = "monitor")]
    pub(crate) monitors: Vec<Monitor>,
}

/// `[[e1.line]]`
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Line {
    pub(crate) name: String,
    listen: SocketAddr,
    peer: SocketAddr,
    #[serde(default)]
    pseudowire: Kind,
    #[serde(default)]
    timeslots: Timeslots,
    frames_per_packet: Option<usize>,
    buffer_ms: Option<u64>,
    rtp_payload_type: Option<u8>,
    crc4: Option<bool>,
    clock: Option<Clock>,
    #[serde(default)]
    pub(crate) signalling: Signalling,
    #[serde(default)]
    side: Side,
    #[serde(default)]
    channel_numbers: ChannelNumbers,
    digit_timeout_s: Option<u64>,
    default_number: Option<Word>,
    #[serde(default)]
    pub(crate) nailed: Vec<Nailed>,
    /// A bit for each timeslot that is a radio channel.
    #[serde(skip)]
    reserved: u32,
}

/// A timeslot that is in a conference for good.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nailed {
    pub(crate) timeslot: u8,
    pub(crate) conference: String,
    pub(crate) label: Option<String>,
}

/// `[[e1.monitor]]`
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Monitor {
    pub(crate) name: String,
    a: Direction,
    b: Direction,
    #[serde(default)]
    pseudowire: Kind,
    #[serde(default)]
    pub(crate) timeslots: Timeslots,
    buffer_ms: Option<u64>,
    #[serde(default)]
    pub(crate) signalling: Signalling,
    #[serde(default)]
    pub(crate) channel_numbers: ChannelNumbers,
    #[serde(default)]
    pub(crate) signalled_only: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Direction {
    listen: SocketAddr,
    peer: Source,
}

/// An address, whose port is 0 if none was given.
#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Source(SocketAddr);

impl TryFrom<String> for Source {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let address = text.parse().or_else(|_| text.parse::<IpAddr>().map(|ip| (ip, 0).into()));
        address.map(Self).map_err(|_| "write the peer as an IP address, with or without a port")
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    #[default]
    Satop,
    Cesopsn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Clock {
    Line,
    Internal,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Side {
    #[default]
    User,
    Network,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Signalling {
    #[default]
    Euroisdn,
    Qsig,
    None,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ChannelNumbers {
    #[default]
    Timeslots,
    Logical,
}

impl From<ChannelNumbers> for Numbering {
    fn from(numbers: ChannelNumbers) -> Self {
        if matches!(numbers, ChannelNumbers::Logical) { Self::Logical } else { Self::Timeslots }
    }
}

/// A bit for each.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Timeslots(pub(crate) u32);

impl Default for Timeslots {
    fn default() -> Self {
        Self(!1)
    }
}

impl TryFrom<String> for Timeslots {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let add = |mask: u32, part: &str| {
            let (from, to) = part.split_once('-').unwrap_or((part, part));
            let (from, to): (u8, u8) = (from.trim().parse().ok()?, to.trim().parse().ok()?);
            (1 <= from && from <= to && to <= 31).then(|| (from..=to).fold(mask, |mask, slot| mask | 1 << slot))
        };
        text.split(',').try_fold(0, add).map(Self).ok_or("write timeslots from 1 to 31, such as \"1-10,16\"")
    }
}

impl Timeslots {
    fn has(self, timeslot: u8) -> bool {
        timeslot < 32 && self.0 >> timeslot & 1 == 1
    }
}

fn pseudowire(
    listen: SocketAddr,
    peer: SocketAddr,
    kind: Kind,
    slots: Timeslots,
    buffer_ms: Option<u64>,
) -> Pseudowire {
    let mut wire = Pseudowire::new(listen, peer);
    wire.buffer = buffer_ms.map_or(wire.buffer, Duration::from_millis);
    if kind == Kind::Cesopsn {
        wire.emulation = Emulation::Cesopsn(slots.0);
        // RFC 5086, 5.2.
        wire.frames_per_packet = [64, 32, 32, 32].get(slots.0.count_ones() as usize - 1).copied().unwrap_or(8);
    }
    wire
}

fn check(wire: &Pseudowire, timeslots: Timeslots, signalling: Signalling) -> anyhow::Result<()> {
    let (Pseudowire { listen, peer, .. }, most) =
        (wire, (Pseudowire::MAX_PAYLOAD / wire.emulation.frame_len()).min(160));
    ensure!(!peer.ip().is_unspecified() && !peer.ip().is_multicast(), "the peer {peer} is no host; name the gateway");
    ensure!(peer.is_ipv4() == listen.is_ipv4(), "{listen} and {peer} must both be IPv4, or both IPv6");
    ensure!(peer != listen, "it listens at its peer's address, {peer}; give each its own port");
    ensure!((4..=most).contains(&wire.frames_per_packet), "frames_per_packet can be 4 to {most}");
    ensure!((1..=100).contains(&wire.buffer.as_millis()), "buffer_ms can be 1 to 100");
    ensure!(
        wire.emulation == Emulation::Satop || signalling == Signalling::None || timeslots.has(D_CHANNEL),
        "its timeslots lack 16, which carries the signalling; add it, or set signalling = \"none\""
    );
    Ok(())
}

impl Line {
    pub(crate) fn pseudowire(&self) -> Pseudowire {
        let mut wire = pseudowire(self.listen, self.peer, self.pseudowire, self.timeslots, self.buffer_ms);
        wire.frames_per_packet = self.frames_per_packet.unwrap_or(wire.frames_per_packet);
        (wire.rtp_payload_type, wire.has_crc4) = (self.rtp_payload_type, self.crc4.unwrap_or(true));
        wire.has_d_channel = self.signalling != Signalling::None;
        wire.is_loop_timed = self.clock.map_or(self.side == Side::User, |clock| clock == Clock::Line);
        wire
    }

    /// What a call that comes without any number is taken to have dialled.
    pub(crate) fn default_number(&self) -> Option<&str> {
        self.default_number.as_ref().map(|word| word.0.as_str())
    }

    /// `None` without signalling.
    pub(crate) fn profile(&self) -> Option<Profile> {
        let dialect = match self.signalling {
            Signalling::Euroisdn => Dialect::EuroIsdn,
            Signalling::Qsig => Dialect::Qsig,
            Signalling::None => return None,
        };
        let side = if self.side == Side::User { isdn::Side::User } else { isdn::Side::Network };
        let mut profile = Profile::new(side, dialect);
        profile.numbering = self.channel_numbers.into();
        profile.timeslots = self.nailed.iter().fold(self.timeslots.0, |mask, nailed| mask & !(1 << nailed.timeslot));
        profile.timeslots &= !self.reserved;
        profile.digit_timeout = self.digit_timeout_s.map_or(profile.digit_timeout, |seconds| seconds * 1_000_000_000);
        Some(profile)
    }

    fn check(&self) -> anyhow::Result<()> {
        check(&self.pseudowire(), self.timeslots, self.signalling)?;
        ensure!(self.peer.port() != 0, "its peer has no port; give the one that the gateway listens on");
        ensure!(self.rtp_payload_type.is_none_or(|it| (96..128).contains(&it)), "rtp_payload_type can be 96 to 127");
        ensure!(self.digit_timeout_s.is_none_or(|it| (1..=30).contains(&it)), "digit_timeout_s can be 1 to 30");
        let mut taken = HashSet::new();
        for Nailed { timeslot, conference, .. } in &self.nailed {
            let is_audio =
                self.timeslots.has(*timeslot) && (*timeslot != D_CHANNEL || self.signalling == Signalling::None);
            ensure!(is_audio, "timeslot {timeslot} is not one of its timeslots for audio; nail another");
            ensure!(taken.insert(timeslot), "timeslot {timeslot} is nailed twice; remove one");
            ensure!(!conference.trim().is_empty(), "timeslot {timeslot} is nailed to no conference; name one");
            ensure!(conference.chars().count() <= 200, "the name of timeslot {timeslot}'s conference is too long");
        }
        Ok(())
    }
}

impl Monitor {
    pub(crate) fn pseudowires(&self) -> [Pseudowire; 2] {
        [&self.a, &self.b].map(|it| pseudowire(it.listen, it.peer.0, self.pseudowire, self.timeslots, self.buffer_ms))
    }
}

/// A line's name goes into ids, labels and URLs.
pub(crate) fn is_name(name: &str) -> bool {
    name.len() <= 64
        && name.starts_with(char::is_alphanumeric)
        && name.chars().all(|it| it.is_alphanumeric() || "-_.".contains(it))
}

impl E1 {
    /// Keeps a timeslot from calls, for a radio channel.
    pub(super) fn reserve(&mut self, name: &str, timeslot: u8) -> Result<(), String> {
        let line = self.lines.iter_mut().find(|line| line.name == name);
        let line = line.ok_or_else(|| format!("there is no [[e1.line]] named {name:?}"))?;
        if !line.timeslots.has(timeslot) || (timeslot == D_CHANNEL && line.signalling != Signalling::None) {
            return Err(format!("timeslot {timeslot} is not one of {name}'s timeslots for audio"));
        } else if line.reserved >> timeslot & 1 == 1 || line.nailed.iter().any(|nailed| nailed.timeslot == timeslot) {
            return Err(format!("timeslot {timeslot} of {name} is in use already"));
        }
        line.reserved |= 1 << timeslot;
        Ok(())
    }

    /// The names of the lines that can be dialled.
    pub(crate) fn endpoints(&self) -> impl Iterator<Item = &str> {
        self.lines.iter().filter(|line| line.signalling != Signalling::None).map(|line| line.name.as_str())
    }

    pub(super) fn checked(self, _folder: &Path) -> anyhow::Result<Self> {
        ensure!(self.lines.len() + self.monitors.len() <= MAX_LINES, "it has more than {MAX_LINES} E1 lines");
        let mut names = HashSet::new();
        for name in self.lines.iter().map(|line| &line.name).chain(self.monitors.iter().map(|line| &line.name)) {
            ensure!(is_name(name), "{name:?} cannot name an E1 line; use up to 64 letters, digits, - _ and .");
            ensure!(names.insert(name), "two E1 lines are named {name:?}; rename one");
        }
        for line in &self.lines {
            line.check().with_context(|| format!("the E1 line {:?}", line.name))?;
        }
        for line in &self.monitors {
            let checked = line.pseudowires().iter().try_for_each(|wire| check(wire, line.timeslots, line.signalling));
            checked.with_context(|| format!("the E1 monitor {:?}", line.name))?;
        }
        Ok(self)
    }
}
