//! The token that opens the HTTP API.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, ensure};

const VARIABLE: &str = "TOCSIN_ADMIN_TOKEN";
const FILE: &str = "admin-token";
/// A stalled disk must not keep the server from starting.
const PATIENCE: Duration = Duration::from_secs(3);

/// Only the token's hash is kept, and hashes compare in constant time.
#[derive(Clone, Copy)]
pub(crate) struct Token(blake3::Hash);

impl Token {
    /// From the environment; else from the first of `folders` that has one; else new. It is stored in each that lacks it.
    pub(crate) fn establish(folders: &[&Path]) -> anyhow::Result<Self> {
        if let Some(token) = std::env::var_os(VARIABLE) {
            let token = token.to_str().map(str::trim).filter(|token| !token.is_empty());
            return token.map(Self::of).with_context(|| format!("{VARIABLE} is empty; unset it to have a token made"));
        }
        let paths: Vec<PathBuf> = folders.iter().map(|folder| folder.join(FILE)).collect();
        let read =
            |path: PathBuf| Some(crate::saved::secret(&path).ok()?.trim().to_owned()).filter(|token| !token.is_empty());
        let stored: Vec<Option<String>> = paths.iter().cloned().map(|path| patiently(move || read(path))).collect();
        let token = stored.iter().flatten().next().cloned().unwrap_or_else(crate::random::hex::<32>);
        let mut places = Vec::new();
        for (path, stored) in paths.into_iter().zip(stored) {
            let (shown, text) = (path.display().to_string(), token.clone());
            if stored.as_ref() == Some(&token) || patiently(move || store(&path, &text).ok()).is_some() {
                places.push(shown);
            }
        }
        ensure!(!places.is_empty(), "cannot store an API token beside the recordings; set {VARIABLE}");
        tracing::info!("the API token is in {}", places[0]);
        Ok(Self::of(&token))
    }

    fn of(token: &str) -> Self {
        Self(blake3::hash(token.as_bytes()))
    }

    pub(crate) fn is(&self, presented: &str) -> bool {
        self.0 == Self::of(presented).0
    }
}

fn store(path: &Path, token: &str) -> io::Result<()> {
    let draft = path.with_extension("new");
    let _ = fs::remove_file(&draft);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    writeln!(file, "{token}")?;
    file.sync_all()?;
    fs::rename(draft, path)
}

fn patiently<T: Send + 'static>(work: impl FnOnce() -> Option<T> + Send + 'static) -> Option<T> {
    let (sender, result) = mpsc::channel();
    std::thread::spawn(move || drop(sender.send(work())));
    result.recv_timeout(PATIENCE).ok().flatten()
}
