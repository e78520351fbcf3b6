//! `serve --tap`, each test in a network namespace of its own.

use std::net::UdpSocket;

use rustix::process::Signal;
use serde_json::json;
use tocsin_testkit::capture::namespace::{self, Cable};
use tocsin_testkit::capture::{CALLED, CALLER, Call, frames};
use tocsin_testkit::{Phone, Server, audio, wait_for};

use super::{assert_holds, counts, listed, voices};
use crate::launcher;

fn wait_for_alarm(server: &Server, name: &str, raised: bool) {
    wait_for(name, || (server.http.alarms().iter().any(|alarm| alarm["name"] == name) == raised).then_some(()));
}

#[test]
fn a_mirror_port_is_recorded_and_a_stop_seals_what_is_open() {
    namespace::test(|| {
        let cable = Cable::to("span");
        let launcher = launcher().args(["--tap", "span"]);
        let mut server = launcher.start();
        let mut tagged = frames(&Call::new(1).whole(&voices(1, 600)));
        tagged.iter_mut().for_each(|(_, frame)| drop(frame.splice(12..12, [0x88, 0xa8, 0, 5, 0x81, 0, 0, 6])));
        cable.play(&tagged);
        let recording = server.recording("call-1");
        assert_eq!((&recording["caller"], &recording["end_reason"]), (&json!("601234567"), &json!("ended")));
        assert_holds(&launcher, &recording, &voices(1, 600));
        assert_eq!(server.http.metric("capture_rtp_packets_total"), 60.0);

        let open = Call::new(2);
        cable.play(&frames(&[open.setup(""), open.media(&voices(2, 200))].concat()));
        assert!(server.stop().success());
        let [_, open] = listed(&launcher);
        assert_eq!((counts(&open), &open["end_reason"]), (vec![(10, 0); 2], &json!("shutdown")));
    });
}

#[test]
fn drops_unknown_wrappers_missing_media_and_a_lost_port_raise_alarms() {
    namespace::test(|| {
        let cable = Cable::to("span");
        let server = launcher().config("[capture]\ntap = ['span']\nbuffer_mb = 1\n[media]\nalarm_after_s = 1").start();
        let call = Call::new(1);
        cable.play(&frames(&[call.setup(""), call.talk(100, CALLER, &audio::noise(1, 100))].concat()));
        let mut frame = [&[2; 12][..], &[0x88, 0xe5], &[0; 1400]].concat();
        cable.send(&frame);
        wait_for_alarm(&server, "capture_unknown_wrapper", true);
        wait_for_alarm(&server, "no_media", true);
        cable.play(&frames(&call.talk(100, CALLED, &audio::noise(2, 100))));
        wait_for_alarm(&server, "no_media", false);

        server.process.signal(Signal::STOP);
        frame[12..14].copy_from_slice(&[8, 6]);
        (0..5000).for_each(|_| cable.send(&frame));
        server.process.signal(Signal::CONT);
        wait_for_alarm(&server, "capture_drops", true);
        wait_for("the count", || (server.http.metric("capture_kernel_drops_total") > 0.0).then_some(()));

        namespace::ip("link delete span");
        wait_for_alarm(&server, "tap_down", true);
        let cable = Cable::to("span");
        wait_for_alarm(&server, "tap_down", false);
        cable.play(&frames(&Call::new(2).whole(&voices(2, 100))));
        assert_eq!(counts(&server.recording("call-2")), [(5, 0); 2]);
    });
}

#[test]
fn a_call_that_is_relayed_and_tapped_is_one_recording() {
    namespace::test(|| {
        let launcher = launcher().args(["--tap", "lo"]);
        let mut server = launcher.start();
        let mut relayed = server.ng.connect("call-1", Phone::new(), Phone::new(), json!({}));
        let mut call = Call::new(1);
        for (end, (phone, tag)) in call.ends.iter_mut().zip([(&relayed.caller, "a"), (&relayed.called, "b")]) {
            (end.rtp, end.tag) = (phone.address(), tag.into());
        }
        let proxy = UdpSocket::bind("127.0.0.1:5060").unwrap();
        let signal = |messages: Vec<tocsin_testkit::capture::Datagram>| {
            messages.iter().for_each(|message| _ = proxy.send_to(&message.payload, "127.0.0.1:5060").unwrap());
        };
        signal(call.setup(""));
        let voices = voices(1, 1000);
        relayed.talk(&voices[CALLER], &voices[CALLED]);
        relayed.called.wait_for_packets(50);
        signal(call.hang_up(1100));
        server.ng.delete("call-1");
        assert!(server.stop().success());

        let [recording] = listed(&launcher);
        assert_eq!((counts(&recording), &recording["caller"]), (vec![(50, 0); 2], &json!("601234567")));
        assert_holds(&launcher, &recording, &voices);
    });
}

#[test]
fn an_interface_that_cannot_be_tapped_stops_the_start_with_a_remedy() {
    namespace::test(|| {
        let without_the_right = ["setpriv", "--bounding-set=-net_raw"];
        for (wrapper, interface, remedy) in
            [(&[][..], "nothing0", "ip link"), (&without_the_right, "lo", "CAP_NET_RAW")]
        {
            let output = launcher().through(wrapper).args(["--tap", interface]).serve().output().unwrap();
            let said = String::from_utf8_lossy(&output.stderr);
            assert!(output.status.code() == Some(1) && said.contains(interface) && said.contains(remedy), "{said}");
        }
    });
}
