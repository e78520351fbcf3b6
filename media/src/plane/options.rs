//! How the plane is set up, and what can go wrong in using it.

use std::io;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use tocsin_dsp::codec::CodecError;
use tocsin_dsp::tones::{ToneError, ToneSystem};

use crate::Backend;

/// Settings of the whole plane.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// One shard is pinned to each.
    pub cores: Vec<usize>,
    /// The ports for legs, on each address.
    pub ports: RangeInclusive<u16>,
    /// The most legs at once. Each takes two descriptors.
    pub max_legs: usize,
    /// How sockets are read and written.
    pub backend: Backend,
    /// The interface whose RTP the first shard takes past the kernel's IP stack, where it may.
    pub xdp: Option<String>,
    /// How long a busy shard lets packets gather.
    pub batch: Duration,
    /// A shard that is busier than this share of the time takes no new calls.
    pub max_load: f64,
    /// The IP traffic class of media: DSCP 46 by default.
    pub tos: u8,
    /// The five-tone systems that legs listen for.
    pub tone_systems: Vec<ToneSystem>,
}

impl Options {
    /// The defaults, on `cores`.
    pub fn new(cores: Vec<usize>) -> Self {
        Self {
            cores,
            ports: 10000..=30000,
            max_legs: 10000,
            backend: Backend::default(),
            xdp: None,
            batch: Duration::from_millis(1),
            max_load: 0.8,
            tos: 46 << 2,
            tone_systems: Vec::new(),
        }
    }
}

/// Why the plane could not do something.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message explains it")]
pub enum Error {
    #[error("the server is at its limit")]
    Overloaded,
    #[error("every media port is in use")]
    OutOfPorts,
    #[error("port {0} is not among the media ports")]
    OutOfRange(u16),
    #[error("cannot bind a media port at {address}")]
    Bind { address: SocketAddr, source: io::Error },
    #[error("cannot start a shard on core {core}")]
    Start { core: usize, source: io::Error },
    #[error("timeslot {0} of that line carries no audio")]
    NoSuchTimeslot(u8),
    #[error("this listener cannot be played to: {0}")]
    CannotPlay(&'static str),
    #[error(transparent)]
    Codec(#[from] CodecError),
    #[error(transparent)]
    Tones(#[from] ToneError),
    #[error(transparent)]
    Io(#[from] io::Error),
}
