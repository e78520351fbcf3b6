//! How a recorder is set up.

use std::path::PathBuf;
use std::time::Duration;

use crate::evidence::Layout;

/// What [`Recorder::start`](crate::Recorder::start) needs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The first lane's folder.
    pub data: PathBuf,
    /// The second lane's folder. Without one it is `mirror` under `data`.
    pub mirror: Option<PathBuf>,
    /// This server's name, as it goes into manifests.
    pub node: String,
    /// How many threads push frames.
    pub shards: usize,
    /// Whether journals are written through io_uring, where the kernel allows it.
    pub io_uring: bool,
    /// A lane with fewer free bytes than this raises an alarm.
    pub low_space_bytes: u64,
    /// How often the journals are sorted into recordings and dropped, besides when a call ends.
    pub sweep_interval: Duration,
    /// The longest that a shutdown waits. What is not sealed by then is sealed at the next start.
    pub shutdown_timeout: Duration,
    /// The recorder runs only to serve an import.
    pub(crate) is_for_import: bool,
}

impl Options {
    /// The defaults, for one shard.
    pub fn new(data: PathBuf, mirror: Option<PathBuf>, node: String) -> Self {
        Self {
            data,
            mirror,
            node,
            shards: 1,
            io_uring: true,
            low_space_bytes: 1 << 30,
            sweep_interval: Duration::from_secs(20),
            shutdown_timeout: Duration::from_secs(15),
            is_for_import: false,
        }
    }

    pub(crate) fn layouts(&self) -> [Layout; 2] {
        let data = Layout::new(&self.data);
        let mirror = self.mirror.as_deref().map_or_else(|| data.inner_mirror(), Layout::new);
        [data, mirror]
    }
}
