//! The server's settings: flags override `TOCSIN_*` variables, which override the TOML file.

pub(crate) mod access;
pub(crate) mod alerting;
pub(crate) mod archive;
mod capture;
mod certificates;
mod dial;
pub(crate) mod e1;
mod file;
mod history;
pub(crate) mod http;
mod interfaces;
mod keys;
mod listeners;
pub(crate) mod monitoring;
mod outline;
pub(crate) mod radio;
mod revision;
mod routing;
pub(crate) mod sip;
mod source;
mod store;
mod values;

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tocsin_dsp::tones::ToneSystem;
use tocsin_media::{Backend, Learning};

pub(crate) use self::capture::Listening;
use self::certificates::Certificates;
pub(crate) use self::interfaces::{Interface, Interfaces};
pub(crate) use self::keys::all_keys;
pub(crate) use self::listeners::Listener;
pub(crate) use self::revision::{Changes, Revision};
pub(crate) use self::source::Source;
pub(crate) use self::store::{DEFAULT_DATA, Store, StoreFlags, packaged_config};
use self::values::{BackendName, Cores, LearningName, LogLevel, PortRange, Recorded};
pub(crate) use self::values::{Network, allows};
use crate::dial_plan::DialPlan;

/// Every setting, with its comment.
pub(crate) const EXAMPLE: &str = include_str!("../../../../packaging/tocsin.toml");
/// Shards by default. More than this seldom pay for their memory.
const DEFAULT_SHARDS: usize = 8;

/// What `tocsin serve` takes on its command line.
#[derive(clap::Args, Clone, Debug, Default)]
pub(crate) struct Flags {
    #[command(flatten)]
    store: StoreFlags,
    /// The cores for media, one shard each, such as 0,1 or 2-5 [default: all but the first, at most 8]
    #[arg(long, env = "TOCSIN_CORES", value_name = "LIST")]
    cores: Option<Cores>,
    /// Serve the HTTP API here [default: 127.0.0.1:8112]
    #[arg(long, env = "TOCSIN_HTTP", value_name = "ADDR")]
    http: Option<SocketAddr>,
    /// Speak rtpengine's ng protocol here, over UDP [default: 127.0.0.1:2223]
    #[arg(long, env = "TOCSIN_NG", value_name = "ADDR")]
    ng: Option<SocketAddr>,
    /// The hosts or networks that may send ng commands [default: loopback]
    #[arg(long, env = "TOCSIN_NG_ALLOW", value_name = "NET,...", value_delimiter = ',')]
    ng_allow: Vec<Network>,
    /// Answer and place SIP calls here, over UDP and TCP [default: no SIP]
    #[arg(long, env = "TOCSIN_SIP", value_name = "ADDR")]
    sip: Option<SocketAddr>,
    /// The hosts or networks that may call without a password, such as a proxy [default: loopback]
    #[arg(long, env = "TOCSIN_SIP_ALLOW", value_name = "NET,...", value_delimiter = ',')]
    sip_allow: Vec<Network>,
    /// The address for media; give two for IPv4 and IPv6 [default: 127.0.0.1,::1]
    #[arg(long, env = "TOCSIN_RTP_IP", value_name = "IP", value_delimiter = ',')]
    rtp_ip: Vec<IpAddr>,
    /// The ports for media; a call takes four [default: 10000-30000]
    #[arg(long, env = "TOCSIN_RTP_PORTS", value_name = "FROM-TO")]
    rtp_ports: Option<PortRange>,
    /// Record the calls that a mirror port shows on these interfaces [default: none]
    #[arg(long, env = "TOCSIN_TAP", value_name = "IFACE", value_delimiter = ',')]
    tap: Vec<String>,
    /// Refuse new calls beyond this many [default: as many as there are ports and time for]
    #[arg(long, env = "TOCSIN_MAX_CALLS", value_name = "N")]
    max_calls: Option<usize>,
    /// How sockets and journals are written [default: io-uring, where the kernel allows it]
    #[arg(long, env = "TOCSIN_BACKEND", value_name = "NAME")]
    backend: Option<BackendName>,
    /// The folder of the sound files that may be played [default: sounds, inside --data]
    #[arg(long, env = "TOCSIN_SOUNDS", value_name = "DIR")]
    sounds: Option<PathBuf>,
    /// How much to log: error, warn, info or debug [default: info]
    #[arg(long, env = "TOCSIN_LOG", value_name = "LEVEL")]
    log: Option<LogLevel>,
}

impl Flags {
    pub(crate) fn config(&self) -> Option<&Path> {
        self.store.config()
    }

    /// With the package's config, if they name neither a file nor a folder.
    pub(crate) fn or_packaged(self) -> Self {
        Self { store: self.store.or_packaged(), ..self }
    }

