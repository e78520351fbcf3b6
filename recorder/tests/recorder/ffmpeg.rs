//! Codecs that ffmpeg decodes: an export must hold what ffmpeg itself makes of the same frames, each in its place.

use std::fs;
use std::process::Command;

use tocsin_dsp::codec::{Codec, Format};
use tocsin_recorder::{Error, ExportOptions, Note, PayloadName, RecordingId, Side};

use crate::rig::{CALLER, Phone, Site, amplitude, assert_same};
use crate::witness::{START, call};

fn ffmpeg(input: &[u8], before: &str, after: &str) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, input).unwrap();
    let mut command = Command::new("ffmpeg");
    command.args(["-v", "error"]).args(before.split(' ')).arg("-i").arg(file.path()).args(after.split(' ')).arg("-");
    let output = command.output().expect("these tests need ffmpeg");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn decoded(file: &[u8], format: &str) -> Vec<i16> {
    ffmpeg(file, format, "-f s16le").as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect()
}

fn tone(rate: u32, how: &str) -> Vec<u8> {
    let samples: Vec<_> = crate::rig::sine(440.0, rate, rate as usize).into_iter().flat_map(i16::to_le_bytes).collect();
    ffmpeg(&samples, &format!("-f s16le -ar {rate}"), how)
}

/// Any bits are a frame of the codecs for which ffmpeg has no encoder.
fn frames(len: usize) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(len as u64);
    (0..30).map(|_| (0..len).map(|_| random.u8(..)).collect()).collect()
}

/// A call in which the caller sends `payloads`, and five packets are lost after the tenth.
fn record(site: &Site, name: &str, rate: u32, packet_ms: u32, payloads: &[Vec<u8>]) -> RecordingId {
    let mut phone = Phone::new(CALLER, START);
    (phone.next.format, phone.next.payload_type, phone.packet_ms) = (Format::new(Codec::Other, rate, 1), 97, packet_ms);
    let mut witness = call(&format!("{name} {packet_ms} {}", payloads[0].len()), START, 0).0;
    for (index, payload) in payloads.iter().enumerate() {
        phone.lose(if index == 10 { 5 } else { 0 });
        witness.packets.push(phone.packet(payload.clone()));
    }
    let payloads = vec![PayloadName::new(97, name)];
    let named = Note::Track { track: CALLER, side: Side::Caller, media: "audio".into(), label: None, payloads };
    witness.notes.push((START, named));
    site.import("north", [&witness]).recordings[0].id
}

#[track_caller]
fn check(site: &Site, name: &str, rate: u32, packet_ms: u32, payloads: &[Vec<u8>], mut expected: Vec<i16>) {
    println!("{name}");
    assert!(expected.iter().any(|&sample| sample != 0));
    let packet = (rate * packet_ms / 1000) as usize;
    expected.splice(10 * packet..10 * packet, vec![0; 5 * packet]);
    let (found_rate, wav) = site.wav_with(record(site, name, rate, packet_ms, payloads), &ExportOptions::default());
    assert_eq!(found_rate, rate);
    assert_same(&wav[0], &expected);
}

fn cut(bytes: &[u8], len: usize) -> Vec<Vec<u8>> {
    bytes.chunks(len).map(<[u8]>::to_vec).collect()
}

#[test]
fn codecs_of_plain_frames_come_out_as_ffmpeg_decodes_them() {
    let site = Site::new();
    let mut g729 = frames(20);
    let expected = decoded(&g729.concat(), "-f g729");
    g729[3].extend([1, 2]);
    check(&site, "G729", 8000, 20, &g729, expected);
    let gsm = tone(8000, "-f gsm");
    check(&site, "GSM", 8000, 40, &cut(&gsm, 66), decoded(&gsm, "-f gsm"));
    let g723 = tone(8000, "-b:a 6300 -f g723_1");
    check(&site, "G723", 8000, 30, &cut(&g723, 24), decoded(&g723, "-f g723_1"));
    let g726 = tone(8000, "-b:a 32000 -f g726le");
    check(&site, "G726-32", 8000, 20, &cut(&g726, 80), decoded(&g726, "-f g726le"));
    for (ms, len) in [(20, 38), (30, 50)] {
        let file = [format!("#!iLBC{ms}\n").into_bytes(), frames(len).concat()].concat();
        check(&site, "iLBC", 8000, ms, &frames(len), decoded(&file, "-f ilbc"));
    }
}

#[test]
fn amr_is_read_aligned_or_packed() {
    let site = Site::new();
    for (name, rate, mode, bits) in [("AMR", 8000, 7u8, 244usize), ("AMR-WB", 16000, 2, 253)] {
        let mut speech = frames(bits.div_ceil(8));
        speech.iter_mut().for_each(|frame| *frame.last_mut().unwrap() &= 0xff << (8 - bits % 8));
        let stored: Vec<_> = speech.iter().map(|frame| [&[mode << 3 | 4], &frame[..]].concat()).collect();
        let expected = decoded(&[format!("#!{name}\n").into_bytes(), stored.concat()].concat(), "-f amr");
        let aligned: Vec<_> = stored.iter().map(|frame| [&[0xf0], &frame[..]].concat()).collect();
        check(&site, name, rate, 20, &aligned, expected.clone());
        let pack = |frame: &Vec<u8>| {
            let text: String = frame.iter().map(|byte| format!("{byte:08b}")).collect();
            let text = format!("11110{mode:04b}1{}0000000", &text[..bits]);
            (0..text.len() / 8).map(|at| u8::from_str_radix(&text[8 * at..][..8], 2).unwrap()).collect()
        };
        check(&site, name, rate, 20, &speech.iter().map(pack).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn speex_is_read_with_any_number_of_frames_in_a_packet() {
    let site = Site::new();
    for (rate, count) in [(8000, 1), (16000, 2)] {
        let file = tone(rate, &format!("-c:a libspeex -frames_per_packet {count} -f ogg"));
        let mut reader = ogg::PacketReader::new(std::io::Cursor::new(file));
        let packets = std::iter::from_fn(|| reader.read_packet().unwrap()).map(|packet| packet.data);
        let id = record(&site, "speex", rate, 20 * count, &packets.skip(2).take(20).collect::<Vec<_>>());
        let (found_rate, wav) = site.wav_with(id, &ExportOptions::default());
        let packets: Vec<_> = wav[0].chunks((rate / 50 * count) as usize).collect();
        assert_eq!((found_rate, packets.len()), (rate, 25));
        assert!(packets[10..15].concat().iter().all(|&sample| sample == 0));
        assert!([9, 15, 24].iter().all(|&at| amplitude(packets[at], 440.0, rate) > 7000.0));
    }
}

#[test]
fn without_ffmpeg_the_error_says_what_to_install_and_bad_packets_are_not_played() {
    let site = Site::new();
    let mut payloads = frames(20);
    payloads[0].pop();
    let (id, out) = (record(&site, "G729", 8000, 20, &payloads), site.folder.path().join("out.wav"));
    let mut options = ExportOptions::default();
    options.ffmpeg = Some(site.folder.path().join("absent"));
    let error = tocsin_recorder::export(&site.data, id, &options, &out).unwrap_err();
    assert!(matches!(&error, Error::NoAudio(_, why) if why.contains("apt install ffmpeg")) && !out.exists(), "{error}");

    let exported = tocsin_recorder::export(&site.data, id, &ExportOptions::default(), &out).unwrap();
    assert_eq!(exported.warnings, ["1 packets of track 0 are not valid G.729, and were not played"]);
    assert_eq!(site.wav(id)[0][..160], [0; 160]);
}
