use tocsin_dsp::codec::{Codec, Format};

use super::rig::{MS, Packet, Rig, find, noise, payloads, rms, speech, stream, tone};
use crate::conference::{BufferStats, Member, Output, Room};

/// From a sample's capture, which a packet's first waits 20 ms for, until the mixer sends it.
const BUDGET_MS: u32 = 60;
const PACKET_MS: u32 = 20;

fn a_law(sound: &[i16]) -> Vec<Packet> {
    stream(Format::PCMA, 20, sound)
}

/// Member 0 sends `packets` to member 1.
fn pair(packets: &[Packet]) -> Rig {
    let mut rig = Rig::new(&[Format::PCMA; 2]);
    rig.send(0, packets.to_vec());
    rig
}

fn faults(stats: BufferStats) -> (u32, u32) {
    (stats.late, stats.concealed)
}

/// The milliseconds from a packet's arrival until member 1 is sent its middle, found in what it was sent.
fn measured_delay(rig: &Rig, packet: &Packet) -> u32 {
    let at = find(&rig.bytes(1), &packet.payload[60..100]).expect("the packet came through untouched") - 60;
    (at as u64 / 8 - packet.at / MS) as u32
}

#[test]
fn the_delay_is_within_budget_at_any_phase_and_across_rates() {
    let wide = Format::new(Codec::L16, 16000, 1);
    for (from, to) in [(Format::PCMA, Format::PCMA), (Format::PCMA, Format::G722), (wide, Format::PCMU)] {
        for phase in 0..20 {
            let rate = from.sample_rate();
            let sound = [vec![0; rate as usize / 5], tone(1000.0, 10000.0, rate, 100)].concat();
            let mut rig = Rig::new(&[from, to]);
            rig.send(0, stream(from, 20, &sound).into_iter().map(|it| Packet { at: it.at + phase * MS, ..it }));
            rig.run(300);
            let onset = rig.heard(1, 8000).iter().position(|&sample| sample > 5000).unwrap() as u32 / 8;
            let delay = onset - 200 - phase as u32 + PACKET_MS;
            assert!((31..=BUDGET_MS).contains(&delay), "{from:?} to {to:?} at {phase}: {delay} ms");
        }
    }
}

#[test]
fn an_hour_of_200_ppm_drift_either_way_does_not_creep_or_drop_out() {
    // Noise without a pause is the worst case: every correction is made in the midst of sound.
    let packets = a_law(&noise(1, 9000, 2000));
    for period_ns in [19_996_000, 20_004_000] {
        let mut room = Room::new();
        (0..2).for_each(|key| room.join(key, Member::new(Format::PCMA, 20).unwrap()));
        let (mut next, mut longest, mut measured) = (0_u64, 0, 0);
        for tick in 1..180_000 {
            let now = tick * 20 * MS;
            while next * period_ns <= now {
                let payload = &packets[next as usize % 100].payload;
                room.receive(0, 1, next as u16, next as u32 * 160, payload, next * period_ns);
                next += 1;
            }
            room.tick(now, |key, output| {
                let (1, Output::Audio { payload, .. }) = (key, output) else { return };
                assert!(payload[..8].iter().any(|&byte| byte != 0xd5), "silence at tick {tick}");
                if tick % 25 == 0 {
                    let place =
                        |index: u64| Some((index, find(&packets[index as usize % 100].payload, &payload[..6])?));
                    let Some((index, at)) = (next - 5..next).find_map(place) else { return };
                    longest = longest.max(now - index * period_ns - at as u64 * MS / 8);
                    measured += 1;
                }
            });
        }
        assert!(measured > 6500 && longest <= u64::from(BUDGET_MS - PACKET_MS) * MS, "{longest} ns, {measured} times");
        let stats = room.stats(0).unwrap();
        // A slow sender falls 720 ms behind in the hour, and that much must be made up.
        assert!(stats.late == 0 && stats.concealed <= if period_ns > 20 * MS { 36 } else { 0 }, "{stats:?}");
    }
}

#[test]
fn drift_is_corrected_in_the_pauses_of_speech() {
    for period_ns in [19_980_000, 20_020_000] {
        let mut packets = a_law(&speech(8000).repeat(2));
        packets.iter_mut().zip(0..).for_each(|(packet, index)| packet.at = index * period_ns);
        let mut rig = pair(&packets);
        rig.run(59_800);
        assert!(faults(rig.stats(0)) == (0, 0) && rig.stats(0).delay_ms <= 40, "{period_ns}: {:?}", rig.stats(0));
    }
}

