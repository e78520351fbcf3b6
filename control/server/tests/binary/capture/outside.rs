//! Captures that other people made, from the folder in `TOCSIN_OUTSIDE_DATA`.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::Command;

use pcap_file::pcap::PcapParser;
use serde_json::{Value, json};
use tocsin_testkit::Launcher;
use tocsin_testkit::capture::{Call, pcap, udp};

use super::{attempt, counts, listed, report};
use crate::launcher;

fn path(name: &str) -> PathBuf {
    Path::new(&std::env::var_os("TOCSIN_OUTSIDE_DATA").expect("TOCSIN_OUTSIDE_DATA")).join(name)
}

fn import(name: &str) -> (Launcher, Value) {
    let path = path(name);
    let launcher = launcher();
    let report = report(&launcher.cli(["import", "--json", path.to_str().unwrap()]));
    (launcher, report)
}

/// The codec, packets and loss of the tracks that have packets.
fn heard(recording: &Value) -> Value {
    let tracks = recording["tracks"].as_array().unwrap().iter().filter(|track| track["packets"] != 0);
    tracks.map(|track| json!([track["codec"], track["packets"], track["lost"]])).collect()
}

#[test]
#[ignore = "needs TOCSIN_OUTSIDE_DATA"]
fn captured_calls_give_their_known_packets_and_digits() {
    let calls = listed::<2>(&import("captures/sip-rtp-g711.pcap").0);
    assert_eq!(calls.each_ref().map(heard), [json!([["PCMU", 425, 0]]), json!([["PCMA", 414, 0]])]);
    assert_eq!(heard(&listed::<1>(&import("captures/sip-rtp-g729a.pcap").0)[0]), json!([["G729", 425, 0]]));

    let (wide, _) = import("captures/sip-rtp-g722.pcap");
    let [recording] = listed(&wide);
    let (rate, channels) = wide.export(&recording, &[]);
    assert_eq!((heard(&recording), rate, channels[1].len()), (json!([["G722", 425, 0]]), 16_000, 136_000));

    let [declined, keys] = listed(&import("captures/SIP_DTMF2.cap").0);
    assert_eq!(json!([declined["outcome"]["status"], keys["digits"]]), json!([603, "6789123"]));
    let sides =
        keys["tracks"].as_array().unwrap().iter().map(|track| json!([track["side"], track["packets"], track["lost"]]));
    let mut sides: Vec<Value> = sides.collect();
    sides.sort_by_key(Value::to_string);
    assert_eq!(sides, [json!(["called", 666, 0]), json!(["caller", 665, 2])]);

    assert_eq!(listed::<1>(&import("captures/DTMFsipinfo.pcap").0)[0]["digits"], "1342");
    let [compact] = listed(&import("captures/sip_compact_form.pcap").0);
    assert_eq!(json!([compact["caller"], compact["called"]]), json!(["816666", "97239287044"]));
}

#[test]
#[ignore = "needs TOCSIN_OUTSIDE_DATA"]
fn streams_without_signalling_give_rtpproxys_counts() {
    for (name, packets, lost, duplicates) in
        [("dups.a", 383, 0, 1), ("lost.a", 244, 321, 0), ("lost.o", 246, 0, 0), ("sess6.a", 2546, 0, 0)]
    {
        let [recording] = listed(&import(&format!("rtp-only/{name}.pcap")).0);
        assert_eq!(counts(&recording), [(packets, lost)], "{name}");
        assert_eq!(recording["tracks"][0]["duplicates"], duplicates, "{name}");
    }
    for recording in listed::<2>(&import("rtp-only/DLT_NULL.a.pcap").0) {
        assert_eq!(heard(&recording), json!([["GSM", 300, 0]]));
    }
}

#[test]
#[ignore = "needs TOCSIN_OUTSIDE_DATA"]
fn what_switches_send_is_unwrapped_without_a_warning() {
    let (_, report) = import("wrappers");
    assert_eq!(json!([report["frames"], report["other_packets"], report["warnings"]]), json!([21, 21, []]));
}

/// The files hold no calls, so the innermost packet that tshark finds in each frame is turned into RTP in its place.
#[test]
#[ignore = "needs TOCSIN_OUTSIDE_DATA"]
fn the_packets_inside_what_switches_send_are_those_that_tshark_finds() {
    let (launcher, mut frames, mut expected) = (launcher(), Vec::new(), Vec::new());
    for name in ["erspanI", "erspanII", "erspanIII", "q-in-q"] {
        let path = path(&format!("wrappers/{name}.pcap"));
        let fields = "-n -T fields -E occurrence=l -e ip.src -e ip.dst -r".split(' ');
        let listing =
            String::from_utf8(Command::new("tshark").args(fields).arg(&path).output().unwrap().stdout).unwrap();
        let file = std::fs::read(path).unwrap();
        let (mut rest, parser) = PcapParser::new(&file).unwrap();
        for line in listing.lines() {
            let packet;
            (rest, packet) = parser.next_raw_packet(rest).unwrap();
            let hosts: Vec<Ipv4Addr> = line.split_whitespace().map(|host| host.parse().unwrap()).collect();
            let [from, to] = hosts[..] else { continue };
            let mut frame = packet.data.to_vec();
            let ip = frame.windows(8).position(|it| it == [from.octets(), to.octets()].concat()).unwrap() - 12;
            let (call, port) = (Call::new(expected.len() as u32), 2000 + expected.len() as u16);
            for rtp in call.talk(0, 0, &[0; 480]) {
                frame[ip + 9] = 17;
                frame[ip + 20..][..24].copy_from_slice(&udp(port, port, &rtp.payload[..16]));
                frames.push((rtp.at, frame.clone()));
            }
            expected.push(json!([{"from": format!("{from}:{port}"), "to": format!("{to}:{port}")}]));
        }
    }
    report(&attempt(&launcher, &pcap(1, &frames), &[]));
    let found = listed::<20>(&launcher).map(|recording| recording["tracks"][0]["flows"].clone());
    assert!(expected.iter().all(|flows| found.contains(flows)), "{found:?}");
}
