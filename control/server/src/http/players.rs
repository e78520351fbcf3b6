//! The recordings that are open for listening, so that a seek or a change of ears need not read them again.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use parking_lot::Mutex;
use tocsin_recorder::{ExportOptions, Playback, RecordingId, Summary};
use tokio::sync::OnceCell;

use super::Problem;
use super::background::{Priority, Workers};
use crate::access::Actor;
use crate::archive::{Archive, Fetched};

const MAX_OPEN: usize = 32;
/// About 100 MB, or eleven hours of calls.
const MAX_PACKETS: usize = 4_000_000;
/// An open file keeps its disk from being unmounted.
const UNUSED: Duration = Duration::from_secs(120);
/// For this long, further ranges belong to the playback that is in the audit log already.
const ONE_SITTING: Duration = Duration::from_secs(600);

pub(super) enum Source {
    Original(Playback),
    Mp3(Fetched),
}

pub(super) struct Player {
    pub(super) source: Source,
    /// As it is sent.
    pub(super) waveform: OnceCell<Bytes>,
}

struct Slot {
    version: u32,
    player: Arc<OnceCell<Arc<Player>>>,
    used: Instant,
}

impl Slot {
    fn source(&self) -> Option<&Source> {
        self.player.get().map(|player| &player.source)
    }
}

#[derive(Default)]
struct State {
    open: HashMap<RecordingId, Slot>,
    sittings: HashMap<(String, String, RecordingId), Instant>,
}

impl State {
    /// Closes the least recently used, but never the last. Whoever is playing one keeps it.
    fn make_room(&mut self) {
        self.open.retain(|_, slot| slot.used.elapsed() < UNUSED);
        self.sittings.retain(|_, began| began.elapsed() < ONE_SITTING);
        let packets =
            |slot: &Slot| if let Some(Source::Original(playback)) = slot.source() { playback.packets() } else { 0 };
        while self.open.len() > MAX_OPEN
            || (self.open.len() > 1 && self.open.values().map(packets).sum::<usize>() > MAX_PACKETS)
        {
            let oldest = self.open.iter().min_by_key(|(_, slot)| slot.used).map(|(id, _)| *id);
            self.open.retain(|id, _| Some(*id) != oldest);
        }
    }
}

pub(crate) struct Players {
    state: Mutex<State>,
    /// Opening takes far longer than a stretch, and must not make those who are listening wait.
    openers: Workers,
    pub(super) decoders: Workers,
    pub(super) painters: Workers,
}

impl Players {
    pub(super) fn start() -> Arc<Self> {
        let [openers, decoders] = ["opening", "playback"].map(|name| Workers::new(name, 4, Priority::Normal));
        let painters = Workers::new("waveform", 2, Priority::Low);
        let players = Arc::new(Self { state: Mutex::default(), openers, decoders, painters });
        let swept = players.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(UNUSED / 4).await;
                swept.state.lock().make_room();
            }
        });
        players
    }

    pub(super) async fn open(self: &Arc<Self>, archive: &Archive, recording: &Summary) -> Result<Arc<Player>, Problem> {
        let (id, version) = (recording.id, recording.version);
        let cell = {
            let (mut state, used) = (self.state.lock(), Instant::now());
            let player = state.open.remove(&id).filter(|slot| slot.version == version).map(|slot| slot.player);
            let player = player.unwrap_or_default();
            state.open.insert(id, Slot { version, player: player.clone(), used });
            state.make_room();
            player
        };
        // A browser gives up a request at each seek, and the next one wants the same.
        let (players, archive) = (self.clone(), archive.clone());
        let opened = tokio::spawn(async move { cell.get_or_try_init(|| players.read(archive, id)).await.cloned() });
        opened.await.map_err(|error| Problem::new(axum::http::StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?
    }

    async fn read(&self, archive: Archive, id: RecordingId) -> Result<Arc<Player>, Problem> {
        let fetched = archive.fetch(id).await?;
        let source = self.openers.run(move |_| {
            let Some((data, mirror)) = fetched.lanes() else { return Ok(Source::Mp3(fetched)) };
            let mut options = ExportOptions::default();
            options.mirror = mirror.map(Into::into);
            Playback::open(data, id, &options).map(Source::Original)
        });
        Ok(Arc::new(Player { source: source.await?, waveform: OnceCell::new() }))
    }

    /// Closes a recording that has been compressed since it was opened, or the other way round.
    pub(crate) fn expect(&self, id: RecordingId, is_mp3: bool) {
        let is_stale = |slot: &Slot| slot.source().is_some_and(|source| matches!(source, Source::Mp3(_)) != is_mp3);
        self.state.lock().open.retain(|open, slot| *open != id || !is_stale(slot));
    }

    /// Whether `actor`'s listening to `id` went into the audit log a short while ago.
    pub(super) fn is_listening(&self, actor: &Actor, id: RecordingId) -> bool {
        let began = self.state.lock().sittings.get(&(actor.who.clone(), actor.address.clone(), id)).copied();
        began.is_some_and(|began| began.elapsed() < ONE_SITTING)
    }

    pub(super) fn begin_listening(&self, actor: &Actor, id: RecordingId) {
        self.state.lock().sittings.insert((actor.who.clone(), actor.address.clone(), id), Instant::now());
    }
}
