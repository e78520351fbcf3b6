//! Sealed files, manifests, the ledger and bundles.

use std::fs;

use ed25519_dalek::Signer;
use tocsin_fuzz::{join, parts, target};

use super::{ID, is_intact, key, listen, sealed_call, shelve, signed};
use crate::archive::{Archive, Options, verify_bundle};
use crate::evidence::sealed::SealedFile;
use crate::twins::Card;
use crate::{Catalog, Query};

#[test]
fn any_change_to_a_sealed_file_is_found_and_the_rest_is_salvaged() {
    target(|fuzzer| {
        let (folder, (content, manifest)) = (tempfile::tempdir().unwrap(), sealed_call());
        let (file, link) = signed(&content, &serde_json::to_vec(&manifest).unwrap());
        let lane = shelve(folder.path(), &file, link);
        fuzzer.cases(30).run([&file], |input| {
            fs::write(lane.sealed(link.file_name()), input).unwrap();
            assert_eq!(is_intact(folder.path()), input == file);
            listen(folder.path())
        });
    });
}

/// Anyone can sign a manifest with a key of their own, and hand it in with a bundle.
#[test]
fn a_forged_manifest_is_verified_listed_and_played() {
    target(|fuzzer| {
        let (folder, index, (content, manifest)) =
            (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap(), sealed_call());
        shelve(index.path(), &signed(&content, b"").0, signed(&content, b"").1);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let catalog = runtime.block_on(Catalog::open(index.path())).unwrap();
        fuzzer.cases(30).run([serde_json::to_vec(&manifest).unwrap()], |input| {
            let (file, link) = signed(&content, input);
            let lane = shelve(folder.path(), &file, link);
            is_intact(folder.path());
            let Ok(SealedFile { mut manifest, .. }) = SealedFile::open(&lane.sealed(link.file_name())) else {
                return false;
            };
            Card::of(&manifest).sought();
            runtime.block_on(async {
                catalog.put(&manifest.recording).await.unwrap();
                catalog.search(&Query::default()).await.unwrap();
                catalog.remove(manifest.recording.id).await.unwrap();
            });
            manifest.recording.mask();
            listen(folder.path());
            true
        });
    });
}

#[test]
fn a_manifest_with_an_impossible_rate_length_or_landmark_is_still_played() {
    let folder = tempfile::tempdir().unwrap();
    for (rate, duration_s) in [(0, 0.1), (u32::MAX, 0.1), (8000, 1e308)] {
        let (content, mut manifest) = sealed_call();
        manifest.recording.tracks.iter_mut().for_each(|track| track.sample_rate = Some(rate));
        (manifest.recording.duration_s, manifest.landmarks[0].2) = (duration_s, u64::MAX);
        assert!(Card::of(&manifest).can_have_neighbours());
        let (file, link) = signed(&content, &serde_json::to_vec(&manifest).unwrap());
        shelve(folder.path(), &file, link);
        assert!(listen(folder.path()));
    }
}

#[test]
fn a_ledger_that_loses_or_changes_its_entry_is_found() {
    target(|fuzzer| {
        let (folder, (content, manifest)) = (tempfile::tempdir().unwrap(), sealed_call());
        let (file, link) = signed(&content, &serde_json::to_vec(&manifest).unwrap());
        let lane = shelve(folder.path(), &file, link);
        let original = fs::read(lane.ledger(ID)).unwrap();
        fuzzer.cases(60).run([join(original.chunks(64))], |input| {
            let mut ledger = parts(input).concat();
            for slot in ledger.as_chunks_mut::<64>().0 {
                let checksum = crc32fast::hash(&[&ID.0, &slot[..60]].concat());
                slot[60..].copy_from_slice(&checksum.to_le_bytes());
            }
            fs::write(lane.ledger(ID), &ledger).unwrap();
            // A slot that was being added when the power went is no finding.
            assert_eq!(is_intact(folder.path()), ledger.starts_with(&original) && ledger.len() < original.len() + 64);
            crate::evidence::ledger::head(&lane).is_ok_and(|head| head.is_some())
        });
    });
}

/// The input is the members of a bundle, each as its tar header and its bytes.
#[test]
fn a_bundle_is_verified() {
    target(|fuzzer| {
        let (folder, (content, manifest)) = (tempfile::tempdir().unwrap(), sealed_call());
        let ((file, link), path) =
            (signed(&content, &serde_json::to_vec(&manifest).unwrap()), folder.path().join("b.tar"));
        shelve(folder.path(), &file, link);
        Archive::new(Options::new(folder.path().into(), None, "north".into())).unwrap().bundle(&[ID], &path).unwrap();
        let mut members = Vec::new();
        for entry in tar::Archive::new(&fs::read(&path).unwrap()[..]).entries().unwrap() {
            let (mut entry, mut bytes) = (entry.unwrap(), Vec::new());
            std::io::Read::read_to_end(&mut entry, &mut bytes).unwrap();
            // The list of contents goes without its signature.
            bytes.truncate(bytes.len() - if members.is_empty() { 130 } else { 0 });
            members.extend([entry.header().as_bytes().to_vec(), bytes]);
        }
        fuzzer.cases(60).run([join(&members)], |input| {
            let mut tar = Vec::new();
            for [given, bytes] in parts(input).as_chunks().0 {
                let (mut header, mut bytes) = (tar::Header::new_old(), bytes.to_vec());
                header.as_mut_bytes().iter_mut().zip(*given).for_each(|(byte, given)| *byte = *given);
                if tar.is_empty() {
                    let signature =
                        key().sign(&[b"tocsin list of contents\n", &blake3::hash(&bytes).as_bytes()[..]].concat());
                    bytes.extend(format!("\n{}\n", hex::encode(signature.to_bytes())).bytes());
                }
                if members.contains(&given.to_vec()) {
                    header.set_size(bytes.len() as u64);
                }
                header.set_cksum();
                bytes.resize(bytes.len().next_multiple_of(512), 0);
                tar.extend(header.as_bytes().iter().chain(&bytes));
            }
            fs::write(&path, tar).unwrap();
            verify_bundle(&path, &[], drop).is_ok_and(|bundle| bundle.key.is_some())
        });
    });
}
