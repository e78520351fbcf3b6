//! Where the recordings are: what the server shares with the commands that work on them.

use std::mem::take;
use std::path::{Path, PathBuf};

use super::access::Access;
use super::archive::Archive;
use super::file::File;
use super::{Listening, Source};

pub(crate) const DEFAULT_DATA: &str = "tocsin-data";

/// The package's config, if it is installed. Not every user may look into its folder.
pub(crate) fn packaged_config<'a>() -> Option<&'a Path> {
    Some(Path::new("/etc/tocsin/tocsin.toml")).filter(|path| !matches!(path.try_exists(), Ok(false)))
}

#[derive(clap::Args, Clone, Debug, Default)]
pub(crate) struct StoreFlags {
    /// Read settings from this TOML file
    #[arg(long, env = "TOCSIN_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The folder for the first copy of every recording [default: tocsin-data]
    #[arg(long, env = "TOCSIN_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// The folder for the second copy, on another disk [default: inside --data]
    #[arg(long, env = "TOCSIN_MIRROR", value_name = "DIR")]
    mirror: Option<PathBuf>,
    /// This machine's name in its recordings [default: the host name]
    #[arg(long, env = "TOCSIN_NODE", value_name = "NAME")]
    node: Option<String>,
}

pub(crate) struct Store {
    pub(crate) data: PathBuf,
    pub(crate) mirror: Option<PathBuf>,
    pub(crate) node: String,
    pub(crate) archive: Archive,
    pub(crate) access: Access,
}

impl Store {
    pub(crate) fn recorder_options(&self) -> tocsin_recorder::Options {
        tocsin_recorder::Options::new(self.data.clone(), self.mirror.clone(), self.node.clone())
    }
}

impl StoreFlags {
    pub(crate) fn resolve(self) -> anyhow::Result<Store> {
        Ok(self.read()?.1)
    }

    /// With what `tocsin import` listens for.
    pub(crate) fn resolve_for_import(self) -> anyhow::Result<(Store, Listening)> {
        let (file, store) = self.read()?;
        let listening = Listening::new(&file, &store.access, Vec::new())?;
        Ok((store, listening))
    }

    /// The store, and the rest of the file.
    pub(super) fn read(self) -> anyhow::Result<(File, Store)> {
        let source = Source::read(self.config())?;
        Ok(self.over(source.file()?))
    }

    pub(super) fn config(&self) -> Option<&Path> {
        self.config.as_deref()
    }

    pub(super) fn or_packaged(self) -> Self {
        let packaged = || packaged_config().filter(|_| self.data.is_none()).map(Path::to_owned);
        Self { config: self.config.clone().or_else(packaged), ..self }
    }

    /// The keys that it takes the place of.
    pub(super) fn given(&self) -> [(&'static str, bool); 3] {
        [("data", self.data.is_some()), ("mirror", self.mirror.is_some()), ("node", self.node.is_some())]
    }

    pub(super) fn over(self, mut file: File) -> (File, Store) {
        let store = Store {
            data: self.data.or(file.data.take()).unwrap_or_else(|| DEFAULT_DATA.into()),
            mirror: self.mirror.or(file.mirror.take()),
            node: self.node.or(file.node.take()).unwrap_or_else(host_name),
            archive: take(&mut file.archive),
            access: take(&mut file.access),
        };
        (file, store)
    }
}

fn host_name() -> String {
    let name = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    Some(name.trim()).filter(|name| !name.is_empty()).unwrap_or("tocsin").to_owned()
}
