//! How an archive is set up.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::ClientConfig;

use super::{EncryptionKey, Period};
use crate::evidence::Layout;

/// What [`Archive::new`](super::Archive::new) needs. The defaults keep all forever, and copy nothing.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// The first lane's folder, which also has the register unless there is a `database`.
    pub data: PathBuf,
    /// The second lane's folder. Without one it is `mirror` under `data`.
    pub mirror: Option<PathBuf>,
    /// This machine's name.
    pub node: String,
    /// Where this machine's recordings go. It then has no archive of its own.
    pub centre: Option<Centre>,
    /// The URL of a PostgreSQL database that several instances share.
    pub database: Option<String>,
    /// Where files are kept. Without any, `archive` in each lane's folder.
    pub stores: Vec<StoreOptions>,
    /// The first encrypts what is written to the stores; all decrypt.
    pub encryption_keys: Vec<EncryptionKey>,
    /// Whether originals are compressed, and MP3s deleted, when their time is up.
    pub life_cycle: bool,
    /// How long an original is kept, from when the archive took it.
    pub keep_original: Period,
    /// How long an MP3 is kept, from when it was made.
    pub keep_mp3: Period,
    /// How long the lanes keep a file that an archive has proven to hold, from when it was sealed.
    pub keep_local: Option<Period>,
    /// The rest between two scrubs in the background.
    pub scrub_every: Period,
    /// If there are any, only copies signed with these public keys are taken from nodes.
    pub node_keys: Vec<[u8; 32]>,
    /// Keys whose deeds are believed, besides this machine's: those of the other instances.
    pub trusted_keys: Vec<[u8; 32]>,
    /// Whether compressing and scrubbing run only while a core and a disk are idle, and the rest at a low priority.
    pub is_idle: bool,
    /// A command may have been given less than the server. A server's settings count.
    pub is_server: bool,
    /// A backup to take files and deeds from. Nothing is written to it.
    pub backup: Option<PathBuf>,
    /// Whether the register is built past a deed of which no good copy is left.
    pub skips_lost_deeds: bool,
    /// As in [`ExportOptions`](crate::ExportOptions).
    pub ffmpeg: Option<PathBuf>,
    /// Is told each change to a store, a lane or the register, once it is made.
    pub on_step: Option<Observer>,
}

/// See [`Options::on_step`].
pub type Observer = Arc<dyn Fn(&str) + Send + Sync>;

/// A central Tocsin.
#[derive(Clone)]
#[non_exhaustive]
pub struct Centre {
    /// Its instances, which are tried in turn.
    pub urls: Vec<String>,
    /// An API token that may push.
    pub token: String,
    /// Whom to trust for HTTPS. Without it, nobody.
    pub tls: Option<ClientConfig>,
}

/// One place where files are kept.
#[derive(Clone)]
#[non_exhaustive]
pub struct StoreOptions {
    /// What people call it.
    pub name: String,
    /// Where it is.
    pub place: Place,
    /// Whether recordings belong here until they are compressed.
    pub keeps_originals: bool,
    /// Whether they belong here after that. A store that keeps neither is only read, and emptied.
    pub keeps_mp3: bool,
}

/// The kinds of store.
#[derive(Clone)]
#[non_exhaustive]
pub enum Place {
    /// It is made if its parent is there.
    Folder(PathBuf),
    /// An S3-compatible bucket.
    S3(Box<Bucket>),
}

/// A bucket that exists. Only what is given here is used: no other endpoint, proxy or source of credentials.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Bucket {
    /// The server's URL, to which the bucket's name is added as a path.
    pub endpoint: String,
    /// The bucket's name.
    pub name: String,
    /// The folder in it, or nothing.
    pub prefix: String,
    /// The region that requests are signed for.
    pub region: String,
    /// The id of the access key.
    pub access_key: String,
    /// Its secret.
    pub secret_key: String,
    /// Whom to trust for HTTPS. Without it, nobody.
    pub tls: Option<ClientConfig>,
    /// For a server that refuses them. A bucket with Object Lock takes nothing without one.
    pub omits_checksums: bool,
}

impl Centre {
    /// Without TLS settings.
    pub fn new(urls: Vec<String>, token: String) -> Self {
        Self { urls, token, tls: None }
    }
}

impl StoreOptions {
    /// A store that keeps all.
    pub fn new(name: impl Into<String>, place: Place) -> Self {
        Self { name: name.into(), place, keeps_originals: true, keeps_mp3: true }
    }
}

impl Options {
    /// The defaults.
    pub fn new(data: PathBuf, mirror: Option<PathBuf>, node: String) -> Self {
        Self {
            data,
            mirror,
            node,
            centre: None,
            database: None,
            stores: Vec::new(),
            encryption_keys: Vec::new(),
            life_cycle: false,
            keep_original: Period::THREE_MONTHS,
            keep_mp3: Period::FIVE_YEARS,
            keep_local: None,
            scrub_every: Period::MONTH,
            node_keys: Vec::new(),
            trusted_keys: Vec::new(),
            is_idle: true,
            is_server: false,
            backup: None,
            skips_lost_deeds: false,
            ffmpeg: None,
            on_step: None,
        }
    }

    pub(super) fn lanes(&self) -> [Layout; 2] {
        crate::Options::new(self.data.clone(), self.mirror.clone(), String::new()).layouts()
    }

    /// Whether anything asks for this machine's recordings to go into an archive of its own.
    pub(super) fn asks_for_archive(&self) -> bool {
        self.centre.is_none()
            && (self.life_cycle
                || self.database.is_some()
                || !self.stores.is_empty()
                || !self.encryption_keys.is_empty()
                || self.keep_local.is_some())
    }

    /// How long the lanes keep their files, all told. The life cycle would be void if they outlived the original.
    pub fn local_period(&self) -> Period {
        let is_managed = self.life_cycle && self.centre.is_none();
        // The default stores are on the lanes' own disks, so a second copy there adds nothing.
        let unless_given = if is_managed && self.stores.is_empty() { Period::DAY } else { Period::FOREVER };
        let period = self.keep_local.unwrap_or(unless_given);
        if is_managed { period.or_shorter(self.keep_original) } else { period }
    }
}

/// Leaves out the secrets.
impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").field("data", &self.data).field("mirror", &self.mirror).finish_non_exhaustive()
    }
}
