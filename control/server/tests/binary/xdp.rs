//! `media.xdp`, with phones on another host at the far end of a veth pair.

use std::net::UdpSocket;

use rustix::process::Signal;
use serde_json::json;
use tocsin_testkit::audio::{decode, find, has_tone, noise, tone};
use tocsin_testkit::capture::namespace::{self, Neighbour, ip};
use tocsin_testkit::{Call, Launcher, Phone, Server, TosReader, wait_for};

fn launcher(interface: &str) -> Launcher {
    let config = format!("[media]\nxdp = {interface:?}");
    crate::launcher().args(["--rtp-ip", &Neighbour::NEAR.to_string()]).config(&config)
}

/// With the capabilities that the manual names, and one that stands in for the unit's limit on locked memory.
fn start() -> Server {
    let server = launcher(Neighbour::INTERFACE)
        .through(["setpriv", "--bounding-set=-all,+bpf,+net_admin,+net_raw,+ipc_lock"])
        .start();
    assert!(!server.process.log().contains("XDP"));
    server
}

fn call(server: &Server, phones: &Neighbour) -> Call {
    let [caller, called] = phones.run(|| [(); 2].map(|()| Phone::at(Neighbour::FAR)));
    server.ng.connect("call", caller, called, json!({}))
}

fn through_xdp(server: &Server) -> [f64; 2] {
    ["xdp_packets_received_total", "xdp_packets_sent_total"].map(|name| server.http.metric(name))
}

fn has_carried_many(server: &Server) -> bool {
    through_xdp(server).iter().all(|count| *count > 50.0)
}

/// Both talk for a second, and each hears exactly the other.
fn talk(call: &mut Call, seed: u64) -> Vec<u8> {
    let (said, answered) = (noise(seed, 1000), noise(seed + 1, 1000));
    call.talk(&said, &answered);
    for (phone, expected) in [(&call.called, &said), (&call.caller, &answered)] {
        assert_eq!(Some(phone.wait_for_packets(50)[49].from), phone.target);
        assert_eq!(phone.heard_payloads(), *expected);
        phone.forget();
    }
    said
}

#[test]
fn a_call_goes_past_the_kernel_and_on_after_a_crash_and_is_recorded_whole() {
    namespace::test_as_root(|| {
        let (phones, mut server) = (Neighbour::connect(), start());
        let (mut call, mut said) = (call(&server, &phones), Vec::new());
        for seed in [1, 3] {
            wait_for("packets to go through XDP", || {
                said = talk(&mut call, seed);
                has_carried_many(&server).then_some(())
            });
            // On a busy machine the kernel may take longer to let go than a start waits.
            while seed == 1 && (through_xdp(&server)[0] > 0.0 || server.process.log().contains("yet to let go")) {
                server.kill();
                server = server.launcher.start();
            }
        }
        server.ng.delete("call");
        assert!(find(&server.launcher.export(&server.recording("call"), &[]).1[0], &decode(&said)).is_some());
    });
}

#[test]
fn fragments_and_what_finds_the_queue_full_come_through_the_sockets_and_a_hang_up_loses_nothing() {
    namespace::test_as_root(|| {
        let (phones, server) = (Neighbour::connect(), start());
        let mut call = call(&server, &phones);
        talk(&mut call, 1);
        call.caller.send(&noise(2, 400));
        assert_eq!(call.called.wait_for_packets(1)[0].payload(), noise(2, 400));

        server.process.signal(Signal::STOP);
        let state = || std::fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
        wait_for("the server to stop", || state().contains("(stopped)").then_some(()));
        (0..1900).for_each(|seed| call.caller.send(&noise(seed, 20)));
        server.process.signal(Signal::CONT);
        wait_for("all to be read", || (server.http.metric("packets_received_total") == 2001.0).then_some(()));
        assert!((1800.0..2000.0).contains(&through_xdp(&server)[0]));

        (0..500).for_each(|seed| call.caller.send(&noise(seed, 20)));
        server.ng.delete("call");
        let track = &server.recording("call")["tracks"][0];
        assert_eq!([&track["packets"], &track["lost"]], [50 + 1 + 1900 + 500, 0]);
    });
}

#[test]
fn packets_keep_their_marking_and_follow_a_next_hop_that_changes() {
    namespace::test_as_root(|| {
        let (phones, server) = (Neighbour::connect(), start());
        let (mut caller, socket) = phones.run(|| (Phone::at(Neighbour::FAR), UdpSocket::bind((Neighbour::FAR, 4000))));
        let (socket, mut called) = (socket.unwrap(), phones.run(|| Phone::at(Neighbour::FAR)));
        let answer = called.sdp().replace(&format!("audio {}", called.address().port()), "audio 4000");
        called.aim(&server.ng.negotiate("offer", "call", &caller.sdp(), json!({"TOS": 96})));
        caller.aim(&server.ng.negotiate("answer", "call", &answer, json!({"TOS": 96})));
        let reader = TosReader::on(socket.try_clone().unwrap());
        let mut exchange = || {
            socket.send_to(&called.packet(8, &noise(1, 20), 160), called.target.unwrap()).unwrap();
            caller.send(&noise(2, 20));
            caller.heard().len()
        };
        wait_for("packets to go through XDP", || {
            exchange();
            assert_eq!(reader.next(), 96);
            has_carried_many(&server).then_some(())
        });
        phones.run(|| ip("link set far address 02:00:00:00:00:01"));
        let before = exchange();
        wait_for("packets to reach the new address", || (exchange() > before + 20).then_some(()));
    });
}

#[test]
fn a_conference_is_mixed_through_it() {
    namespace::test_as_root(|| {
        let (phones, server) = (Neighbour::connect(), start());
        let (room, [mut one, mut other]) =
            (server.http.conference("room"), phones.run(|| [(); 2].map(|()| Phone::at(Neighbour::FAR))));
        [&mut one, &mut other].into_iter().for_each(|phone| drop(server.http.join(&room, phone)));
        wait_for("each to hear the other through XDP", || {
            Phone::play_together(&mut [(&mut one, &tone(440.0, 1000)), (&mut other, &tone(1000.0, 1000))]);
            let hears = |phone: &Phone, hertz| has_tone(&phone.heard_audio(), 8000, hertz);
            (hears(&one, 1000.0) && hears(&other, 440.0) && has_carried_many(&server)).then_some(())
        });
    });
}

#[test]
fn where_it_cannot_be_had_the_log_says_why_and_calls_go_through_sockets() {
    namespace::test(|| {
        let phones = Neighbour::connect();
        for (interface, why) in [(Neighbour::INTERFACE, "it takes CAP_BPF"), ("lo", "no such Ethernet interface")] {
            let server = launcher(interface).start();
            assert!(server.process.log().contains(why));
            talk(&mut call(&server, &phones), 1);
            assert_eq!(through_xdp(&server), [0.0; 2]);
            let config = server.launcher.path("tocsin.toml").display().to_string();
            let report = server.launcher.cli(["doctor", "--config", &config]).stdout;
            assert!(String::from_utf8_lossy(&report).contains("does without XDP"));
        }
    });
}
