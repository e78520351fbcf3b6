//! SIP: where it listens, the phones and the trunks.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use tocsin_signalling::negotiation::Wishes;
use tocsin_signalling::sdp::Codec;
use tocsin_signalling::sip::Headers;
use tocsin_signalling::sip::agent::{self, Algorithm, KeyMessage, Password, Transport};

use super::values::{Network, Word};

/// `[sip]`
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sip {
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) listen_tls: Option<SocketAddr>,
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
    pub(crate) advertise: Option<IpAddr>,
    pub(crate) allow: Vec<Network>,
    pub(crate) dscp: u8,
    pub(crate) max_connections: usize,
    pub(crate) failover_ms: u32,
    pub(crate) hold_music: Option<String>,
    pub(crate) interface: Option<String>,
    codecs: Vec<CodecName>,
    realm: String,
    digest: Digest,
    register_s: u32,
    session_s: u32,
    min_session_s: u32,
    /// Sorted by number.
    pub(crate) phone: Vec<Phone>,
    pub(crate) trunk: Vec<Trunk>,
}

impl Default for Sip {
    fn default() -> Self {
        let agent = agent::Config::default();
        let codecs = ["PCMA", "PCMU", "G722", "opus"].into_iter().filter_map(|name| Wishes::codec(name).ok());
        Self {
            listen: None,
            listen_tls: None,
            certificate: None,
            key: None,
            advertise: None,
            allow: Vec::new(),
            dscp: 24,
            max_connections: 1000,
            failover_ms: 2000,
            hold_music: None,
            interface: None,
            codecs: codecs.map(CodecName).collect(),
            realm: agent.realm,
            digest: Digest::Md5,
            register_s: agent.registration_s,
            session_s: agent.session_s,
            min_session_s: agent.min_session_s,
            phone: Vec::new(),
            trunk: Vec::new(),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct CodecName(Codec);

impl TryFrom<String> for CodecName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        Wishes::codec(&name).map(Self).map_err(|error| error.to_string())
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
enum Digest {
    #[serde(rename = "md5", alias = "MD5")]
    Md5,
    #[serde(rename = "sha-256", alias = "SHA-256")]
    Sha256,
}

/// How a peer is sent key presses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Dtmf {
    /// As telephone events where it takes them, else as tones.
    #[default]
    Media,
    Info,
    Notify,
}

impl Dtmf {
    pub(crate) fn message(self) -> Option<KeyMessage> {
        [None, Some(KeyMessage::Info), Some(KeyMessage::Notify)][self as usize]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum TransportName {
    #[default]
    #[serde(alias = "UDP")]
    Udp,
    #[serde(alias = "TCP")]
    Tcp,
    #[serde(alias = "TLS")]
    Tls,
}

#[derive(PartialEq, Deserialize)]
struct Secret(String);

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Secret")
    }
}

/// `[[sip.phone]]`
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Phone {
    pub(crate) number: Word,
    pub(crate) name: Option<String>,
    password: Option<Secret>,
    password_hash: Option<Secret>,
    #[serde(default)]
    pub(crate) srtp: bool,
    #[serde(default)]
    pub(crate) dtmf: Dtmf,
}

/// `[[sip.trunk]]`
#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Trunk {
    pub(crate) name: String,
    pub(crate) address: String,
    #[serde(default)]
    transport: TransportName,
    #[serde(default)]
    large_by_tcp: bool,
    pub(crate) ca: Option<PathBuf>,
    #[serde(default)]
    pub(crate) allow: Vec<Network>,
    domain: Option<String>,
    user: Option<Word>,
    password: Option<Secret>,
    #[serde(default)]
    register_s: u32,
    ping_s: Option<u32>,
    caller: Option<Word>,
    pub(crate) interface: Option<String>,
    #[serde(default)]
    pub(crate) srtp: bool,
    #[serde(default)]
    pub(crate) dtmf: Dtmf,
}

fn is_host(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
}

impl Trunk {
    pub(crate) fn transport(&self) -> Transport {
        [Transport::Udp, Transport::Tcp, Transport::Tls][self.transport as usize]
    }

    /// The host without brackets, and the port.
    pub(crate) fn host_and_port(&self) -> Option<(&str, u16)> {
        let has_port = |(host, _): &(&str, &str)| host.ends_with(']') || !host.contains(':');
        let (host, port) = match self.address.rsplit_once(':').filter(has_port) {
            Some((host, port)) => (host, port.parse().ok().filter(|port| *port > 0)?),
            None => (&self.address[..], self.transport().default_port()),
        };
        let host = host.trim_matches(['[', ']']);
        (is_host(host) && (!host.contains(':') || host.parse::<IpAddr>().is_ok())).then_some((host, port))
    }