#[test]
fn a_clock_that_is_two_percent_fast_holds_a_bounded_delay() {
    let mut packets = a_law(&tone(425.0, 8000.0, 8000, 41_000));
    packets.iter_mut().for_each(|packet| packet.at = packet.at * 98 / 100);
    let mut rig = pair(&packets);
    for _ in 0..400 {
        rig.run(100);
        assert!(faults(rig.stats(0)) == (0, 0) && rig.stats(0).delay_ms <= 80, "{:?}", rig.stats(0));
    }
}

#[test]
fn after_a_stall_and_a_burst_the_delay_returns_to_its_target() {
    for (stall_ms, late) in [(60, 0), (200, 0), (600, 0), (3000, 119)] {
        let mut packets = a_law(&noise(1, 9000, 10_000));
        let resumed = (1000 + stall_ms) * MS;
        packets[50..].iter_mut().for_each(|packet| packet.at = packet.at.max(resumed));
        let mut rig = pair(&packets);
        rig.run(1000 + stall_ms + 5000);
        let delay = measured_delay(&rig, &packets[(1000 + stall_ms as usize + 4800) / 20]);
        assert!(delay + PACKET_MS <= BUDGET_MS && delay.abs_diff(rig.stats(0).delay_ms) <= 1, "{stall_ms}: {delay} ms");
        assert_eq!(rig.stats(0).late, late);
    }
}

#[test]
fn a_steady_tone_under_jitter_has_no_silent_frame_and_the_delay_falls_when_it_ends() {
    for (seed, jitter_ms) in (0..12).zip([10, 30, 60, 100].into_iter().cycle()) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut packets = a_law(&tone(425.0, 8000.0, 8000, 33_000));
        packets[..1000].iter_mut().for_each(|packet| packet.at += random.u64(..jitter_ms * MS));
        let mut rig = pair(&packets);
        rig.run(2000);
        let settled = rig.stats(0);
        rig.run(18_000);
        let stats = rig.stats(0);
        assert!(stats.concealed - settled.concealed <= 3 && u64::from(stats.delay_ms) <= jitter_ms + 40, "{stats:?}");
        rig.run(12_000);
        assert!(rig.stats(0).delay_ms + PACKET_MS <= BUDGET_MS, "{:?}", rig.stats(0));
        let heard = rig.heard(1, 8000);
        let start = heard.iter().position(|&sample| sample > 100).unwrap();
        let weakest = heard[start..].chunks_exact(160).map(rms).fold(f64::MAX, f64::min);
        assert!(weakest > 2800.0, "{jitter_ms} ms of jitter: a frame at {weakest}");
    }
}

#[test]
fn small_jitter_repeats_and_a_stalling_shard_change_no_sample() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let clean = a_law(&noise(seed, 9000, 6000));
        let phase = seed * MS;
        let mut packets = [&clean[..], &clean[1..]].concat();
        packets.iter_mut().for_each(|packet| packet.at += phase + random.u64(..10 * MS));
        let mut rig = pair(&packets);
        while rig.now < 6200 * MS {
            rig.run(random.u64(100..600));
            rig.stall(random.u64(..150));
        }
        assert!(find(&rig.bytes(1), &payloads(&clean)).is_some(), "seed {seed}");
        assert_eq!(faults(rig.stats(0)), (0, 0));
    }
}

#[test]
fn ticks_that_are_skipped_for_good_leave_no_delay_behind() {
    let packets = a_law(&noise(1, 9000, 8000));
    let mut rig = pair(&packets);
    rig.run(1000);
    rig.now += 300 * MS;
    rig.run(6000);
    let sent_ms = find(&rig.bytes(1), &packets[350].payload).unwrap() as u32 / 8 + 300;
    assert!(sent_ms - 7000 + PACKET_MS <= BUDGET_MS, "{sent_ms}");
}

