use proptest::prelude::*;

use crate::e1::hdlc::HdlcWriter;
use crate::e1::{Count, HdlcReader, Status};

fn write(frames: &[Vec<u8>], idle: usize) -> Vec<u8> {
    let (mut writer, mut octets) = (HdlcWriter::default(), Vec::new());
    for frame in frames {
        let mut next = frame[..].try_into().ok();
        octets.extend((0..frame.len() * 5 / 4 + 6 + idle).map(|_| writer.octet(|| next.take())));
    }
    octets
}

fn read(octets: &[u8]) -> (Vec<Vec<u8>>, u64) {
    let (mut reader, mut status, mut frames) = (HdlcReader::default(), Status::default(), Vec::new());
    octets.iter().for_each(|octet| reader.push(*octet, &mut status, &mut |frame| frames.push(frame.to_vec())));
    (frames, status.get(Count::DErrors))
}

#[test]
fn the_catalogue_s_check_value_goes_out_lowest_bit_first() {
    // The check of "123456789" in ISO 13239 is 0x906e, and none of these octets needs stuffing.
    let expected = [&b"\x7e123456789"[..], &[0x6e, 0x90, 0x7e]].concat();
    let on_the_line: Vec<u8> = expected.iter().map(|octet| octet.reverse_bits()).collect();
    assert_eq!(write(&[b"123456789".into()], 0)[..13], on_the_line);
}

#[test]
fn damage_costs_only_its_own_frame() {
    let frames = [vec![1; 20], vec![2; 20], vec![3; 20]];
    for damage in [0x10, 0xff] {
        let mut octets = write(&frames, 0);
        octets[40] = damage;
        assert_eq!(read(&octets), (vec![frames[0].clone(), frames[2].clone()], 1));
    }
    let endless = [&[0x7e][..], &[0; 1000], &write(&frames[..1], 0)].concat();
    assert_eq!(read(&endless), (frames[..1].to_vec(), 1));
}

#[test]
fn a_line_that_idles_on_ones_is_read_too() {
    let frame = write(&[vec![0, 1, 0x73]], 1);
    assert_eq!(read(&[&[0xff; 9], &frame[..], &[0xff; 9], &frame[..]].concat()), (vec![vec![0, 1, 0x73]; 2], 0));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_frames_come_back(
        frames in prop::collection::vec(prop::collection::vec(prop_oneof![Just(0xff), Just(0x7e), any::<u8>()], 3..265), 1..4),
        idle in 1..9usize,
    ) {
        prop_assert_eq!(read(&write(&frames, idle)), (frames, 0));
    }
}

#[test]
fn a_sound_frame_of_more_than_266_bytes_is_dropped_and_counted() {
    // The writer takes no such frame. With its check, each of these has no five ones in a row to be stuffed.
    let on_the_line = |len: usize| {
        let step = |crc: u16, _| crc >> 1 ^ ((crc & 1) * 0x8408);
        let framed = |first: u8| {
            let frame = [vec![first], vec![0; len - 1]].concat();
            let check = !frame.iter().fold(u16::MAX, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), step));
            let is_plain = (0..12).all(|shift| check >> shift & 0x1f != 0x1f);
            is_plain.then(|| [&[0x7e][..], &frame, &check.to_le_bytes(), &[0x7e]].concat())
        };
        (0..15).find_map(framed).unwrap().into_iter().map(u8::reverse_bits).collect::<Vec<_>>()
    };
    let (frames, errors) = read(&[266, 267, 5000, 3].map(on_the_line).concat());
    assert_eq!((frames.iter().map(Vec::len).collect::<Vec<_>>(), errors), (vec![266, 3], 2));
}
