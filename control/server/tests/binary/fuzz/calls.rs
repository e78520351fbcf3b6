//! ng, SIP and RTP.

use std::net::UdpSocket;

use serde_json::json;
use tocsin_dsp::codec::Format;
use tocsin_fuzz::{fill, join, networked_target, parts};
use tocsin_testkit::audio::noise;
use tocsin_testkit::{PATIENCE, Phone};

use super::{HOST, Watched, launcher};

const SDP: &str = "v=0\r\nc=IN IP4 $HOST\r\nm=audio $PORT RTP/AVP 8 96 101\r\na=rtpmap:96 opus/48000/2\r\n\
    a=rtpmap:101 telephone-event/8000\r\na=ptime:20\r\n";

/// Speech, a key and comfort noise.
fn packets(phone: &mut Phone) -> Vec<Vec<u8>> {
    (phone.ssrc, phone.sequence, phone.timestamp) = (1, 65_534, 0);
    let speech = noise(1, 20);
    let payloads = [(8, &speech[..]), (8, &speech), (101, &[5, 10, 0, 160]), (101, &[5, 0x8a, 1, 64]), (13, &[60])];
    payloads.into_iter().chain([(96, &[0xf8, 0xff, 0xfe][..])]).map(|(kind, it)| phone.packet(kind, it, 160)).collect()
}

/// Sends those to each port that a reply gives out.
fn speak(phone: &Phone, packets: &[Vec<u8>], reply: &str) {
    let ports = reply.split("m=audio ").skip(1).filter_map(|rest| rest.split(' ').next()?.parse::<u16>().ok());
    for port in ports.filter(|port| *port != 0) {
        packets.iter().for_each(|packet| drop(phone.rtp.send_to(packet, (HOST.1, port))));
    }
    phone.forget();
}

#[test]
fn ng_commands_are_carried_out_on_calls_with_media() {
    networked_target(|fuzzer| {
        let (mut watched, mut phone, mut cookie) = (Watched::start(&launcher()), Phone::new(), 0);
        let (packets, port) = (packets(&mut phone), phone.address().port().to_string());
        let messages = [
            json!({"command": "offer", "sdp": SDP, "rtpp-flags": "codec-transcode-L16/16000 ptime=30 label=x TOS=184"}),
            json!({"command": "answer", "to-tag": "b", "sdp": SDP.replace("opus/48000/2", "L16/16000").replace(" 8 ", " ")}),
            json!({"command": "play DTMF", "code": "5", "duration": 100, "volume": 8, "pause": 100}),
            json!({"command": "subscribe request", "to-tag": "c", "flags": ["all"]}),
            json!({"command": "block DTMF"}),
            json!({"command": "query"}),
            json!({"command": "delete", "delete-delay": 0}),
        ];
        let seed = join(messages.map(|mut message| {
            (message["call-id"], message["from-tag"]) = ("1".into(), "a".into());
            message.to_string()
        }));
        fuzzer.cases(15).run([seed], |input| {
            let mut refused = 0;
            for message in parts(input).into_iter().map(|part| fill(part, &[HOST, ("PORT", &port)])) {
                cookie += 1;
                let datagram = [format!("{cookie} ").as_bytes(), &message[..message.len().min(65_000)]].concat();
                let reply = (0..30).find_map(|_| {
                    watched.server.ng.exchange(&datagram).or_else(|| {
                        watched.assert_well();
                        None
                    })
                });
                let reply = String::from_utf8_lossy(&reply.expect("a reply")).into_owned();
                speak(&phone, &packets, &reply);
                refused += u32::from(reply.contains("error-reason"));
            }
            watched.assert_well();
            watched.hang_up_all();
            refused == 0
        });
    });
}

