//! Fuzz targets: pseudowire packets, the bits of a line, and HDLC.

use std::net::SocketAddr;

use tocsin_fuzz::{join, parts, target};

use super::super::hdlc::HdlcWriter;
use super::super::packet::Control;
use super::super::{Block, Count, Cutter, Deframer, Emulation, HdlcFrame, HdlcReader, Pseudowire, Receiver, Status};
use super::framed;

const MESSAGE: &[u8] = &[2, 1, 0, 0, 8, 2, 0, 1, 5, 0x7e, 0xff, 0xff];

/// 16 ms with frames on the D-channel.
fn line() -> Vec<u8> {
    let mut writer = HdlcWriter::default();
    let frames = framed(128, true, |_, frame| {
        frame.fill(0xd5);
        frame[16] = writer.octet(|| MESSAGE.try_into().ok());
    });
    frames.as_flattened().to_vec()
}

/// Reads each block as a recording does.
fn listener() -> impl FnMut(&Block) {
    let (mut cutter, mut reader, mut status) = (Cutter::default(), HdlcReader::default(), Status::default());
    move |block| {
        reader.read(block, &mut status, |_, frame| assert!(frame.len() >= 3));
        cutter.cut(block, |piece| assert!(block.timeslot(1).get(piece.octets).is_some()));
    }
}

#[test]
fn a_line_is_deframed() {
    target(|fuzzer| {
        fuzzer.cases(100).run([join(line().repeat(2).chunks(1024))], |input| {
            let (mut deframer, mut status, mut listen) = (Deframer::default(), Status::default(), listener());
            parts(input).into_iter().for_each(|bytes| deframer.push(bytes, &mut status, &mut listen));
            deframer.finish(&mut listen);
            status.get(Count::Frames) > 0
        });
    });
}

#[test]
fn pseudowire_packets_are_put_in_order_and_deframed() {
    target(|fuzzer| {
        let packet = |(payload, sequence): (&[u8], u16)| {
            let (has_failed, has_loss, has_remote_alarm, is_signalling) = Default::default();
            let control =
                Control { sequence: sequence.wrapping_sub(4), has_failed, has_loss, has_remote_alarm, is_signalling };
            [&control.to_bytes(4 + payload.len())[..], payload].concat()
        };
        let packets: Vec<_> = line().chunks(256).zip(0..).map(packet).collect();
        let with_rtp = packets.iter().map(|packet| [&[0x80; 12][..], packet].concat());
        fuzzer.cases(100).run([join(&packets), join(with_rtp)], |input| {
            let address = SocketAddr::from(([127, 0, 0, 1], 0));
            let malformed = [Emulation::Satop, Emulation::Cesopsn(0x0001_fffe)].map(|emulation| {
                let mut wire = Pseudowire::new(address, address);
                wire.emulation = emulation;
                let (mut receiver, mut listen, mut now) = (Receiver::open(&wire).unwrap(), listener(), 0);
                for datagram in parts(input) {
                    // Odd lengths come after a long silence.
                    now += if datagram.len() % 2 == 0 { 1_000_000 } else { 3_000_000_000 };
                    receiver.handle(datagram, now, &mut listen);
                    receiver.poll(now, &mut listen);
                }
                receiver.status().get(Count::PacketsMalformed)
            });
            malformed[0] == 0
        });
    });
}

#[test]
fn hdlc_frames_come_through_after_any_noise() {
    target(|fuzzer| {
        fuzzer.run([join([&[0x7e, 0x3f, 0x7e, 0xff][..], MESSAGE, &[0xff; 260]])], |input| {
            let (noise, frames) = parts(input).split_first().map(|(noise, rest)| (*noise, rest.to_vec())).unwrap();
            let sent: Vec<&[u8]> = frames.iter().copied().filter(|frame| (3..=266).contains(&frame.len())).collect();
            let (mut writer, mut waiting) = (HdlcWriter::default(), sent.iter());
            let octets = (0..8 + 2 * input.len()).map(|count| {
                writer.octet(|| if count < 4 { None } else { HdlcFrame::try_from(*waiting.next()?).ok() })
            });
            let (mut reader, mut status, mut read) = (HdlcReader::default(), Status::default(), Vec::new());
            for octet in noise.iter().copied().chain(octets) {
                reader.push(octet, &mut status, &mut |frame| read.push(frame.to_vec()));
            }
            assert!(read.iter().map(Vec::as_slice).collect::<Vec<_>>().ends_with(&sent));
            sent.len() == frames.len()
        });
    });
}
