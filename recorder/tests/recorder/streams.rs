//! What goes wrong with RTP streams in the field, and what the recording then holds.

use tocsin_dsp::codec::{Codec, Format};
use tocsin_recorder::summary::Track;
use tocsin_recorder::{Error, ExportOptions, KeySource, Note, PayloadName, Side, Summary};

use crate::rig::{CALLED, CALLER, Packet, Phone, Site, assert_same, at};

fn record_with(packets: &[Packet], notes: Vec<(u64, Note)>) -> (Site, Summary) {
    let site = Site::new();
    let mut rig = site.start();
    let id = rig.open_call(0);
    notes.into_iter().for_each(|(ms, note)| rig.recorder.note(id, at(ms), note));
    rig.send(id, packets);
    let summary = rig.close(id, packets.iter().map(|packet| packet.arrival_ms).max().unwrap_or(5000));
    (site, summary)
}

/// Records the caller's `packets`, asserts that the export is what `phone` says, and returns the track.
#[track_caller]
fn heard_with(phone: &Phone, packets: &[Packet], notes: Vec<(u64, Note)>) -> (Track, Summary) {
    let (site, summary) = record_with(packets, notes);
    assert_same(&site.wav(summary.id)[0], &phone.heard);
    assert!((summary.duration_s - phone.heard.len() as f64 / 8000.0).abs() < 0.1, "{}", summary.duration_s);
    (summary.tracks[0].clone(), summary)
}

/// The same, and that no packet was taken as lost or as a duplicate.
#[track_caller]
fn assert_whole(phone: &Phone, packets: &[Packet]) {
    let (track, _) = heard_with(phone, packets, Vec::new());
    assert_eq!((track.packets, track.lost, track.duplicates), (packets.len() as u64, 0, 0));
    assert_eq!(track.gaps, []);
}

/// The packets of a key press of 100 ms, during which no audio is sent.
fn key_press(phone: &mut Phone, ends_share_a_number: bool) -> Vec<Packet> {
    let format = Format::new(Codec::TelephoneEvent, 8000, 1);
    let event = Packet { format, payload_type: 101, ..phone.next.clone() };
    let packets = (0..7u16).map(|number| Packet {
        sequence: event.sequence + if ends_share_a_number { number.min(4) } else { number },
        arrival_ms: event.arrival_ms + 20 * u64::from(number.min(4)),
        payload: vec![5, if number < 4 { 10 } else { 0x8a }, number.min(4) as u8, 0],
        ..event.clone()
    });
    let packets: Vec<_> = packets.collect();
    phone.next.sequence = packets[6].sequence + 1;
    phone.rest(100);
    packets
}

#[test]
fn the_source_changes_ten_times() {
    let (mut phone, mut random) = (Phone::new(CALLER, 0), fastrand::Rng::with_seed(2));
    let stint = |_| {
        (phone.next.ssrc, phone.next.sequence, phone.next.timestamp) = (random.u32(..), random.u16(..), random.u32(..));
        phone.talk(25)
    };
    let packets: Vec<_> = (0..11).flat_map(stint).collect();
    assert_whole(&phone, &packets);
}

#[test]
fn an_earlier_source_returns_with_the_same_numbers_and_even_the_same_audio() {
    let mut phone = Phone::new(CALLER, 0);
    let first = phone.talk(30);
    phone.next.ssrc += 1;
    let second = phone.talk(30);
    let again: Vec<_> = first.iter().map(|old| Packet { arrival_ms: old.arrival_ms + 1200, ..old.clone() }).collect();
    phone.heard.extend_from_within(..30 * 160);
    assert_whole(&phone, &[first, second, again].concat());
}

#[test]
fn two_sources_that_speak_at_once_do_not_double_the_length() {
    let (mut first, mut second) = (Phone::new(CALLER, 0), Phone::new(CALLER, 5));
    (second.next.ssrc, second.next.timestamp) = (77, 5);
    let (_, summary) = record_with(&[first.talk(100), second.talk(100)].concat(), Vec::new());
    assert_eq!((summary.tracks[0].packets, summary.tracks[0].lost), (200, 0));
    assert!((summary.duration_s - 2.0).abs() < 0.05, "{}", summary.duration_s);
}

#[test]
fn sequence_numbers_and_timestamps_wrap() {
    let mut phone = Phone::new(CALLER, 0);
    (phone.next.sequence, phone.next.timestamp) = (65_500, u32::MAX - 10_000);
    let packets = phone.talk(100);
    assert_whole(&phone, &packets);
}