#[test]
fn rtp_goes_through_the_mixer_and_the_transcoder() {
    networked_target(|fuzzer| {
        let mut watched = Watched::start(&launcher());
        let (server, mut members) = (&watched.server, [Phone::new(), Phone::new().speaking(Format::OPUS, 96)]);
        let conference = server.http.conference("fuzzed");
        members.iter_mut().for_each(|phone| drop(server.http.join(&conference, phone)));
        let (called, flags) = (Phone::new().speaking(Format::G722, 9), json!({"flags": ["codec-transcode-G722"]}));
        let call = server.ng.connect("fuzzed", Phone::new(), called, flags);
        fuzzer.cases(40).run([join(packets(&mut Phone::new()))], |input| {
            let errors = watched.server.http.metric("packets_malformed_total");
            for phone in members.iter().chain([&call.caller, &call.called]) {
                parts(input).into_iter().for_each(|packet| phone.send_raw(&packet[..packet.len().min(8000)]));
                phone.forget();
            }
            // One step of the mixer.
            members[0].wait_for_packets(1);
            watched.assert_well();
            watched.server.http.metric("packets_malformed_total") == errors
        });
    });
}

fn request(method: &str, cseq: u32, called: &str, rest: &str) -> String {
    let to = if cseq == 1 && method == "INVITE" { format!("<sip:{called}@h>") } else { "$TO".into() };
    format!(
        "{method} sip:{called}@h SIP/2.0\r\nVia: SIP/2.0/UDP $HOST;rport;branch=z9hG4bK{cseq}\r\n\
         From: <sip:9701602123456@h>;tag=a\r\nTo: {to}\r\nCall-ID: $CALL\r\nCSeq: {cseq} {method}\r\n{rest}"
    )
}

#[test]
fn sip_calls_reach_a_conference_a_queue_and_the_recording_server() {
    networked_target(|fuzzer| {
        let (mut watched, mut phone, mut count) = (Watched::start(&launcher()), Phone::new(), 0);
        let (packets, port) = (packets(&mut phone), phone.address().port().to_string());
        let socket = UdpSocket::bind((HOST.1, 0)).unwrap();
        socket.connect(watched.server.sip()).and_then(|()| socket.set_read_timeout(Some(PATIENCE))).unwrap();
        let copied = format!(
            "Require: siprec\r\nContent-Type: multipart/mixed;boundary=b\r\n\r\n--b\r\n\r\n{SDP}a=label:1\r\n--b\r\n\
             Content-Type: application/rs-metadata+xml\r\n\r\n<r><participant id='p'><nameID aor='sip:1@h'/>\
             <send>s</send></participant><stream id='s'><label>1</label></stream></r>\r\n--b--"
        );
        let (offer, overflow) =
            (format!("\r\n{SDP}"), "Tocsin-Overflow: from=south&id=7&region=north&rn=9701&masked=1");
        let firsts = [("800", offer.clone()), ("112", format!("{overflow}\r\n{offer}")), ("srs", copied)];
        let seeds = firsts.map(|(called, first)| {
            join([
                request("INVITE", 1, called, &first),
                request("ACK", 1, called, "\r\n"),
                request("INFO", 2, called, "Content-Type: application/dtmf-relay\r\n\r\nSignal=5\r\nDuration=160"),
                request("INVITE", 3, called, &format!("{offer}a=sendonly\r\n")),
                request("ACK", 3, called, "\r\n"),
                request("BYE", 4, called, "\r\n"),
            ])
        });
        fuzzer.cases(15).run(seeds, |input| {
            let (call, mut to, mut is_taken) = (format!("call-{count}"), String::new(), false);
            for part in parts(input) {
                count += 1;
                let message = fill(part, &[HOST, ("PORT", &port), ("CALL", &call), ("TO", &to)]);
                let ping = format!("ping-{count}");
                let last =
                    fill(request("OPTIONS", 9, "x", "\r\n").as_bytes(), &[HOST, ("CALL", &ping), ("TO", "sip:x")]);
                [&message[..message.len().min(65_000)], &last].iter().for_each(|bytes| drop(socket.send(bytes)));
                watched.assert_well();
                let mut buffer = vec![0; 1 << 16];
                loop {
                    let reply = socket.recv(&mut buffer).map(|len| String::from_utf8_lossy(&buffer[..len])).unwrap();
                    if reply.contains(&ping) {
                        break;
                    } else if reply.contains(&call) && (reply.starts_with("SIP/2.0 18") || reply.contains("m=audio")) {
                        to = reply.lines().find_map(|line| line.strip_prefix("To: ")).unwrap().to_owned();
                        is_taken = true;
                        speak(&phone, &packets, &reply);
                    }
                }
            }
            watched.hang_up_all();
            is_taken
        });
    });
}
