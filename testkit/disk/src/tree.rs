//! Files and folders, each as it is now and as it was last synced.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::{fs, io};

use fuser::Errno;

pub(crate) const ROOT: u64 = 1;
const SECTOR: usize = 512;

pub(crate) type Names = BTreeMap<OsString, u64>;

#[derive(Clone)]
pub(crate) enum Content {
    File(Vec<u8>),
    Folder(Names),
}

pub(crate) struct Node {
    pub(crate) mode: u16,
    pub(crate) now: Content,
    synced: Content,
    /// Its name, and those who have it open.
    holders: u32,
}

/// A node's number is its place here, plus one. None is given twice.
pub(crate) struct Tree {
    nodes: Vec<Node>,
    /// It keeps nothing for a power cut.
    pub(crate) is_forgetful: bool,
}

impl Node {
    fn new(mode: u32, empty: Content) -> Self {
        Self { mode: (mode & 0o7777) as u16, synced: empty.clone(), now: empty, holders: 1 }
    }
}

impl Default for Tree {
    fn default() -> Self {
        Self { nodes: vec![Node::new(0o755, Content::Folder(Names::new()))], is_forgetful: false }
    }
}

impl Tree {
    pub(crate) fn node(&mut self, number: u64) -> &mut Node {
        &mut self.nodes[(number - ROOT) as usize]
    }

    pub(crate) fn sync(&mut self, number: u64) {
        if !self.is_forgetful {
            let node = self.node(number);
            node.synced = node.now.clone();
        }
    }

    pub(crate) fn hold(&mut self, number: u64) {
        self.node(number).holders += 1;
    }

    pub(crate) fn let_go(&mut self, number: u64) {
        let (is_forgetful, node) = (self.is_forgetful, self.node(number));
        node.holders = node.holders.saturating_sub(1);
        if is_forgetful && node.holders == 0 && matches!(node.now, Content::File(_)) {
            node.now = Content::File(Vec::new());
        }
    }

    pub(crate) fn bytes(&mut self, file: u64) -> Result<&mut Vec<u8>, Errno> {
        if let Content::File(bytes) = &mut self.node(file).now { Ok(bytes) } else { Err(Errno::EISDIR) }
    }

    pub(crate) fn names(&mut self, folder: u64) -> Result<&mut Names, Errno> {
        if let Content::Folder(names) = &mut self.node(folder).now { Ok(names) } else { Err(Errno::ENOTDIR) }
    }

    pub(crate) fn find(&mut self, folder: u64, name: &OsStr) -> Result<u64, Errno> {
        self.names(folder)?.get(name).copied().ok_or(Errno::ENOENT)
    }

    pub(crate) fn add(&mut self, folder: u64, name: &OsStr, mode: u32, empty: Content) -> Result<u64, Errno> {
        if self.find(folder, name).is_ok() {
            return Err(Errno::EEXIST);
        }
        let number = ROOT + self.nodes.len() as u64;
        self.names(folder)?.insert(name.to_owned(), number);
        self.nodes.push(Node::new(mode, empty));
        Ok(number)
    }

    pub(crate) fn remove(&mut self, folder: u64, name: &OsStr) -> Result<u64, Errno> {
        self.names(folder)?.remove(name).ok_or(Errno::ENOENT)
    }

    /// Writes what was synced of the node to `path`, and with `luck` some of the sectors that were not.
    pub(crate) fn save_synced(&self, number: u64, path: &Path, luck: &mut Option<fastrand::Rng>) -> io::Result<()> {
        let node = &self.nodes[(number - ROOT) as usize];
        match &node.synced {
            Content::Folder(names) => {
                fs::create_dir_all(path)?;
                names.iter().try_for_each(|(name, &child)| self.save_synced(child, &path.join(name), luck))?;
            }
            Content::File(synced) => {
                let mut bytes = synced.clone();
                if let (Some(luck), Content::File(now)) = (luck, &node.now) {
                    bytes.resize(bytes.len().max(now.len()), 0);
                    let sectors = bytes.chunks_mut(SECTOR).zip(now.chunks(SECTOR)).filter(|_| luck.bool());
                    sectors.for_each(|(old, new)| old[..new.len()].copy_from_slice(new));
                }
                fs::write(path, bytes)?;
            }
        }
        fs::set_permissions(path, PermissionsExt::from_mode(node.mode.into()))
    }
}