#[test]
fn sequence_numbers_restart_lower_or_higher() {
    let mut phone = Phone::new(CALLER, 0);
    let restart = |sequence| {
        phone.next.sequence = sequence;
        phone.talk(40)
    };
    let packets: Vec<_> = [1000, 1000, 1020, 0, 500, 40_000, 3].into_iter().flat_map(restart).collect();
    assert_whole(&phone, &packets);
}

#[test]
fn the_timestamp_jumps_either_way() {
    let mut phone = Phone::new(CALLER, 0);
    let jump = |ticks: i32| {
        phone.next.timestamp = phone.next.timestamp.wrapping_add_signed(ticks);
        phone.talk(60)
    };
    let jumps = [0, 8000, -8000, 10_000_000, -10_000_000, -80, i32::MAX];
    let packets: Vec<_> = jumps.into_iter().flat_map(jump).collect();
    assert_whole(&phone, &packets);
}

#[test]
fn a_hold_of_minutes_keeps_its_length_whatever_the_timestamp_does() {
    let mut phone = Phone::new(CALLER, 0);
    let mut packets = phone.talk(20);
    phone.rest(120_000);
    packets.extend(phone.talk(80));

    let stood_still = phone.next.timestamp;
    phone.rest(30_000);
    phone.next.timestamp = stood_still;
    packets.extend(phone.talk(80));

    phone.rest(10_000);
    (phone.next.ssrc, phone.next.sequence, phone.next.timestamp) = (5, 5, 5);
    packets.extend(phone.talk(20));
    assert_whole(&phone, &packets);
}

#[test]
fn a_call_that_ends_on_hold_keeps_its_length() {
    let site = Site::new();
    let mut rig = site.start();
    let id = rig.open_call(0);
    rig.send(id, &Phone::new(CALLER, 0).talk(50));
    rig.recorder.note(id, at(1000), Note::Hold { track: CALLED, held: true });
    let summary = rig.close(id, 9000);
    assert_eq!((summary.duration_s, summary.holds[0].at_s, summary.holds[0].duration_s), (9.0, 1.0, 8.0));
    assert_eq!(site.wav(id)[0].len(), 72_000);
}

#[test]
fn suppressed_silence_and_comfort_noise_are_not_loss() {
    let mut phone = Phone::new(CALLER, 0);
    let mut packets = phone.talk(20);
    for silence in [40, 300, 2500] {
        let format = Format::new(Codec::ComfortNoise, 8000, 1);
        packets.push(Packet { format, payload_type: 13, payload: vec![60], ..phone.next.clone() });
        phone.next.sequence += 1;
        phone.rest(silence);
        packets.extend(phone.talk(20));
        phone.rest(silence);
        packets.extend(phone.talk(20));
    }
    assert_whole(&phone, &packets);
}

#[test]
fn loss_one_way_leaves_the_directions_aligned_and_each_gap_listed_once() {
    let (mut caller, mut called) = (Phone::new(CALLER, 0), Phone::new(CALLED, 0));
    let (mut packets, mut gaps) = (Vec::new(), Vec::new());
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..60 {
        packets.extend(caller.talk(random.usize(1..22)));
        let lost = random.u32(1..4);
        gaps.push((caller.heard.len() as f64 / 8000.0, f64::from(lost * 20) / 1000.0, lost));
        caller.lose(lost as usize);
    }
    packets.extend(caller.talk(1));
    packets.extend(called.talk(caller.heard.len() / 160));

    let (site, summary) = record_with(&packets, Vec::new());
    let wav = site.wav(summary.id);
    assert_same(&wav[0], &caller.heard);
    assert_same(&wav[1], &called.heard);
    let listed: Vec<_> = summary.tracks[0].gaps.iter().map(|gap| (gap.at_s, gap.duration_s, gap.packets)).collect();
    assert_eq!(listed, gaps);
    assert_eq!(summary.tracks[0].lost, gaps.iter().map(|gap| u64::from(gap.2)).sum::<u64>());
    assert_eq!(summary.tracks[1].lost, 0);
}

#[test]
fn an_outage_of_more_than_a_minute_is_loss() {
    let mut phone = Phone::new(CALLER, 0);
    let mut packets = phone.talk(20);
    phone.lose(4000);
    packets.extend(phone.talk(20));
    let (track, _) = heard_with(&phone, &packets, Vec::new());
    assert_eq!((track.lost, track.gaps.len(), track.gaps[0].duration_s), (4000, 1, 80.0));
}

#[test]
fn a_party_that_starts_later_is_placed_by_arrival() {
    let (mut caller, mut called) = (Phone::new(CALLER, 3000), Phone::new(CALLED, 3000));
    called.rest(500);
    let (site, summary) = record_with(&[caller.talk(50), called.talk(25)].concat(), Vec::new());
    assert_eq!(summary.media_at_s, Some(3.0));
    assert_eq!(site.wav(summary.id), [caller.heard, called.heard]);
}

