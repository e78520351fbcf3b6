//! Keeps the unanswered calls in `radio.json`, in both lanes' folders, so that one dead disk loses none.

use serde_json::{Value, json};
use tocsin_radio::Saved;
use tocsin_recorder::UnixNanos;

use crate::config::Settings;
use crate::keeper::Keeper;

const FILE: &str = "radio.json";
const VERSION: u64 = 1;

pub(crate) struct Store {
    copies: Vec<Keeper<Value>>,
    /// Rises with each change. It is the time where it can be, so that it passes a copy that was out of reach.
    serial: u64,
}

impl Store {
    /// Also returns the newer of the copies.
    pub(crate) fn open(settings: &Settings) -> anyhow::Result<(Self, Saved)> {
        let (mut store, mut newest) = (Self { copies: Vec::new(), serial: 0 }, Saved::default());
        for path in [&settings.data].into_iter().chain(&settings.mirror).map(|folder| folder.join(FILE)) {
            let (keeper, kept) = Keeper::<Value>::open(path.clone())?;
            let [version, serial] = ["version", "serial"].map(|name| kept[name].as_u64().unwrap_or(0));
            anyhow::ensure!(
                version <= VERSION,
                "{} is from a later Tocsin; run that, or remove the file",
                path.display()
            );
            match serde_json::from_value(kept["state"].clone()) {
                Ok(saved) if serial > store.serial => (store.serial, newest) = (serial, saved),
                Err(error) if !kept.is_null() => tracing::warn!("{} is passed over: {error}", path.display()),
                _ => {}
            }
            store.copies.push(keeper);
        }
        Ok((store, newest))
    }

    /// Never waits for a disk.
    pub(crate) fn keep(&mut self, saved: &Saved) {
        self.serial = self.serial.saturating_add(1).max(UnixNanos::now().0 / 1000);
        let file = json!({"version": VERSION, "serial": self.serial, "state": saved});
        self.copies.iter().for_each(|copy| copy.keep(file.clone()));
    }
}