    fn overrides(&self, key: &str) -> bool {
        let given = [
            ("sounds", self.sounds.is_some()),
            ("log", self.log.is_some()),
            ("http.listen", self.http.is_some()),
            ("ng.listen", self.ng.is_some()),
            ("ng.allow", !self.ng_allow.is_empty()),
            ("sip.listen", self.sip.is_some()),
            ("sip.allow", !self.sip_allow.is_empty()),
            ("capture.tap", !self.tap.is_empty()),
            ("media.cores", self.cores.is_some()),
            ("media.interface", !self.rtp_ip.is_empty()),
            ("media.ports", self.rtp_ports.is_some()),
            ("media.max_calls", self.max_calls.is_some()),
            ("media.backend", self.backend.is_some()),
        ];
        given.contains(&(key, true)) || self.store.given().contains(&(key, true))
    }
}

/// How long a call or member may go without media.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timeouts {
    /// Once media has flowed.
    pub(crate) media: Duration,
    /// Before any has.
    pub(crate) ringing: Duration,
    pub(crate) hold: Duration,
    /// Until a leg that should be sending raises an alarm.
    pub(crate) alarm: Duration,
}

impl Timeouts {
    fn new(media: &file::Media) -> Self {
        let seconds = |seconds: std::num::NonZeroU32| Duration::from_secs(seconds.get().into());
        Self {
            media: seconds(media.timeout_s),
            ringing: seconds(media.ringing_timeout_s),
            hold: seconds(media.hold_timeout_s),
            alarm: seconds(media.alarm_after_s),
        }
    }
}

/// Every setting, resolved and checked.
#[derive(Debug)]
pub(crate) struct Settings {
    pub(crate) node: String,
    pub(crate) data: PathBuf,
    pub(crate) mirror: Option<PathBuf>,
    pub(crate) sounds: PathBuf,
    pub(crate) log: tracing::Level,
    pub(crate) certificates: Certificates,
    pub(crate) http: http::Http,
    pub(crate) ng: SocketAddr,
    pub(crate) ng_allow: Vec<Network>,
    pub(crate) dtmf_to: Option<SocketAddr>,
    pub(crate) interfaces: Interfaces,
    pub(crate) media: tocsin_media::Options,
    pub(crate) learning: Learning,
    pub(crate) timeouts: Timeouts,
    pub(crate) capture: Listening,
    pub(crate) max_calls: usize,
    pub(crate) record_all: bool,
    pub(crate) detect_dtmf: bool,
    pub(crate) sip: sip::Sip,
    pub(crate) dial_plan: DialPlan,
    pub(crate) routing: crate::routing::plan::Plan,
    pub(crate) alerting: alerting::Alerting,
    pub(crate) radio: radio::Radio,
    pub(crate) e1: e1::E1,
    pub(crate) archive: archive::Archive,
    pub(crate) access: access::Access,
    pub(crate) history: history::History,
    pub(crate) snmp: monitoring::Snmp,
    pub(crate) webhook: monitoring::Webhook,
}

impl Settings {
    fn resolve(flags: Flags, file: file::File) -> anyhow::Result<Self> {
        let (mut file, store) = flags.store.over(file);
        let capture = Listening::new(&file, &store.access, flags.tap)?;
        let Store { data, mirror, node, archive, access } = store;
        file.http.listen = flags.http.unwrap_or(file.http.listen);
        file.sip.listen = flags.sip.or(file.sip.listen);
        if !flags.sip_allow.is_empty() {
            file.sip.allow = flags.sip_allow;
        }
        let needs_sip = !file.sip.phone.is_empty() || !file.sip.trunk.is_empty() || file.sip.listen_tls.is_some();
        ensure!(
            file.sip.listen.is_some() || !needs_sip,
            "phones, trunks and TLS need an address for SIP; set sip.listen or --sip"
        );
        let mut media = tocsin_media::Options::new(cores(flags.cores.or(file.media.cores))?);
        media.ports = flags.rtp_ports.or(file.media.ports).map_or(media.ports, |range| range.0);
        media.backend = match flags.backend.unwrap_or(file.media.backend) {
            BackendName::IoUring => Backend::IoUring,
            BackendName::Epoll => Backend::Epoll,
        };
        media.xdp = file.media.xdp.take();
        ensure!(file.media.batch_us <= 10_000, "media.batch_us is {}; it can be 0 to 10000", file.media.batch_us);
        ensure!(file.media.dscp < 64, "media.dscp is {}; it can be 0 to 63", file.media.dscp);
        ensure!((1..=100).contains(&file.media.max_load_percent), "media.max_load_percent can be 1 to 100");
        media.batch = Duration::from_micros(file.media.batch_us);
        media.tos = file.media.dscp << 2;
        media.max_load = if file.media.max_load_percent == 100 {
            f64::INFINITY
        } else {
            f64::from(file.media.max_load_percent) / 100.0
        };
        media.tone_systems = tone_systems(&file.tones)?;
        let radio = file.radio.checked(&media.tone_systems, &mut file.e1);
        let radio = radio.map_err(|errors| anyhow::anyhow!("[radio] cannot be used:\n{}", errors.join("\n")))?;

        let mut settings = Self {
            node,
            mirror,
            sounds: flags.sounds.or(file.sounds).unwrap_or_else(|| data.join("sounds")),
            data,
            log: flags.log.or(file.log).map_or(tracing::Level::INFO, |level| level.0),
            certificates: Certificates::read(&file.http, &file.sip)?,
            http: file.http,
            ng: flags.ng.unwrap_or(file.ng.listen),
            ng_allow: if flags.ng_allow.is_empty() { file.ng.allow } else { flags.ng_allow },
            dtmf_to: file.ng.dtmf_to,
            interfaces: Interfaces::new(flags.rtp_ip, file.media.interface)?,
            media,
            learning: match file.media.learning {
                LearningName::Never => Learning::Never,
                LearningName::KnownHost => Learning::KnownHost,
                LearningName::AnyHost => Learning::AnyHost,
            },
            timeouts: capture.timeouts,
            capture,
            max_calls: flags.max_calls.or(file.media.max_calls).unwrap_or(usize::MAX),
            record_all: file.recording.calls == Recorded::All,
            detect_dtmf: file.tones.dtmf,
            dial_plan: dial::plan(file.dial, &file.sip, file.e1.endpoints(), &file.routing.queue_names())?,
            routing: Default::default(),
            sip: file.sip,
            alerting: file.alerting,
            radio,
            e1: file.e1,
            archive,
            access,
            history: file.history,
            snmp: file.snmp,
            webhook: file.webhook,
        };
        settings.routing = file.routing.plan(&settings.node, &settings.sip, &settings.dial_plan)?;
        let named = settings.sip.trunk.iter().map(|trunk| &trunk.interface).chain([&settings.sip.interface]);
        for name in named.flatten() {
            settings.interfaces.choose(Some(name), None).map_err(anyhow::Error::msg)?;
        }
        Ok(settings)
    }

