//! Fuzz target: an encrypted file.

use std::io::{Cursor, Read};

use super::cipher::{EncryptionKey, decrypt, encrypt};

#[test]
fn an_encrypted_file_gives_its_own_bytes_or_none() {
    tocsin_fuzz::target(|fuzzer| {
        let folder = tempfile::tempdir().unwrap();
        let (keys, mut file) = ([EncryptionKey::create(&folder.path().join("key")).unwrap()], Vec::new());
        encrypt(&keys[0], "name", &b"evidence"[..]).read_to_end(&mut file).unwrap();
        fuzzer.run([&file], |input| {
            let mut stored = input.to_vec();
            if let Some(header) = stored.first_chunk_mut::<52>() {
                let checksum = crc32fast::hash(&header[..48]);
                header[48..].copy_from_slice(&checksum.to_le_bytes());
            }
            // What does not begin as an encrypted file is passed on as a plain one, for its hash to be checked.
            let Ok((mut plain, true)) = decrypt(&keys, "name", Box::new(Cursor::new(stored.clone()))) else {
                return false;
            };
            assert_eq!(plain.read_to_end(&mut Vec::new()).is_ok(), stored == file);
            true
        });
    });
}
