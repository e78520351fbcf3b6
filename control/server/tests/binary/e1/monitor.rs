//! Both directions of a line, overheard on two pseudowires.

use std::net::UdpSocket;
use std::time::Duration;

use serde_json::json;
use tocsin_testkit::audio::{keys, noise};
use tocsin_testkit::e1::{Tape, TapedCall, satop_packet};
use tocsin_testkit::{Server, wait_for};

use super::{CALL, line_when, places, tshark};
use crate::launcher;

/// A server with one monitor, and a socket that is connected to each of its directions.
fn monitoring(more: &str) -> (Server, [UdpSocket; 2]) {
    let direction = "{ listen = '127.0.0.1:0', peer = '127.0.0.2' }";
    let server =
        launcher().config(&format!("[[e1.monitor]]\nname = 'pbx'\na = {direction}\nb = {direction}\n{more}")).start();
    let line = line_when(&server, "the line", |_| true);
    let sockets = [0, 1].map(|direction| {
        let socket = UdpSocket::bind("127.0.0.2:0").unwrap();
        socket.connect(line["directions"][direction]["listen"].as_str().unwrap()).unwrap();
        socket
    });
    (server, sockets)
}

/// Sends packets of 4 ms in real time. `order` says which packet goes in each one's place, if any.
fn play(sockets: &[UdpSocket; 2], streams: &[Vec<u8>; 2], len: usize, order: impl Fn(usize) -> Option<usize>) {
    let began = std::time::Instant::now();
    for place in 0..streams[0].len() / len {
        std::thread::sleep(Duration::from_millis(4 * place as u64).saturating_sub(began.elapsed()));
        for (socket, stream) in sockets.iter().zip(streams) {
            let packet = order(place).map(|index| satop_packet(index as u16, &stream[index * len..][..len]));
            packet.into_iter().for_each(|packet| _ = socket.send(&packet).unwrap());
        }
    }
}

#[test]
fn calls_are_recorded_twice_through_reordering_and_a_lost_packet_is_a_gap() {
    let (server, sockets) = monitoring("buffer_ms = 100");
    let (mut tape, said) = (Tape::new(2000), [noise(1, 600), noise(2, 600)]);
    tape.call(&TapedCall { called: &["1", "1", "2"], ..CALL });
    tape.say(1, 17, 300, &said[0]);
    tape.say(0, 17, 300, &said[1]);
    tape.say(1, 17, 1000, &keys("5"));
    let streams = [0, 1].map(|direction| tape.bits(direction, true));
    let stranger = UdpSocket::bind("127.0.0.3:0").unwrap();
    stranger.send_to(&satop_packet(7, &[0; 1024]), sockets[0].peer_addr().unwrap()).unwrap();
    play(&sockets, &streams, 1024, |place| match place {
        100..=103 => Some(203 - place),
        326 => None,
        _ => Some(place),
    });

    let recording = wait_for("the recording", || server.http.get("/v1/recordings").body["recordings"].get(0).cloned());
    let facts = ["caller", "called", "cause", "digits", "copies"].map(|field| &recording[field]);
    assert_eq!(json!(facts), json!(["4951234", "112", 16, "5", 2]));
    let gaps = recording["tracks"][0]["gaps"].as_array().unwrap();
    assert_eq!((gaps.len(), &gaps[0]["duration_s"]), (1, &json!(0.004)));
    assert!(places(&server.launcher, &recording, [&said[0], &said[1]]).iter().all(Option::is_some));

    let line = line_when(&server, "the last packet", |line| line["directions"][0]["counts"]["packets"] == 499);
    let counts = ["packets_lost", "packets_reordered", "packets_from_strangers", "alignment_losses", "crc_errors"];
    assert_eq!(json!(counts.map(|count| &line["directions"][0]["counts"][count])), json!([1, 1, 1, 0, 0]));
    assert_eq!((&line["role"], server.http.metric("e1_packets_lost_total{line=\"pbx/b\"}")), (&json!("monitor"), 1.0));
    let pcap = server.launcher.path("d.pcap");
    std::fs::write(&pcap, server.http.get("/v1/e1/pbx/d-channel.pcap").bytes).unwrap();
    assert_eq!(tshark(&pcap, "q931.cause_value", &["lapd.direction", "q931.cause_value"]), ["1 16"]);
    assert_eq!(server.http.get("/v1/e1/other/d-channel.pcap").status, 404);
}

#[test]
fn a_qsig_call_on_a_logical_channel_of_cesopsn_that_outlasts_the_server_is_sealed_at_its_stop() {
    let (mut server, sockets) =
        monitoring("pseudowire = 'cesopsn'\ntimeslots = '3,16,18'\nsignalling = 'qsig'\nchannel_numbers = 'logical'");
    let (mut tape, said) = (Tape::new(800), noise(1, 400));
    tape.call(&TapedCall { cleared: None, ..CALL });
    tape.say(1, 18, 300, &said);
    let bundle = |bits: Vec<u8>| bits.chunks(32).flat_map(|frame| [frame[3], frame[16], frame[18]]).collect();
    play(&sockets, &[0, 1].map(|direction| bundle(tape.bits(direction, false))), 96, Some);
    line_when(&server, "the call", |line| {
        line["busy_timeslots"] == json!([18]) && line["directions"][1]["counts"]["packets"] == 200
    });
    assert!(server.stop().success());
    let [recording] = &server.launcher.recordings()[..] else { panic!("not one recording") };
    assert_eq!((&recording["called"], &recording["end_reason"]), (&json!("112"), &json!("shutdown")));
    assert!(places(&server.launcher, recording, [&said, &[0xd5; 800]])[0].is_some());
}