    fn check(&self) -> anyhow::Result<()> {
        ensure!(self.host_and_port().is_some(), "address is {:?}; write HOST or HOST:PORT, without sip:", self.address);
        ensure!(self.domain.as_deref().is_none_or(is_host), "domain must be a host name");
        ensure!(self.user.is_some() == self.password.is_some(), "give both user and password, or neither");
        ensure!(self.register_s == 0 || self.user.is_some(), "register_s needs user and password");
        Ok(())
    }

    fn for_agent(&self) -> agent::Trunk {
        let own = || match self.address.parse::<std::net::Ipv6Addr>() {
            Ok(bare) => format!("[{bare}]"),
            Err(_) => self.address.clone(),
        };
        let mut trunk = agent::Trunk::new(self.domain.clone().unwrap_or_else(own));
        let account = self.user.as_ref().zip(self.password.as_ref());
        trunk.account = account.map(|(user, password)| (user.0.clone(), Password::Plain(password.0.clone())));
        (trunk.registration_s, trunk.ping_s) = (self.register_s, self.ping_s.unwrap_or(15));
        trunk.caller = self.caller.as_ref().map(|caller| caller.0.clone());
        trunk.large_by_tcp = self.large_by_tcp;
        trunk
    }
}

impl Phone {
    fn password(&self, digest: Digest) -> anyhow::Result<Password> {
        let length = [32, 64][digest as usize];
        match (&self.password, &self.password_hash) {
            (Some(Secret(plain)), None) if !plain.is_empty() => Ok(Password::Plain(plain.clone())),
            (None, Some(Secret(hash))) if hash.len() == length && hash.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                Ok(Password::Hashed(hash.clone()))
            }
            (None, Some(_)) => bail!("password_hash must be the {length} hexadecimal digits of NUMBER:REALM:PASSWORD"),
            _ => bail!("give it either a password or a password_hash"),
        }
    }
}

impl Sip {
    /// Checks it, and takes its paths from `folder`, where the file is.
    pub(super) fn checked(mut self, folder: &Path) -> anyhow::Result<Self> {
        let authorities = self.trunk.iter_mut().map(|trunk| &mut trunk.ca);
        for path in [&mut self.certificate, &mut self.key].into_iter().chain(authorities).flatten() {
            *path = folder.join(&path);
        }
        let has_both = self.certificate.is_some() && self.key.is_some();
        ensure!(self.listen_tls.is_none() || has_both, "sip.listen_tls needs sip.certificate and sip.key");
        ensure!(self.dscp < 64, "sip.dscp is {}; it can be 0 to 63", self.dscp);
        ensure!(!self.codecs.is_empty(), "sip.codecs is empty; name at least one");
        ensure!(
            self.register_s > 0 && self.min_session_s > 0,
            "sip.register_s and sip.min_session_s must be at least 1"
        );
        ensure!(
            self.session_s == 0 || self.session_s >= self.min_session_s,
            "sip.session_s is below sip.min_session_s"
        );
        ensure!(!self.realm.contains(['"', '\\']), "sip.realm cannot hold quotes or backslashes");
        self.phone.sort_by(|one, other| one.number.0.cmp(&other.number.0));
        for (index, phone) in self.phone.iter().enumerate() {
            let number = &phone.number.0;
            ensure!(index == 0 || self.phone[index - 1].number.0 != *number, "two phones have the number {number}");
            phone.password(self.digest).with_context(|| format!("the phone {number}"))?;
        }
        self.trunk.iter().try_for_each(|trunk| trunk.check().with_context(|| format!("the trunk {:?}", trunk.name)))?;
        Ok(self)
    }

    pub(crate) fn codecs(&self) -> Vec<Codec> {
        self.codecs.iter().map(|codec| codec.0.clone()).collect()
    }

    pub(crate) fn phone_numbered(&self, number: &str) -> Option<usize> {
        self.phone.binary_search_by(|phone| phone.number.0.as_str().cmp(number)).ok()
    }

    pub(super) fn for_agent(&self, headers: Headers, admits_strangers: bool) -> agent::Config {
        let mut config = agent::Config::default();
        (config.realm, config.headers, config.admits_strangers) = (self.realm.clone(), headers, admits_strangers);
        config.algorithm = [Algorithm::Md5, Algorithm::Sha256][self.digest as usize];
        (config.registration_s, config.session_s, config.min_session_s) =
            (self.register_s, self.session_s, self.min_session_s);
        let account = |phone: &Phone| {
            agent::Phone::new(phone.number.0.clone(), phone.password(self.digest).expect("it was checked"))
        };
        config.phones = self.phone.iter().map(account).collect();
        config.trunks = self.trunk.iter().map(Trunk::for_agent).collect();
        config
    }
}
