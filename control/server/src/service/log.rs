//! The server's log, whose level a reload can change.

use std::io::IsTerminal;

use tracing::Level;
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, reload};

pub(crate) struct Log(reload::Handle<LevelFilter, Registry>);

impl Log {
    /// At the level of warnings, until the settings are known.
    pub(crate) fn start() -> Self {
        let (filter, handle) = reload::Layer::new(LevelFilter::WARN);
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let lines = lines.with_ansi(std::io::stderr().is_terminal()).log_internal_errors(false);
        tracing_subscriber::registry().with(filter).with(lines).init();
        Self(handle)
    }

    pub(crate) fn set_level(&self, level: Level) {
        // It fails only once the subscriber is gone.
        let _ = self.0.reload(level);
    }
}
