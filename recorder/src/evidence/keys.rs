//! The node's Ed25519 key. Its file is named for the public half, so that anyone who may list the folder can verify.
//!
//! There is more than one only if a lane once started empty while the other was away. Every one is kept.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use ed25519_dalek::SigningKey;
use hex::FromHex;

use super::{Layout, names_in, sync_path};

pub(crate) type PublicKey = [u8; 32];

const PREFIX: &str = "tocsin-ed25519-1 ";

pub(crate) fn generate() -> SigningKey {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret).expect("the kernel gives random bytes");
    SigningKey::from_bytes(&secret)
}

pub(crate) fn path(lane: &Layout, public: &PublicKey) -> PathBuf {
    lane.keys().join(format!("{}.key", hex::encode(public)))
}

pub(crate) fn public_keys(lane: &Layout) -> io::Result<Vec<PublicKey>> {
    Ok(names_in(&lane.keys())?.iter().filter_map(|name| FromHex::from_hex(name.strip_suffix(".key")?).ok()).collect())
}

fn text(key: &SigningKey) -> String {
    format!("{PREFIX}{}\n", hex::encode(key.as_bytes()))
}

/// None if the file is damaged.
pub(crate) fn read(lane: &Layout, public: &PublicKey) -> io::Result<Option<SigningKey>> {
    let bytes = fs::read(path(lane, public))?;
    let secret = bytes.strip_prefix(PREFIX.as_bytes()).and_then(|rest| FromHex::from_hex(rest.trim_ascii_end()).ok());
    let key = secret.map(|secret| SigningKey::from_bytes(&secret));
    Ok(key.filter(|key| key.verifying_key().as_bytes() == public && text(key).as_bytes() == bytes))
}

/// The keys that can sign.
pub(crate) fn load(lane: &Layout) -> io::Result<Vec<SigningKey>> {
    public_keys(lane)?.iter().filter_map(|public| read(lane, public).transpose()).collect()
}

/// Stores those of `keys` that the lane lacks.
pub(crate) fn store(lane: &Layout, keys: &[SigningKey]) -> io::Result<()> {
    for key in keys {
        let path = path(lane, key.verifying_key().as_bytes());
        if !path.try_exists()? {
            let unfinished = path.with_extension("new");
            let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&unfinished)?;
            file.write_all(text(key).as_bytes())?;
            file.sync_all()?;
            fs::rename(unfinished, path)?;
            sync_path(&lane.keys())?;
        }
    }
    Ok(())
}