#[test]
fn a_call_with_no_media_has_a_record() {
    let (site, summary) = record_with(&[], Vec::new());
    assert_eq!((summary.duration_s, summary.media_at_s, summary.copies), (5.0, None, 2));
    assert_eq!(summary.tracks.iter().map(|track| track.packets).collect::<Vec<_>>(), [0, 0]);
    assert_eq!(site.list(), [summary]);
}

#[test]
fn the_codec_and_the_packet_time_change_mid_call() {
    let mut phone = Phone::new(CALLER, 0);
    let change = |(format, payload_type, packet_ms, count)| {
        (phone.next.format, phone.next.payload_type, phone.packet_ms) = (format, payload_type, packet_ms);
        phone.talk(count)
    };
    let changes =
        [(Format::PCMA, 8, 10, 30), (Format::PCMU, 0, 30, 90), (Format::PCMA, 8, 20, 30), (Format::PCMA, 8, 200, 3)];
    let packets: Vec<_> = changes.into_iter().flat_map(change).collect();
    let (track, _) = heard_with(&phone, &packets, Vec::new());
    assert_eq!((track.codec.as_str(), track.codecs.join(","), track.lost), ("PCMU", "PCMU,PCMA".into(), 0));
}

#[test]
fn telephone_events_share_the_sequence_numbers_and_leave_the_audio_in_place() {
    let mut phone = Phone::new(CALLER, 0);
    let packets =
        [phone.talk(20), key_press(&mut phone, false), phone.talk(20), key_press(&mut phone, true), phone.talk(20)];
    let key = |key| Note::Key { track: CALLER, key, duration_ms: 100, source: KeySource::Rfc4733 };
    let (track, summary) = heard_with(&phone, &packets.concat(), vec![(900, key('#')), (400, key('5'))]);
    assert_eq!((track.packets, track.lost, track.duplicates, track.codec.as_str()), (72, 0, 2, "PCMA"));
    assert_eq!((summary.digits.as_str(), summary.keys[0].at_s), ("5#", 0.4));
}

#[test]
fn jitter_reordering_and_duplicates_change_no_sample() {
    let (mut phone, mut random) = (Phone::new(CALLER, 0), fastrand::Rng::with_seed(4));
    let mut packets = phone.talk(400);
    packets.extend_from_within(100..130);
    packets.iter_mut().skip(2).for_each(|packet| packet.arrival_ms += random.u64(..90));
    (packets[0].arrival_ms, packets[1].arrival_ms) = (1, 0);
    packets[200].arrival_ms += 2000;
    let (track, _) = heard_with(&phone, &packets, Vec::new());
    assert_eq!((track.packets, track.lost, track.duplicates), (400, 0, 30));
    assert!((10.0..60.0).contains(&track.jitter_ms), "{}", track.jitter_ms);
}

#[test]
fn a_packet_that_is_seconds_late_is_kept_but_not_played_in_the_wrong_place() {
    let mut phone = Phone::new(CALLER, 0);
    let mut packets = phone.talk(400);
    packets[20].arrival_ms += 7000;
    phone.heard[20 * 160..21 * 160].fill(0);
    let (track, _) = heard_with(&phone, &packets, Vec::new());
    assert_eq!((track.packets, track.lost, track.late), (400, 0, 1));
}

#[test]
fn a_sender_faster_than_the_clock_comes_out_as_sent() {
    let mut phone = Phone::new(CALLER, 0);
    let mut packets = phone.talk(300);
    phone.lose(50);
    packets.extend([phone.talk(100), key_press(&mut phone, false), phone.talk(100)].concat());
    phone.rest(2000);
    packets.extend(phone.talk(100));
    packets.iter_mut().for_each(|packet| packet.arrival_ms /= 200);
    assert_eq!(heard_with(&phone, &packets, Vec::new()).0.lost, 50);
}

#[test]
fn a_burst_after_a_stall_comes_out_as_sent() {
    let mut phone = Phone::new(CALLER, 0);
    let mut packets = phone.talk(800);
    packets[50..450].iter_mut().for_each(|packet| packet.arrival_ms = 9000);
    // This one is not caught up on, as when the sender itself was kept waiting.
    packets[600..].iter_mut().for_each(|packet| packet.arrival_ms += 60);
    assert_whole(&phone, &packets);
}

