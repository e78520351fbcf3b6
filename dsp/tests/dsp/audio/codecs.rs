use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::codec::{Codec, CodecError, Decoder, Encoder, Format, MAX_FRAME};

use super::signal::{fit, from_bytes, pipe_through, sine, snr, to_bytes};

pub(super) const FORMATS: [Format; 8] = [
    Format::PCMA,
    Format::PCMU,
    Format::G722,
    Format::OPUS,
    Format::new(Codec::L16, 8000, 1),
    Format::new(Codec::L16, 16000, 2),
    Format::new(Codec::L16, 44100, 2),
    Format::new(Codec::L16, 48000, 1),
];

pub(super) fn packets(format: Format, rate: u32, ptime_ms: u32, samples: &[i16]) -> Vec<Vec<u8>> {
    let mut encoder = Encoder::new(format, rate).unwrap();
    let encode = |frame: &[i16]| {
        let mut payload = vec![0; encoder.max_payload(frame.len())];
        let len = encoder.encode(frame, &mut payload).unwrap();
        payload.truncate(len);
        payload
    };
    samples.chunks_exact((rate * ptime_ms / 1000) as usize).map(encode).collect()
}

fn decode_all(format: Format, rate: u32, packets: &[Vec<u8>]) -> Vec<i16> {
    let mut decoder = Decoder::new(format, rate).unwrap();
    let mut frame = [0; MAX_FRAME];
    let decode = |payload: &Vec<u8>| {
        let len = decoder.decode(payload, &mut frame).unwrap();
        frame[..len].to_vec()
    };
    packets.iter().flat_map(decode).collect()
}

#[test]
fn pitch_level_and_length_survive_every_codec_rate_and_packet_time() {
    for format in FORMATS {
        for (from, to, ptime) in [(8000, 8000, 20), (16000, 48000, 10), (48000, 16000, 60), (44100, 32000, 30)] {
            let ptime = Encoder::packet_time(format, ptime).unwrap();
            let packets = packets(format, from, ptime, &sine(440.0, 8000.0, from, from as usize * 6 / 10));
            assert!(packets.iter().all(|payload| format.ticks_in(payload) == Some(format.clock_rate * ptime / 1000)));
            let heard = decode_all(format, to, &packets);
            assert_eq!(heard.len(), to as usize * 6 / 10);
            let (amplitude, snr) = fit(&heard[to as usize / 5..], 440.0, to);
            assert!((amplitude / 8000.0 - 1.0).abs() < 0.1, "{format:?} {from} to {to}: {amplitude}");
            assert!(snr > if format == Format::OPUS { 15.0 } else { 33.0 }, "{format:?} {from} to {to}: {snr} dB");
        }
    }
}

#[test]
fn g711_and_l16_are_exact_at_their_own_rates() {
    let every_sample: Vec<i16> = (i16::MIN..=i16::MAX).chain([0; 64]).collect();
    for (format, law) in [(Format::PCMA, Law::A), (Format::PCMU, Law::Mu)] {
        let packets = packets(format, 8000, 20, &every_sample);
        assert!(packets.concat().into_iter().eq(every_sample.iter().map(|&sample| law.compress(sample))));
        let expected = packets.concat().into_iter().map(|byte| law.expand(byte));
        assert!(decode_all(format, 8000, &packets).into_iter().eq(expected));
    }
    for channels in [1, 2] {
        let format = Format::new(Codec::L16, 16000, channels);
        let packets = packets(format, 16000, 20, &every_sample);
        assert_eq!(packets[0][..2], [0x80, 0x00], "network byte order");
        assert_eq!(decode_all(format, 16000, &packets), every_sample);
    }
}

#[test]
fn g722_agrees_with_ffmpeg_both_ways() {
    let (low, high) = (sine(440.0, 8000.0, 16000, 16000), sine(6100.0, 2000.0, 16000, 16000));
    let sound: Vec<i16> = low.iter().zip(high).map(|(low, high)| low + high).collect();
    let theirs = pipe_through("ffmpeg", "-f s16le -ar 16000 -i - -f g722 -", &to_bytes(&sound));
    let ours = packets(Format::G722, 16000, 20, &sound).concat();
    for stream in [theirs, ours] {
        let by_ffmpeg = from_bytes(&pipe_through("ffmpeg", "-f g722 -i - -f s16le -", &stream));
        let by_us = decode_all(Format::G722, 16000, &stream.chunks(160).map(Vec::from).collect::<Vec<_>>());
        // The two filter banks delay the sound by 22 samples.
        assert!(snr(&sound[1600..15000], &by_ffmpeg[1622..]) > 25.0);
        assert!(snr(&sound[1600..15000], &by_us[1622..]) > 25.0);
        assert!(snr(&by_ffmpeg[1600..], &by_us[1600..]) > 45.0, "{}", snr(&by_ffmpeg[1600..], &by_us[1600..]));
    }
}

#[test]
fn random_payloads_never_panic_or_allocate_and_good_ones_decode_afterwards() {
    let mut random = fastrand::Rng::with_seed(2);
    for (format, rate) in FORMATS.into_iter().flat_map(|format| [8000, 44100, 48000].map(|rate| (format, rate))) {
        let (mut decoder, mut encoder) = (Decoder::new(format, rate).unwrap(), Encoder::new(format, rate).unwrap());
        let (mut payload, mut frame) = ([0; 4000], [0; MAX_FRAME]);
        let allocations = allocation_counter::measure(|| {
            for _ in 0..150 {
                random.fill(&mut payload);
                let (len, room) = (random.usize(..4000) >> random.u8(..8), random.usize(..=MAX_FRAME));
                assert!(decoder.decode(&payload[..len], &mut frame[..room]).unwrap_or(0) <= room);
                decoder.conceal(&mut frame[..random.usize(..400)]);
                decoder.conceal_before(&payload[..len], &mut frame[..random.usize(..4) * 160]);
                assert!(encoder.encode(&frame[..room], &mut payload[..len]).unwrap_or(0) <= len);
            }
            decoder.reset();
            encoder.reset();
            let len = encoder.encode(&frame[..rate as usize / 50], &mut payload).unwrap();
            assert_eq!(decoder.decode(&payload[..len], &mut frame), Ok(rate as usize / 50));
        });
        assert_eq!(allocations.count_total, 0);
    }
}

#[test]
fn errors_name_their_cause() {
    let refusal = |format| Decoder::new(format, 8000).err().unwrap().to_string();
    assert!(refusal(Format::UNKNOWN).starts_with("cannot code unknown/8000/1: use PCMA"));
    assert!(refusal(Format::new(Codec::L16, 96000, 1)).contains("L16/96000/1"));
    assert!(refusal(Format::new(Codec::Pcma, 8000, 2)).contains("PCMA/8000/2"));
    assert!(matches!(Encoder::new(Format::PCMA, 100), Err(CodecError::Rate { rate: 100, .. })));
    assert_eq!(Encoder::packet_time(Format::PCMA, 25), Err(CodecError::PacketTime(25)));

    let mut l16 = Decoder::new(Format::new(Codec::L16, 8000, 1), 8000).unwrap();
    assert!(matches!(l16.decode(&[0; 3], &mut [0; 8]), Err(CodecError::Malformed(_))));
    assert_eq!(l16.decode(&[0; 20], &mut [0; 8]), Err(CodecError::NoRoom { needed: 10, room: 8 }));
    let mut opus = Encoder::new(Format::OPUS, 8000).unwrap();
    assert_eq!(opus.encode(&[0; 100], &mut [0; 500]), Err(CodecError::FrameLength(100)));
}