#[test]
fn lost_packets_are_concealed_in_place_and_counted() {
    let mut packets = a_law(&noise(1, 9000, 2000));
    let (first, last) = (packets[5].clone(), packets[95].clone());
    packets[60].at += 500 * MS;
    packets.drain(40..43);
    packets.remove(20);
    let mut rig = pair(&packets);
    rig.run(2000);
    assert_eq!(faults(rig.stats(0)), (1, 5));
    assert_eq!(measured_delay(&rig, &first), measured_delay(&rig, &last));
    assert!(rig.heard(1, 8000)[160..].chunks(160).all(|frame| rms(frame) > 2000.0));
}

#[test]
fn silence_suppression_keeps_its_pauses_and_is_not_loss() {
    let all = a_law(&noise(1, 9000, 70_000));
    let spurts = [0..25, 28..50, 100..125, 3400..3425].map(|range| all[range].to_vec());
    let mut packets = spurts.concat();
    // A comfort noise packet takes a number in each pause.
    let numbers = spurts.iter().zip(0..).flat_map(|(spurt, pauses)| vec![pauses; spurt.len()]).zip(0..);
    packets.iter_mut().zip(numbers).for_each(|(packet, (pauses, index))| packet.sequence = index + pauses);
    let mut rig = pair(&packets);
    rig.run(70_000);
    assert_eq!(faults(rig.stats(0)), (0, 0));
    assert!(spurts.iter().all(|spurt| measured_delay(&rig, &spurt[0]) == 20));
    assert!(rig.bytes(1)[8 * 3000..8 * 68_000].iter().all(|&byte| byte == 0xd5));
}

#[test]
fn a_sender_that_pauses_without_moving_its_timestamps_resumes_whole() {
    for pause_ms in [200, 700, 30_000] {
        let mut packets = a_law(&noise(1, 9000, 4000));
        packets[50..].iter_mut().for_each(|packet| packet.at += (pause_ms + 19) * MS);
        let mut rig = pair(&packets);
        rig.run(4100 + pause_ms);
        assert!(find(&rig.bytes(1), &payloads(&packets[50..])).is_some(), "{pause_ms}");
        assert_eq!(measured_delay(&rig, &packets[50]), 21);
    }
}

#[test]
fn new_sources_restarts_and_timestamp_jumps_lose_no_sample() {
    let mut packets = a_law(&noise(1, 9000, 12_000));
    // What is added to the SSRC, the sequence number and the timestamp, every second.
    let changes: [(i32, i16, i32); 11] = [
        (1, 1234, 987_654),
        (1, 0, 0),
        (-2, -3000, -2_000_000),
        (0, -20_000, 0),
        (0, 20_000, 0),
        (0, 0, 2400),
        (0, 0, i32::MAX - 200),
        (0, 0, -160),
        (0, 0, -800_000),
        (0, 1000, 160_000),
        (0, -1000, -160_000),
    ];
    for (second, (ssrc, sequence, timestamp)) in changes.into_iter().enumerate() {
        for packet in &mut packets[50 * (second + 1)..] {
            packet.ssrc = packet.ssrc.wrapping_add_signed(ssrc);
            packet.sequence = packet.sequence.wrapping_add_signed(sequence);
            packet.timestamp = packet.timestamp.wrapping_add_signed(timestamp);
        }
    }
    let mut rig = pair(&packets);
    rig.run(12_020);
    assert_eq!(rig.bytes(1)[160..], payloads(&packets));
}

#[test]
fn a_stream_that_restarts_a_little_way_back_is_heard_again_within_100_ms() {
    let mut packets = a_law(&noise(1, 9000, 3000));
    for packet in &mut packets[50..] {
        packet.sequence = packet.sequence.wrapping_sub(40);
        packet.timestamp = packet.timestamp.wrapping_sub(40 * 160);
    }
    let mut rig = pair(&packets);
    rig.run(3100);
    assert!(find(&rig.bytes(1), &payloads(&packets[55..])).is_some());
}

#[test]
fn masked_packets_are_silence_that_concealment_does_not_undo() {
    let mut packets = a_law(&tone(697.0, 9000.0, 8000, 1000));
    packets[20..30].iter_mut().for_each(|packet| packet.payload.clear());
    packets.remove(21);
    let mut rig = pair(&packets);
    rig.run(1020);
    let sent = rig.bytes(1);
    assert_eq!(sent[160 * 21..160 * 31], [0xd5; 1600]);
    assert_eq!(sent[160 * 31..], payloads(&packets[29..]));
}
