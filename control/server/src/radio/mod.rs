//! Radio dispatch outside the engine: directories, serial lines, and the station's adapter.

pub(crate) mod adapter;
pub(crate) mod directory;
pub(crate) mod serial;

use std::os::fd::AsFd;
use std::sync::Arc;

use anyhow::Context;
use tocsin_media::radio::{Bell, Pipe};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::sync::Notify;

use crate::engine::{Remote, Shared};
use crate::keeper::Keeper;

/// The end of a console's pipe that its WebSocket holds.
pub(crate) struct Headset {
    pub(crate) pipe: Pipe,
    /// The pipe has audio.
    pub(crate) has_sound: Notify,
}

/// Opens the channels and consoles, if there are any. From then on it wakes the consoles that have audio waiting.
pub(crate) async fn start(shared: &Shared, engine: &Remote) -> anyhow::Result<()> {
    let config = &shared.settings.radio;
    if config.channels.is_empty() {
        return Ok(());
    }
    config.notes.iter().for_each(|note| tracing::warn!("{note}"));
    let (bell, (keeper, saved)) = (Bell::new()?, Keeper::open(&shared.settings, "radio.json")?);
    let pairs = config.consoles.iter().map(|_| Pipe::pair(Some(bell.clone())));
    let pairs: Vec<_> = pairs.map(|(leg, pipe)| (leg, Arc::new(Headset { pipe, has_sound: Notify::new() }))).collect();
    let headsets: Vec<_> = pairs.iter().map(|(_, headset)| headset.clone()).collect();
    engine.run(move |engine| engine.start_radio(pairs, keeper, &saved)).await.context("radio cannot start")?;
    let mut rings = pipe::Receiver::from_owned_fd_unchecked(bell.as_fd().try_clone_to_owned()?)?;
    tokio::spawn(async move {
        while rings.read_u64().await.is_ok() {
            bell.answer();
            headsets.iter().filter(|it| !it.pipe.is_empty()).for_each(|it| it.has_sound.notify_one());
        }
    });
    Ok(())
}