#[test]
fn what_passes_during_a_pause_is_silence_and_not_loss() {
    let mut phone = Phone::new(CALLER, 0);
    let mut packets = phone.talk(50);
    phone.lose(150);
    packets.extend(phone.talk(50));
    let notes = vec![(990, Note::Pause { paused: true }), (3990, Note::Pause { paused: false })];
    let (track, summary) = heard_with(&phone, &packets, notes);
    assert_eq!((track.lost, track.gaps.len()), (0, 0));
    assert_eq!((summary.pauses[0].at_s, summary.pauses[0].duration_s), (0.99, 3.0));
}

#[test]
fn masked_frames_are_silence_and_their_audio_is_not_stored() {
    let mut phone = Phone::new(CALLER, 0);
    let mut packets = phone.talk(50);
    packets[20..26].iter_mut().for_each(|packet| packet.masked = true);
    phone.heard[20 * 160..26 * 160].fill(0);
    let (site, summary) = record_with(&packets, Vec::new());
    assert_same(&site.wav(summary.id)[0], &phone.heard);
    assert_eq!((summary.tracks[0].masked, summary.tracks[0].lost), (6, 0));
    assert!(is_stored(&site, &summary, &packets[19]) && !is_stored(&site, &summary, &packets[20]));
}

fn is_stored(site: &Site, summary: &Summary, packet: &Packet) -> bool {
    let sealed = std::fs::read(&crate::rig::sealed_files(&site.data, summary.id)[0]).unwrap();
    sealed.windows(packet.payload.len()).any(|bytes| bytes == packet.payload)
}

#[test]
fn encrypted_and_unknown_payloads_are_stored_flagged_and_never_played() {
    let (mut caller, mut called) = (Phone::new(CALLER, 0), Phone::new(CALLED, 0));
    caller.next.encrypted = true;
    (called.next.format, called.next.payload_type) = (Format::UNKNOWN, 18);
    let mut packets = [caller.talk(50), called.talk(20)].concat();
    called.lose(10);
    packets.extend(called.talk(20));
    let payloads = vec![PayloadName::new(18, "EVS")];
    let named = Note::Track { track: CALLED, side: Side::Called, media: "audio".into(), label: None, payloads };
    let (site, summary) = record_with(&packets, vec![(0, named)]);

    let [left, right] = &summary.tracks[..] else { panic!("{summary:?}") };
    assert_eq!((left.encrypted, left.sample_rate, summary.duration_s), (50, None, 1.0));
    assert_eq!((right.codec.as_str(), right.undecodable, right.lost, right.gaps[0].duration_s), ("EVS", 40, 10, 0.2));
    assert!(is_stored(&site, &summary, &packets[0]) && is_stored(&site, &summary, &packets[89]));
    let out = site.folder.path().join("noise.wav");
    let error = tocsin_recorder::export(&site.data, summary.id, &ExportOptions::default(), &out).unwrap_err();
    assert!(matches!(&error, Error::NoAudio(_, why) if why.contains("encrypted") && why.contains("EVS")), "{error}");
    assert!(!out.exists());
}

#[test]
fn packets_with_any_numbers_at_all_are_sealed_and_exported() {
    let (mut phone, mut random) = (Phone::new(CALLER, 0), fastrand::Rng::with_seed(5));
    let codecs = [Codec::Pcma, Codec::G722, Codec::Opus, Codec::L16, Codec::TelephoneEvent, Codec::Other];
    let wild = |_| {
        let next = &mut phone.next;
        match random.u8(..16) {
            0 => next.ssrc = random.u32(..3),
            1 => next.sequence = random.u16(..),
            2 => next.timestamp = random.u32(..),
            3 => next.sequence = next.sequence.wrapping_add_signed(random.i16(-20..20)),
            4 => next.timestamp = next.timestamp.wrapping_add_signed(random.i32(-2000..2000)),
            5 | 6 => {
                let rate = [1, 8000, 8000, 44_100, 48_000, 200_000_000][random.usize(..6)];
                next.format = Format::new(codecs[random.usize(..codecs.len())], rate, random.u8(..3));
            }
            _ => {}
        }
        let len = if random.u8(..50) == 0 { random.usize(4000..4200) } else { random.usize(..200) };
        phone.packet((0..len).map(|_| random.u8(..)).collect())
    };
    let packets: Vec<_> = (0..1500).map(wild).collect();
    let (site, summary) = record_with(&packets, Vec::new());
    assert_eq!(summary.tracks[0].packets + summary.tracks[0].duplicates, 1500);
    let (rate, wav) = site.wav_with(summary.id, &ExportOptions::default());
    assert!((wav[0].len() as f64 / f64::from(rate) - summary.duration_s).abs() < 1.5);
}