    /// What is allowed but seldom meant, each with its remedy.
    pub(crate) fn cautions(&self) -> Vec<String> {
        let is_outside = |address: SocketAddr| !address.ip().is_loopback();
        let has_outside_media = self.interfaces.iter().any(|interface| !interface.advertised().is_loopback());
        let cautions = [
            (
                is_outside(self.ng) && self.ng_allow.is_empty(),
                format!(
                    "ng listens on {}, but takes commands only from loopback; name your proxy with --ng-allow",
                    self.ng
                ),
            ),
            (
                is_outside(self.http.listen) && self.certificates.http.is_none() && self.http.proxies.is_empty(),
                "passwords and recordings cross the network unencrypted; set http.certificate and http.key".into(),
            ),
            (
                self.sip.listen.into_iter().chain([self.ng]).any(is_outside) && !has_outside_media,
                "media is on loopback, where no phone can reach it; set --rtp-ip or [[media.interface]]".into(),
            ),
        ];
        cautions.into_iter().filter_map(|(holds, caution)| holds.then_some(caution)).collect()
    }

    pub(crate) fn for_agent(&self) -> tocsin_signalling::sip::agent::Config {
        self.sip.for_agent(self.capture.headers.clone(), self.dial_plan.admits_strangers())
    }

    /// A system that can be played: one of those listened for, or a built-in one.
    pub(crate) fn tone_system(&self, name: &str) -> Option<ToneSystem> {
        self.media.tone_systems.iter().find(|system| system.name() == name).cloned().or_else(|| ToneSystem::named(name))
    }
}

fn cores(chosen: Option<Cores>) -> anyhow::Result<Vec<usize>> {
    let allowed = tocsin_media::allowed_cores().context("cannot find out which cores this process may use")?;
    let Some(Cores(chosen)) = chosen else {
        // The first is left to the journals, the control plane and the kernel's interrupts.
        return Ok(allowed.iter().copied().skip(usize::from(allowed.len() > 1)).take(DEFAULT_SHARDS).collect());
    };
    match chosen.iter().find(|core| !allowed.contains(core)) {
        Some(core) => bail!("core {core} is not one that this process may use; choose --cores from {allowed:?}"),
        None => Ok(chosen),
    }
}

fn tone_systems(tones: &file::Tones) -> anyhow::Result<Vec<ToneSystem>> {
    let named = tones.five_tone.iter().map(|name| {
        ToneSystem::named(name).with_context(|| {
            format!("tones.five_tone names {name:?}; the systems are {}", ToneSystem::NAMES.join(", "))
        })
    });
    let custom = tones.custom.iter().map(|custom| {
        let table: Vec<(char, f32)> = custom.tones.iter().map(|(symbol, hertz)| (*symbol, *hertz)).collect();
        ToneSystem::custom(&custom.name, &table, custom.tone_ms)
            .with_context(|| format!("the tone set {:?}", custom.name))
    });
    named.chain(custom).collect()
}
