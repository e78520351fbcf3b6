//! Fuzz target: a deed, signed after the damage.

use ed25519_dalek::{Signer, SigningKey};

use super::deed::{Act, Deed, Digest, Item, Kind};
use crate::evidence::Link;
use crate::evidence::signed::Signed;
use crate::{RecordingId, UnixNanos};

#[test]
fn a_deed_names_only_files_within_the_store() {
    tocsin_fuzz::target(|fuzzer| {
        let (key, id, digest) = (SigningKey::from_bytes(&[7; 32]), RecordingId([1; 16]), Digest::of(b""));
        let link = Link { chain: id, sequence: 3, id, version: 1, hash: digest.blake3 };
        let act = Act::Compressed { files: vec![Item { kind: Kind::Mp3, link, digest }] };
        let deed =
            Deed { number: 2, previous: Some(link.hash), at: UnixNanos(0), by: "north".into(), recording: id, act };
        fuzzer.cases(100).run(Signed::new(deed, &key).text.lines().take(1), |json| {
            let signature = key.sign(&[b"tocsin deed\n", &blake3::hash(json).as_bytes()[..]].concat());
            let text = [json, b"\n", hex::encode(signature.to_bytes()).as_bytes(), b"\n"].concat();
            let Ok(Signed { says, .. }) = Signed::<Deed>::open(&text) else { return false };
            if let Act::Compressed { files } | Act::Deleted { files } = says.act {
                assert!(files.iter().map(Item::key).all(|key| key.starts_with("recordings/") && !key.contains("..")));
            }
            true
        });
    });
}
