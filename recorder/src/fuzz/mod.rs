//! Fuzz targets: what the recorder reads back from its disks, and what is typed into a search.
//!
//! Checksums and signatures are made good after the damage, as a faulty writer or a forger would.

mod evidence;
mod journal;
mod search;

use std::fs;
use std::path::Path;

use ed25519_dalek::{Signer, SigningKey};
use tocsin_dsp::codec::{Codec, Format};

use crate::block::Packer;
use crate::evidence::{Content, Layout, Link, Manifest, keys, ledger, sealed};
use crate::record::{self, Record};
use crate::timeline::Summariser;
use crate::{ExportOptions, Frame, Playback, RecordingId, TrackId, UnixNanos, VerifyOptions};

const START: u64 = 1_769_860_800_000_000_000;
/// It began at [`START`].
const ID: RecordingId = RecordingId((((START / 1_000_000) as u128) << 80 | 112).to_be_bytes());
/// Writing out more silence than this would be slow, and right.
const LONGEST_EXPORT_S: f64 = 5.0;

fn key() -> SigningKey {
    SigningKey::from_bytes(&[7; 32])
}

/// The records of a short call, with several codecs and kinds of note.
fn call() -> Vec<Vec<u8>> {
    let note = |ms: u64, json: &str| {
        let mut entry = Vec::new();
        record::write_note(&mut entry, ID, UnixNanos(START + ms * 1_000_000), 0, json.as_bytes());
        assert!(Record::first(&entry[16..]).unwrap().note().is_some(), "{json}");
        entry.split_off(16)
    };
    let frame = |track: u32, number: u16, format: Format, payload: &[u8]| {
        let at = UnixNanos(START + (10 + 20 * u64::from(number) + u64::from(track)) * 1_000_000);
        let mut frame = Frame::new(ID, TrackId(track), at, format, payload);
        (frame.sequence, frame.timestamp) = (number, u32::from(number) * format.clock_rate / 50);
        let (header, payload) = record::of_frame(&frame, 1);
        [&header[..], payload].concat()
    };
    let speech: Vec<u8> = (0..160).collect();
    vec![
        note(0, r#"{"type":"opened","kind":"call","call_id":"1@h"}"#),
        note(1, r#"{"type":"parties","caller":"+420601123456","called":"112"}"#),
        note(2, r#"{"type":"track","track":0,"side":"caller","media":"audio","label":"Eva","payloads":[]}"#),
        note(3, r#"{"type":"flow","track":0,"from":"192.0.2.1:4000","to":"192.0.2.2:5000"}"#),
        note(4, r#"{"type":"masked"}"#),
        frame(0, 0, Format::PCMA, &speech),
        frame(1, 0, Format::OPUS, &[0xf8, 0xff, 0xfe]),
        frame(0, 1, Format::PCMA, &speech),
        frame(1, 1, Format::G722, &speech),
        frame(0, 3, Format::PCMA, &speech),
        frame(1, 3, Format::new(Codec::L16, 8000, 2), &speech),
        frame(0, 4, Format::new(Codec::TelephoneEvent, 8000, 1), &[5, 0x8a, 0, 160]),
        note(95, r#"{"type":"key","track":0,"key":"5","duration_ms":20,"source":"rfc4733"}"#),
        note(96, r#"{"type":"hold","track":1,"held":true}"#),
        note(97, r#"{"type":"location","latitude":50.1,"longitude":14.4,"address":"A3=Praha"}"#),
        note(120, r#"{"type":"closed","reason":"ended"}"#),
    ]
}

/// A record whose stated length is its true one.
fn mended(bytes: &[u8]) -> Option<Vec<u8>> {
    let len = bytes.len().checked_sub(record::HEADER)? as u32;
    Some([&len.to_le_bytes(), &bytes[4..]].concat())
}

/// The content of a sealed file, and its manifest.
fn seal(mut records: Vec<Record<'_>>) -> (Vec<u8>, Manifest) {
    records.sort();
    let mut summariser = Summariser::new(ID, 1, "north", &[("north".into(), "data".into())]);
    let mut packer = Packer::new(ID.salt(), sealed::HEADER.to_vec());
    for record in &records {
        summariser.push(*record, 1);
        packer.push(*record, 1);
    }
    let bytes = packer.take();
    let manifest = Manifest {
        format: sealed::FORMAT,
        chain: ID,
        sequence: 0,
        previous: None,
        supersedes: Vec::new(),
        originals: Vec::new(),
        fingerprint: Some(1),
        landmarks: summariser.landmarks(),
        sealed_at: UnixNanos(START),
        public_key: key().verifying_key().to_bytes(),
        content: Content {
            bytes: bytes.len() as u64,
            records: records.len() as u64,
            blake3: blake3::hash(&bytes).into(),
        },
        recording: summariser.finish(),
    };
    (bytes, manifest)
}

pub(crate) fn sealed_call() -> (Vec<u8>, Manifest) {
    seal(call().iter().filter_map(|bytes| Record::first(bytes)).collect())
}

/// A sealed file with any text as its manifest, and its link.
fn signed(content: &[u8], json: &[u8]) -> (Vec<u8>, Link) {
    let hash = blake3::hash(json);
    let signature = key().sign(&[b"tocsin manifest\n", &hash.as_bytes()[..]].concat()).to_bytes();
    let file = [content, json, &signature, &(json.len() as u32).to_le_bytes(), b"SEAL"].concat();
    (file, Link { chain: ID, sequence: 0, id: ID, version: 1, hash: hash.into() })
}

/// Makes `root` a lane with this one recording.
fn shelve(root: &Path, file: &[u8], link: Link) -> Layout {
    let lane = Layout::new(root);
    drop((fs::remove_dir_all(lane.recordings()), fs::remove_dir_all(lane.chains())));
    [lane.shelf(ID), lane.chains(), lane.keys()].iter().for_each(|folder| fs::create_dir_all(folder).unwrap());
    keys::store(&lane, &[key()]).unwrap();
    fs::write(lane.sealed(link.file_name()), file).unwrap();
    ledger::write(&lane, &[link]).unwrap();
    lane
}

fn is_intact(root: &Path) -> bool {
    crate::verify(root, &VerifyOptions::default(), drop).is_ok_and(|verified| verified.findings == 0)
}

/// Plays both ends of the recording, and exports it. Returns whether there was anything to hear.
fn listen(root: &Path) -> bool {
    let ffmpeg = Some(root.join("no-ffmpeg"));
    let options = ExportOptions { conceal: true, allow_damaged: true, ffmpeg, ..ExportOptions::default() };
    let Ok(playback) = Playback::open(root, ID, &options) else { return false };
    let last = playback.samples().saturating_sub(1) / playback.stretch_samples();
    drop(playback.stretch(last, playback.ears()));
    if playback.samples() as f64 <= LONGEST_EXPORT_S * f64::from(playback.sample_rate()) {
        drop((playback.waveform(5, || true), crate::export(root, ID, &options, &root.join("call.wav"))));
    }
    true
}
