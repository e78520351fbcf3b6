//! Values that are written the same way in a flag and in the file.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use ipnet::IpNet;
use serde::Deserialize;

#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(super) enum BackendName {
    #[serde(alias = "io_uring")]
    #[value(alias = "io_uring")]
    IoUring,
    Epoll,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum LearningName {
    Never,
    KnownHost,
    AnyHost,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Recorded {
    #[default]
    All,
    OnRequest,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct LogLevel(pub(super) tracing::Level);

impl FromStr for LogLevel {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.trim().parse().map(Self).map_err(|_| "the levels are error, warn, info and debug")
    }
}

impl TryFrom<String> for LogLevel {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// `0,2,4-7` in a flag; a list of numbers in the file.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Vec<usize>")]
pub(super) struct Cores(pub(super) Vec<usize>);

impl TryFrom<Vec<usize>> for Cores {
    type Error = &'static str;

    fn try_from(mut cores: Vec<usize>) -> Result<Self, Self::Error> {
        cores.sort_unstable();
        cores.dedup();
        if cores.is_empty() { Err("name at least one core") } else { Ok(Self(cores)) }
    }
}

impl FromStr for Cores {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let ranges: Option<Vec<_>> = text.split(',').map(range).collect();
        let ranges = ranges.ok_or("write cores as numbers, such as 0,1 or 2-5")?;
        ranges.into_iter().flatten().map(usize::from).collect::<Vec<_>>().try_into()
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct PortRange(pub(super) RangeInclusive<u16>);

impl FromStr for PortRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let ports =
            range(text).filter(|ports| *ports.start() > 0).ok_or("write ports as FROM-TO, such as 10000-30000")?;
        let pairs = (*ports.start()..*ports.end()).filter(|port| port % 2 == 0).count();
        if pairs >= 2 { Ok(Self(ports)) } else { Err("one call needs four ports, starting at an even one") }
    }
}

impl TryFrom<String> for PortRange {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

fn range(text: &str) -> Option<RangeInclusive<u16>> {
    let (from, to) = text.split_once('-').unwrap_or((text, text));
    Some(from.trim().parse().ok()?..=to.trim().parse().ok()?).filter(|range| !range.is_empty())
}

/// A host, or a network in CIDR notation.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Network(IpNet);

impl FromStr for Network {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let network = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| "write a host as an IP address, or a network as ADDRESS/BITS")
    }
}

impl TryFrom<String> for Network {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// A number or a name. A number may be written without quotes.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Typed")]
pub(crate) struct Word(pub(crate) String);

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a number or a name, such as \"112\"")]
enum Typed {
    Text(String),
    Number(u64),
}

impl TryFrom<Typed> for Word {
    type Error = &'static str;

    fn try_from(typed: Typed) -> Result<Self, Self::Error> {
        match typed {
            Typed::Text(text) if text.trim().is_empty() => Err("it is empty"),
            Typed::Text(text) => Ok(Self(text.trim().to_owned())),
            Typed::Number(number) => Ok(Self(number.to_string())),
        }
    }
}

/// One word, or a list of them.
#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "expected a number or a name, such as \"112\", or a list of them")]
pub(super) enum Words {
    One(Word),
    Many(Vec<Word>),
}

impl Words {
    pub(super) fn into_vec(self) -> Vec<String> {
        match self {
            Self::One(word) => vec![word.0],
            Self::Many(words) => words.into_iter().map(|word| word.0).collect(),
        }
    }
}

impl Network {
    pub(crate) fn contains(&self, host: IpAddr) -> bool {
        self.0.contains(&host)
    }
}

/// An empty list allows loopback alone.
pub(crate) fn allows(networks: &[Network], host: IpAddr) -> bool {
    let host = host.to_canonical();
    if networks.is_empty() { host.is_loopback() } else { networks.iter().any(|network| network.0.contains(&host)) }
}
