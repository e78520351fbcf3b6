//! The TOML file, with the default of each key.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use tocsin_signalling::sip::Headers;

use super::access::Access;
use super::alerting::Alerting;
use super::archive::Archive;
use super::dial::Dial;
use super::e1::E1;
use super::history::History;
use super::http::Http;
use super::interfaces::Interface;
use super::monitoring::{Snmp, Webhook};
use super::radio::Radio;
use super::routing::Routing;
use super::sip::Sip;
use super::values::{BackendName, Cores, LearningName, LogLevel, Network, PortRange, Recorded};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct File {
    pub(super) node: Option<String>,
    pub(super) data: Option<PathBuf>,
    pub(super) mirror: Option<PathBuf>,
    pub(super) sounds: Option<PathBuf>,
    pub(super) log: Option<LogLevel>,
    pub(super) http: Http,
    pub(super) ng: Ng,
    pub(super) media: Media,
    pub(super) recording: Recording,
    pub(super) capture: Capture,
    pub(super) tones: Tones,
    pub(super) sip: Sip,
    pub(super) dial: Vec<Dial>,
    pub(super) routing: Routing,
    pub(super) alerting: Alerting,
    pub(super) radio: Radio,
    pub(super) e1: E1,
    pub(super) archive: Archive,
    pub(super) access: Access,
    pub(super) history: History,
    pub(super) snmp: Snmp,
    pub(super) webhook: Webhook,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Ng {
    pub(super) listen: SocketAddr,
    pub(super) allow: Vec<Network>,
    pub(super) dtmf_to: Option<SocketAddr>,
}

impl Default for Ng {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 2223).into(), allow: Vec::new(), dtmf_to: None }
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Media {
    pub(super) cores: Option<Cores>,
    pub(super) ports: Option<PortRange>,
    pub(super) interface: Vec<Interface>,
    pub(super) backend: BackendName,
    pub(super) xdp: Option<String>,
    pub(super) batch_us: u64,
    pub(super) dscp: u8,
    pub(super) learning: LearningName,
    pub(super) timeout_s: NonZeroU32,
    pub(super) ringing_timeout_s: NonZeroU32,
    pub(super) hold_timeout_s: NonZeroU32,
    pub(super) alarm_after_s: NonZeroU32,
    pub(super) max_calls: Option<usize>,
    pub(super) max_load_percent: u8,
}

impl Default for Media {
    fn default() -> Self {
        let seconds = |seconds| NonZeroU32::new(seconds).unwrap_or(NonZeroU32::MIN);
        Self {
            cores: None,
            ports: None,
            interface: Vec::new(),
            backend: BackendName::IoUring,
            xdp: None,
            batch_us: 1000,
            dscp: 46,
            learning: LearningName::KnownHost,
            timeout_s: seconds(60),
            ringing_timeout_s: seconds(300),
            hold_timeout_s: seconds(3600),
            alarm_after_s: seconds(10),
            max_calls: None,
            max_load_percent: 80,
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Recording {
    pub(super) calls: Recorded,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Capture {
    pub(super) tap: Vec<String>,
    pub(super) buffer_mb: usize,
    pub(super) max_calls: usize,
    pub(super) rtp_without_sip: bool,
    pub(super) agent_headers: Vec<String>,
    pub(super) control_id_headers: Vec<String>,
    pub(super) keep_headers: Vec<String>,
}

impl Default for Capture {
    fn default() -> Self {
        let headers = Headers::default();
        Self {
            tap: Vec::new(),
            buffer_mb: 64,
            max_calls: 50_000,
            rtp_without_sip: true,
            agent_headers: headers.agent,
            control_id_headers: headers.control_id,
            keep_headers: headers.kept,
        }
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Tones {
    pub(super) dtmf: bool,
    pub(super) five_tone: Vec<String>,
    pub(super) custom: Vec<CustomTones>,
}

impl Default for Tones {
    fn default() -> Self {
        Self { dtmf: true, five_tone: vec!["zvei1".into(), "ccir".into()], custom: Vec::new() }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CustomTones {
    pub(super) name: String,
    pub(super) tone_ms: u32,
    pub(super) tones: BTreeMap<char, f32>,
}

impl File {
    /// Checks it, and takes its paths from `folder`, where the file is.
    pub(super) fn checked(mut self, folder: &Path) -> anyhow::Result<Self> {
        for path in [&mut self.data, &mut self.mirror, &mut self.sounds].into_iter().flatten() {
            *path = folder.join(&path);
        }
        Ok(Self {
            http: self.http.checked(folder)?,
            sip: self.sip.checked(folder)?,
            routing: self.routing.placed_in(folder),
            alerting: self.alerting.checked(folder)?,
            radio: self.radio.placed_in(folder),
            e1: self.e1.checked(folder)?,
            archive: self.archive.checked(folder)?,
            access: self.access.checked(folder)?,
            snmp: self.snmp.checked(folder)?,
            webhook: self.webhook.checked(folder)?,
            ..self
        })
    }
}
