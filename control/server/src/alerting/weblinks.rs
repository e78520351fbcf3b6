//! The passwords of the programs that trigger by weblink.

use std::num::NonZeroU32;

use ring::{digest, pbkdf2};
use serde_json::Value;
use tocsin_alerting::Refusal;

/// A trigger must not wait long for its password to be checked.
const ROUNDS: NonZeroU32 = NonZeroU32::new(4096).unwrap();

/// Turns the `password` or `epass` of a weblink's record into the hash that is kept.
pub(super) fn hash_password(record: &mut Value) -> Result<(), Refusal> {
    let Some(record) = record.as_object_mut() else { return Ok(()) };
    let [password, epass] =
        ["password", "epass"].map(|name| record.remove(name).and_then(|it| it.as_str().map(str::to_owned)));
    let epass = match (password, epass) {
        (Some(password), _) if password.chars().count() >= 8 => {
            hex::encode(digest::digest(&digest::SHA256, password.as_bytes()))
        }
        (None, Some(epass)) if (32..=128).contains(&epass.len()) => epass,
        (None, None) => return Ok(()),
        _ => return Err(Refusal::Invalid("a password has at least 8 characters, and an epass 32 to 128".into())),
    };
    let (salt, mut hash) = (crate::random::hex::<16>(), [0; 32]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, salt.as_bytes(), epass.to_lowercase().as_bytes(), &mut hash);
    record.insert("epass".into(), format!("{salt}:{}", hex::encode(hash)).into());
    Ok(())
}

/// Whether `epass` is the one whose hash was `kept`.
pub(crate) fn is_password(kept: &str, epass: &str) -> bool {
    let (salt, hash) = kept.split_once(':').unwrap_or_default();
    let (hash, epass) = (hex::decode(hash).unwrap_or_default(), epass.to_lowercase());
    pbkdf2::verify(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, salt.as_bytes(), epass.as_bytes(), &hash).is_ok()
}
