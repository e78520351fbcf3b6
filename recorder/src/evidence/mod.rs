//! Sealed recordings as they lie on a disk: the file, its manifest, the ledger of a chain, and the signing key.

pub(crate) mod keys;
mod layout;
pub(crate) mod ledger;
mod manifest;
mod mapped;
pub(crate) mod sealed;
pub(crate) mod signed;
mod stub;

use std::io;

pub(crate) use layout::{FileName, Layout, make_below, names_in, replace, sync_path};
pub(crate) use manifest::{ChainId, Content, Hash, Landmark, Link, Manifest};
pub(crate) use stub::Stub;

/// The bytes were read, and are not what was written.
pub(crate) fn damaged(how: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, how)
}

pub(crate) fn is_damage(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::InvalidData
}

/// The bytes are sound, but in a format that this release does not know.
pub(crate) fn too_new(what: &str, version: u32) -> io::Error {
    let message = format!("{what} has format {version}, which a later release wrote; upgrade Tocsin");
    io::Error::new(io::ErrorKind::Unsupported, message)
}

/// None where the file does not exist.
pub fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
