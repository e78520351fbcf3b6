//! The centre, the stores and the life cycle.

use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use tocsin_recorder::archive::{self, Bucket, EncryptionKey, Options, Period, Place, StoreOptions};

/// `[archive]`
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Archive {
    /// The URL of a PostgreSQL database that several instances share.
    pub(crate) database: Option<String>,
    life_cycle: Option<bool>,
    keep_original: Option<Period>,
    keep_mp3: Option<Period>,
    keep_local: Option<Period>,
    scrub_every: Option<Period>,
    priority: Priority,
    encryption_keys: Vec<PathBuf>,
    node_keys: Vec<String>,
    instance_keys: Vec<String>,
    centre: Option<Centre>,
    store: Vec<Store>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Priority {
    #[default]
    Idle,
    Normal,
}

/// `[archive.centre]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Centre {
    urls: Vec<String>,
    token: Option<String>,
    token_file: Option<PathBuf>,
    ca: Option<PathBuf>,
}

/// `[[archive.store]]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Store {
    name: String,
    keeps: Option<Vec<Tier>>,
    folder: Option<PathBuf>,
    endpoint: Option<String>,
    bucket: Option<String>,
    prefix: Option<String>,
    region: Option<String>,
    access_key: Option<String>,
    secret_key: Option<String>,
    secret_key_file: Option<PathBuf>,
    ca: Option<PathBuf>,
    checksums: Option<bool>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Tier {
    Original,
    Mp3,
}

/// It is full of secrets.
impl fmt::Debug for Archive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Archive").finish_non_exhaustive()
    }
}

/// A public key, as `tocsin verify` prints it.
pub(crate) fn public_key(text: &str) -> anyhow::Result<[u8; 32]> {
    hex::FromHex::from_hex(text.trim())
        .ok()
        .with_context(|| format!("{text:?} is no key; give the 64 hexadecimal digits that `tocsin verify` prints"))
}

/// Says whether it is plain HTTP to another machine.
fn check_url(text: &str) -> anyhow::Result<bool> {
    let url =
        reqwest::Url::parse(text).ok().filter(|url| ["http", "https"].contains(&url.scheme()) && url.query().is_none());
    let url = url.context("write its URL as https://HOST:PORT")?;
    ensure!(url.username().is_empty() && url.password().is_none(), "its URL must have no name or password in it");
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_loopback =
        host == "localhost" || host.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback());
    Ok(url.scheme() == "http" && !is_loopback)
}

fn secret(given: Option<&String>, file: Option<&PathBuf>) -> anyhow::Result<String> {
    let mut text = given.cloned().unwrap_or_default();
    if let Some(path) = file {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(4096).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read the secret in {}", path.display()))?;
        // It follows a byte-order mark, as PowerShell writes one.
        text = encoding_rs::UTF_8.decode(&bytes).0.into_owned();
    }
    let text = text.trim();
    ensure!(
        !text.is_empty() && text.chars().all(|letter| letter.is_ascii_graphic()),
        "its secret must be one word of ASCII, with nothing else"
    );
    Ok(text.to_owned())
}

impl Centre {
    fn check(&self) -> anyhow::Result<()> {
        ensure!(!self.urls.is_empty(), "give it `urls`, such as [\"https://centre.example.org:8112\"]");
        for url in &self.urls {
            ensure!(!check_url(url)?, "{url} would carry the token and the calls in the clear; use https");
        }
        ensure!(self.token.is_some() != self.token_file.is_some(), "give it either `token` or `token_file`");
        Ok(())
    }

    fn options(&self) -> anyhow::Result<archive::Centre> {
        let mut centre =
            archive::Centre::new(self.urls.clone(), secret(self.token.as_ref(), self.token_file.as_ref())?);
        centre.tls = Some(crate::tls::client(self.ca.as_deref())?);
        Ok(centre)
    }
}

impl Store {
    fn check(&self) -> anyhow::Result<()> {
        let is_plain = |letter: char| letter.is_alphanumeric() || "-_.".contains(letter);
        ensure!(
            (1..=64).contains(&self.name.len()) && self.name.chars().all(is_plain),
            "its name must be letters, digits and hyphens"
        );
        let of_s3 = [&self.endpoint, &self.bucket, &self.prefix, &self.region, &self.access_key, &self.secret_key];
        if self.folder.is_some() {
            let has_more =
                of_s3.iter().any(|value| value.is_some()) || self.secret_key_file.is_some() || self.ca.is_some();
            ensure!(
                !has_more && self.checksums.is_none(),
                "it is either a `folder` or a bucket; take out the settings of the other"
            );
            return Ok(());
        }
        let (Some(endpoint), Some(bucket), Some(_)) = (&self.endpoint, &self.bucket, &self.access_key) else {
            bail!("give it a `folder`, or else an `endpoint`, a `bucket`, an `access_key` and a `secret_key`");
        };
        ensure!(
            self.secret_key.is_some() != self.secret_key_file.is_some(),
            "give it either `secret_key` or `secret_key_file`"
        );
        ensure!(
            bucket.is_ascii() && bucket.chars().all(is_plain),
            "`bucket` is a name alone; a folder in it goes into `prefix`"
        );
        let is_word = |text: &String| text.chars().all(|letter| letter.is_ascii_graphic());
        ensure!(
            self.access_key.iter().chain(&self.region).all(is_word),
            "`access_key` and `region` must each be one word of ASCII"
        );
        check_url(endpoint).map(drop)
    }

