//! The settings for recording from a mirror port or a capture file.

use std::path::PathBuf;

use anyhow::ensure;
use tocsin_dsp::tones::ToneSystem;
use tocsin_signalling::sip::Headers;

use super::file::File;
use super::{Timeouts, host_name, tone_systems};

/// How overheard traffic is turned into recordings.
#[derive(Debug)]
pub(crate) struct Listening {
    pub(crate) interfaces: Vec<String>,
    pub(crate) buffer_bytes: usize,
    pub(crate) max_calls: usize,
    /// Whether RTP without signalling is recorded.
    pub(crate) unnamed: bool,
    pub(crate) headers: Headers,
    pub(crate) timeouts: Timeouts,
    pub(crate) dtmf: bool,
    pub(crate) tone_systems: Vec<ToneSystem>,
}

impl Listening {
    /// `tap` overrides the file's interfaces.
    pub(super) fn new(file: &File, tap: Vec<String>) -> anyhow::Result<Self> {
        let capture = &file.capture;
        let buffer_mb = capture.buffer_mb;
        ensure!((1..=2048).contains(&buffer_mb), "capture.buffer_mb is {buffer_mb}; it can be 1 to 2048");
        ensure!(capture.max_calls > 0, "capture.max_calls is 0, so nothing would be recorded; raise it");
        let mut interfaces = if tap.is_empty() { capture.tap.clone() } else { tap };
        interfaces.sort();
        interfaces.dedup();
        let mut headers = Headers::default();
        headers.agent.clone_from(&capture.agent_headers);
        headers.control_id.clone_from(&capture.control_id_headers);
        headers.kept.clone_from(&capture.keep_headers);
        Ok(Self {
            interfaces,
            buffer_bytes: buffer_mb << 20,
            max_calls: capture.max_calls,
            unnamed: capture.rtp_without_sip,
            headers,
            timeouts: Timeouts::new(&file.media),
            dtmf: file.tones.dtmf,
            tone_systems: tone_systems(&file.tones)?,
        })
    }
}

/// What `tocsin import` shares with `tocsin serve`.
#[derive(clap::Args)]
pub(crate) struct ImportFlags {
    /// Read folders, headers, timeouts and tone systems from the server's TOML file
    #[arg(long, env = "TOCSIN_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The folder for the first copy of every recording [default: tocsin-data]
    #[arg(long, env = "TOCSIN_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// The folder for the second copy [default: inside --data]
    #[arg(long, env = "TOCSIN_MIRROR", value_name = "DIR")]
    mirror: Option<PathBuf>,
    /// The machine that made the capture [default: the host name]
    #[arg(long, env = "TOCSIN_NODE", value_name = "NAME")]
    node: Option<String>,
}

impl ImportFlags {
    pub(crate) fn resolve(self) -> anyhow::Result<(tocsin_recorder::Options, Listening)> {
        let file = self.config.as_deref().map(File::read).transpose()?.unwrap_or_default();
        let listening = Listening::new(&file, Vec::new())?;
        let data = self.data.or(file.data).unwrap_or_else(|| "tocsin-data".into());
        let node = self.node.or(file.node).unwrap_or_else(host_name);
        Ok((tocsin_recorder::Options::new(data, self.mirror.or(file.mirror), node), listening))
    }
}
