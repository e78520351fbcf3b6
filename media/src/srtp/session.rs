//! The session keys that a master key yields (RFC 3711, 4.3), and the cipher and tag that use them (4.1.1, 4.2.1).

use aes::Aes128Enc;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher};
use hmac::{Hmac, Mac};
use sha1::Sha1;

use super::key::{KEY_LEN, SALT_LEN};
use super::{MasterKey, SrtpError};

const AUTH_KEY_LEN: usize = 20;

/// The keys for RTP or for RTCP.
pub(super) struct Session {
    cipher: Aes128Enc,
    salt: [u8; SALT_LEN],
    mac: Hmac<Sha1>,
}

impl Session {
    pub(super) fn for_rtp(master: &MasterKey) -> Self {
        Self::from_labels(master, 0)
    }

    pub(super) fn for_rtcp(master: &MasterKey) -> Self {
        Self::from_labels(master, 3)
    }

    fn from_labels(master: &MasterKey, first: u8) -> Self {
        let auth_key: [u8; AUTH_KEY_LEN] = derive(master, first + 1);
        Self {
            cipher: Aes128Enc::new(&derive::<KEY_LEN>(master, first).into()),
            salt: derive(master, first + 2),
            mac: Mac::new_from_slice(&auth_key).expect("HMAC takes a key of any length"),
        }
    }

    /// Encrypts or decrypts.
    pub(super) fn crypt(&self, ssrc: u32, index: u64, bytes: &mut [u8]) {
        apply_keystream(&self.cipher, &self.salt, u128::from(ssrc) << 48 | u128::from(index), bytes);
    }

    /// Fills `tag` for `bytes` followed by `trailer`.
    pub(super) fn sign(&self, bytes: &[u8], trailer: &[u8], tag: &mut [u8]) {
        let full = self.mac.clone().chain_update(bytes).chain_update(trailer).finalize().into_bytes();
        tag.copy_from_slice(&full[..tag.len()]);
    }

    /// Compares in constant time.
    pub(super) fn verify(&self, bytes: &[u8], trailer: &[u8], tag: &[u8]) -> Result<(), SrtpError> {
        let mac = self.mac.clone().chain_update(bytes).chain_update(trailer);
        mac.verify_truncated_left(tag).map_err(|_| SrtpError::Authentication)
    }
}

fn derive<const LEN: usize>(master: &MasterKey, label: u8) -> [u8; LEN] {
    let mut key = [0; LEN];
    apply_keystream(&Aes128Enc::new(&master.key.into()), &master.salt, u128::from(label) << 48, &mut key);
    key
}

/// The first counter block is `salt` XOR `nonce`, followed by 16 zero bits.
fn apply_keystream(cipher: &Aes128Enc, salt: &[u8; SALT_LEN], nonce: u128, bytes: &mut [u8]) {
    let mut block = (nonce << 16).to_be_bytes();
    block.iter_mut().zip(salt).for_each(|(byte, salt)| *byte ^= salt);
    ctr::Ctr128BE::from_core(ctr::CtrCore::inner_iv_init(cipher, &block.into())).apply_keystream(bytes);
}

#[cfg(test)]
mod tests {
    use super::super::Suite;
    use super::super::tests::{hex, reference_key};
    use super::*;

    #[test]
    fn the_keystream_is_that_of_rfc_3711_b_2() {
        let cipher = Aes128Enc::new_from_slice(&hex("2b7e151628aed2a6abf7158809cf4f3c")).unwrap();
        let mut stream = [0; 48];
        apply_keystream(&cipher, &hex("f0f1f2f3f4f5f6f7f8f9fafbfcfd").try_into().unwrap(), 0, &mut stream);
        let blocks =
            "e03ead0935c95e80e166b16dd92b4eb4 d23513162b02d0f72a43a2fe4a5f97ab 41e95b3bb0a2e8dd477901e4fca894c0";
        assert_eq!(stream[..], hex(blocks));
    }

    #[test]
    fn the_session_keys_are_those_of_rfc_3711_b_3() {
        let master = reference_key(Suite::AesCm128HmacSha1_80);
        assert_eq!(derive::<16>(&master, 0)[..], hex("c61e7a93744f39ee10734afe3ff7a087"));
        assert_eq!(derive::<20>(&master, 1)[..], hex("cebe321f6ff7716b6fd4ab49af256a156d38baa4"));
        assert_eq!(derive::<14>(&master, 2)[..], hex("30cbbc08863d8c85d49db34a9ae1"));
    }
}
