//! Fuzz targets: RTP, RTCP, SRTP, and what a radio adapter sends.

use tocsin_dsp::codec::{Codec, Format};
use tocsin_dsp::tones::ToneSystem;
use tocsin_fuzz::{join, parts, target};
use tocsin_recorder::{RecordingId, TrackId, UnixNanos};

use crate::radio::{FRAME, Message};
use crate::rtp::packet::Kind;
use crate::rtp::reception::Reception;
use crate::rtp::report::{Reporter, Sent, is_well_formed};
use crate::srtp::{Inbound, MAX_OVERHEAD, Outbound};
use crate::tap::{Listener, Rtp};
use crate::{MasterKey, Suite};

const STEP: u64 = 20_000_000;
const SENT: fn() -> Sent = || Sent { ssrc: 1, timestamp: 0, clock_rate: 8000, packets: 1, octets: 160 };

/// Audio in three codecs, a key press, every optional field, and a report.
fn stream() -> Vec<u8> {
    let packet = |first: [u8; 2], number: u8, rest: &[u8]| {
        [&first[..], &[0xff, 0xfc + number % 4, 0, 0, number, 0, 1, 2, 3, 4], rest].concat()
    };
    let mut reporter = Reporter::default();
    let report = [1, 60].into_iter().find_map(|at| reporter.poll(SENT(), &Reception::default(), at * 50 * STEP));
    join([
        packet([0x80, 8], 0, &[0x55; 80]),
        packet([0xb1, 0x88], 1, &[[0, 0, 0, 9], [0xbe, 0xde, 0, 1], [0x10, 1, 0, 0], [0xd5; 4], [0, 0, 0, 4]].concat()),
        packet([0x80, 101], 2, &[5, 10, 0, 160]),
        packet([0x80, 101], 3, &[5, 0x8a, 3, 32]),
        report.unwrap().to_vec(),
        packet([0x80, 9], 4, &[0xfa; 40]),
        packet([0x80, 111], 5, &[0xf8, 0xff, 0xfe]),
    ])
}

#[test]
fn rtp_and_rtcp_are_counted_and_listened_to() {
    target(|fuzzer| {
        let mut listener = Listener::new(true, &[ToneSystem::named("zvei1").unwrap()]).unwrap();
        let (place, mut now) = ((RecordingId::new(UnixNanos(0)), TrackId(0)), 0);
        fuzzer.run([stream()], |input| {
            let (ear, mut reception, mut reporter) =
                (listener.open((), place.1), Reception::default(), Reporter::default());
            let mut refused = 0;
            for bytes in parts(input) {
                now += STEP;
                let is_sound = match (Kind::of(bytes), Rtp::parse(bytes)) {
                    (Kind::Rtp(header), Some(packet)) => {
                        let format = match header.payload_type {
                            9 => Format::G722,
                            101 => Format::new(Codec::TelephoneEvent, 8000, 1),
                            102.. => Format::OPUS,
                            _ => Format::PCMA,
                        };
                        reception.note(&header, format, now);
                        listener.hear(ear, &packet.frame(place, now, format, false));
                        packet.payload().is_some()
                    }
                    (Kind::Rtcp, _) => {
                        reporter.handle_report(bytes, now);
                        is_well_formed(bytes)
                    }
                    _ => false,
                };
                refused += u32::from(!is_sound);
            }
            let report = [1, 500].into_iter().find_map(|later| reporter.poll(SENT(), &reception, now + later * STEP));
            assert!(is_well_formed(&report.unwrap()));
            listener.handle_timeout(now);
            listener.close(ear, now);
            listener.poll_sounds();
            refused == 0
        });
    });
}

/// The damage is done in the clear, so that the tag fits. It is also offered as it is, as a forgery.
#[test]
fn srtp_gives_back_what_was_protected_and_nothing_else() {
    target(|fuzzer| {
        let key = MasterKey::new(Suite::AesCm128HmacSha1_80, &[7; 30]).unwrap();
        fuzzer.cases(100).run([stream()], |input| {
            let (mut sender, mut receiver, mut refused) = (Outbound::new(&key), Inbound::new(&key), 0);
            for clear in parts(input) {
                let mut buffer = [clear, &[0; MAX_OVERHEAD]].concat();
                assert!(receiver.unprotect_rtp(&mut buffer.clone()).is_err());
                assert!(receiver.unprotect_rtcp(&mut buffer.clone()).is_err());
                let read = match Kind::of(clear) {
                    Kind::Rtcp => (sender.protect_rtcp(&mut buffer, clear.len()))
                        .and_then(|len| receiver.unprotect_rtcp(&mut buffer[..len])),
                    _ => (sender.protect_rtp(&mut buffer, clear.len()))
                        .and_then(|len| receiver.unprotect_rtp(&mut buffer[..len])),
                };
                match read {
                    // A sender that starts again is renumbered.
                    Ok(len) => assert_eq!(buffer[4..len], clear[4..]),
                    Err(crate::SrtpError::Replay) => {}
                    Err(_) => refused += 1,
                }
            }
            refused == 0
        });
    });
}

#[test]
fn a_radio_message_is_written_back_as_it_was_read() {
    target(|fuzzer| {
        let messages = [
            Message::Release { ssrc: 1, sequence: 2 },
            Message::Probe { number: 3 },
            Message::Echo { number: 3, faults: 1 },
            Message::Data { stream: 4, oldest: 5, offset: 6, bytes: b"serial" },
            Message::Receipt { stream: 4, offset: 12 },
        ];
        fuzzer.run(messages.map(|message| message.write(<[u8]>::to_vec)), |input| {
            match Message::parse(input) {
                None => return false,
                // Tocsin itself writes no more than a frame of data.
                Some(Message::Data { bytes, .. }) if bytes.len() > FRAME => {}
                Some(Message::Audio { .. }) => {}
                Some(message) => message.write(|bytes| assert_eq!(Message::parse(bytes), Some(message))),
            }
            true
        });
    });
}