    fn options(&self) -> anyhow::Result<StoreOptions> {
        let place = match &self.folder {
            Some(folder) => Place::Folder(folder.clone()),
            None => {
                let (text, mut bucket) =
                    (|value: &Option<String>| value.clone().unwrap_or_default(), Bucket::default());
                (bucket.endpoint, bucket.name, bucket.prefix) =
                    (text(&self.endpoint), text(&self.bucket), text(&self.prefix));
                (bucket.region, bucket.access_key) = (text(&self.region), text(&self.access_key));
                bucket.secret_key = secret(self.secret_key.as_ref(), self.secret_key_file.as_ref())?;
                bucket.tls = Some(crate::tls::client(self.ca.as_deref())?);
                bucket.omits_checksums = self.checksums == Some(false);
                Place::S3(bucket.into())
            }
        };
        let (mut store, keeps) = (StoreOptions::new(&self.name, place), |tier| {
            self.keeps.as_ref().is_none_or(|keeps| keeps.contains(&tier))
        });
        (store.keeps_originals, store.keeps_mp3) = (keeps(Tier::Original), keeps(Tier::Mp3));
        Ok(store)
    }
}

impl Archive {
    /// Checks it, and takes its paths from `folder`, where the file is.
    pub(super) fn checked(mut self, folder: &Path) -> anyhow::Result<Self> {
        let of_centre = self.centre.iter_mut().flat_map(|centre| [&mut centre.token_file, &mut centre.ca]);
        let of_stores =
            self.store.iter_mut().flat_map(|store| [&mut store.folder, &mut store.secret_key_file, &mut store.ca]);
        for path in of_centre.chain(of_stores).flatten().chain(&mut self.encryption_keys) {
            *path = folder.join(&path);
        }
        ensure!(
            self.life_cycle.is_some() || self.keep_original.or(self.keep_mp3).is_none(),
            "archive.keep_original and keep_mp3 do nothing by themselves; add `life_cycle = true` to have recordings \
            compressed and deleted, or `life_cycle = false` for now"
        );
        if let Some(centre) = &self.centre {
            centre.check().context("archive.centre")?;
            let is_archive = self.life_cycle == Some(true)
                || self.database.is_some()
                || !self.store.is_empty()
                || !self.encryption_keys.is_empty();
            ensure!(
                !is_archive,
                "a machine with an archive.centre has no archive of its own; set the life cycle, the stores and their keys at the centre, and only keep_local here"
            );
        }
        ensure!(self.store.len() <= 8, "there are over 8 of archive.store; at most 3 can keep recordings");
        self.store
            .iter()
            .try_for_each(|store| store.check().with_context(|| format!("archive.store {:?}", store.name)))?;
        self.node_keys.iter().try_for_each(|key| public_key(key).map(drop)).context("archive.node_keys")?;
        self.instance_keys.iter().try_for_each(|key| public_key(key).map(drop)).context("archive.instance_keys")?;
        Ok(self)
    }

    /// Reads the files that it names, which only those who work on the archive need be allowed to.
    pub(crate) fn options(&self, data: &Path, mirror: Option<&Path>, node: &str) -> anyhow::Result<Options> {
        let mut options = Options::new(data.to_owned(), mirror.map(Path::to_owned), node.to_owned());
        options.centre = self.centre.as_ref().map(Centre::options).transpose().context("archive.centre")?;
        options.database.clone_from(&self.database);
        for store in &self.store {
            options.stores.push(store.options().with_context(|| format!("archive.store {:?}", store.name))?);
        }
        options.encryption_keys = self.encryption_keys()?;
        options.node_keys = self.node_keys.iter().map(|key| public_key(key)).collect::<Result<_, _>>()?;
        options.trusted_keys = self.instance_keys.iter().map(|key| public_key(key)).collect::<Result<_, _>>()?;
        (options.life_cycle, options.keep_local) = (self.life_cycle.unwrap_or(false), self.keep_local);
        options.keep_original = self.keep_original.unwrap_or(options.keep_original);
        options.keep_mp3 = self.keep_mp3.unwrap_or(options.keep_mp3);
        options.scrub_every = self.scrub_every.unwrap_or(options.scrub_every);
        options.is_idle = self.priority == Priority::Idle;
        options.ffmpeg = std::env::var_os("TOCSIN_FFMPEG").map(PathBuf::from);
        Ok(options)
    }

    pub(crate) fn encryption_keys(&self) -> anyhow::Result<Vec<EncryptionKey>> {
        self.encryption_keys.iter().map(|path| EncryptionKey::read(path).context("archive.encryption_keys")).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_would_lose_or_leak_recordings_is_refused_with_its_cause() {
        let bucket = "[[store]]\nname = 'a'\nendpoint = 'http://127.0.0.1'\nbucket = 'b'\n";
        for (text, cause) in [
            ("keep_mp3 = '5 years'", "life_cycle = true"),
            ("life_cycle = true\nkeep_original = '3m'", "is not a period"),
            ("[centre]\nurls = ['http://centre.invalid']\ntoken = 't'", "use https"),
            ("[centre]\nurls = ['https://centre.invalid']", "token_file"),
            ("life_cycle = true\n[centre]\nurls = ['https://centre.invalid']\ntoken = 't'", "no archive of its own"),
            (bucket, "an `access_key`"),
            (&format!("{bucket}access_key = 'k'"), "secret_key_file"),
            (&format!("{bucket}folder = 'f'"), "either a `folder` or a bucket"),
            ("node_keys = ['abc']", "64 hexadecimal digits"),
        ] {
            let read = toml::from_str::<Archive>(text).map_err(anyhow::Error::from);
            let said = format!("{:#}", read.and_then(|archive| archive.checked(Path::new(""))).unwrap_err());
            assert!(said.contains(cause), "{text}: {said}");
        }
    }
}
