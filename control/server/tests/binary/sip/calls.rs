//! Setting calls up, changing them, and ending them.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;
use tocsin_dsp::codec::Format;
use tocsin_testkit::audio::{decode, find, noise};
use tocsin_testkit::{Phone, TosReader, wait_for};

use super::{assert_reaches, centre, centre_with, peer, talk, wait_for_tone, with_sip};

const LOCATION: &str = "<presence><pos>49.19 16.61</pos></presence>";

#[test]
fn an_emergency_call_rings_a_group_and_is_recorded_with_all_that_is_known() {
    let centre = centre();
    let [one, other] = &centre.phones;
    let mut outside = centre.first.dialog("urn:service:sos");
    let body = format!(
        "--b\r\nContent-Type: application/sdp\r\n\r\n{}\r\n--b\r\nContent-Type: application/pidf+xml\r\n\r\n{LOCATION}\r\n--b--",
        outside.phone.sdp()
    );
    centre.first.send(&mut outside, "INVITE", "Content-Type: multipart/mixed;boundary=b\nX-Call-ID: incident-7", &body);
    other.respond(&other.next("INVITE"), 180, "", "");
    centre.first.next("180 INVITE");
    let (invite, mut inside) = one.pick_up();
    assert!(invite.header("From").contains("sip:+420601123456@"), "{}", invite.text);
    assert!(other.next("CANCEL").header("Reason").contains("cause=200"));
    let answer = centre.first.connect(&mut outside);
    let anchored = format!("{}", outside.phone.target.unwrap().ip());
    assert!(anchored == "127.0.0.1" && !answer.body().contains("127.0.0.4"), "{}", answer.text);
    assert_eq!(centre.server.http.get("/v1/calls").body["calls"][0]["region"], "north");

    let said = talk(&mut outside, &mut inside);
    centre.first.hang_up(&mut outside);
    assert_eq!(one.next("BYE").header("Reason"), "Q.850;cause=16");
    let recording = centre.server.recording(&outside.call_id);
    let fields = ["caller", "called", "agent", "control_id", "line", "service", "region", "cause", "end_reason"];
    let expected =
        json!(["+420601123456", "urn:service:sos", "Desk 1", "incident-7", "112", "fire", "north", 16, "ended"]);
    assert_eq!(json!(fields.map(|field| &recording[field])), expected);
    assert_eq!((&recording["location"]["latitude"], &recording["outcome"]["status"]), (&json!(49.19), &json!(200)));
    let (_, channels) = centre.server.launcher.export(&recording, &[]);
    assert!(channels.iter().zip(&said).all(|(channel, said)| find(channel, said).is_some()), "{recording}");
    centre.assert_idle();
}

#[test]
fn with_nothing_configured_loopback_joins_a_conference_by_its_name() {
    let server = with_sip("").start();
    let callers = ["4711", "4712"].map(|number| peer(&server, 1, number));
    let [mut one, mut other] = [0, 1].map(|index| {
        let mut dialog = callers[index].call("conf-ops", "");
        callers[index].connect(&mut dialog);
        dialog
    });
    assert_reaches(&mut one.phone, &other.phone, 700.0);
    assert_reaches(&mut other.phone, &one.phone, 1100.0);
    let conference = server.http.get("/v1/conferences").body["conferences"][0].clone();
    let (id, members) = (conference["id"].as_str().unwrap(), &conference["members"]);
    assert_eq!([&conference["name"], &members[0]["label"], &members[1]["label"]], ["ops", "4711", "4712"]);

    server.http.delete(&format!("/v1/conferences/{id}/members/{}", members[0]["id"].as_str().unwrap())).expect(204);
    callers[0].next("BYE");
    callers[1].hang_up(&mut other);
    assert_eq!(server.recording(id)["tracks"].as_array().unwrap().len(), 2);
    wait_for("the conference to end", || (server.http.metric("conferences") == 0.0).then_some(()));
}

#[test]
fn a_caller_with_legacy_bytes_in_the_name_is_answered() {
    let centre = centre();
    let mut outside = centre.first.dialog("201");
    outside.local = [&b"\"\xc8\xe2\xe0\xed\xee\xe2\" "[..], &outside.local].concat();
    let offer = outside.phone.sdp();
    centre.first.send(&mut outside, "INVITE", "", &offer);
    let (invite, mut inside) = centre.phones[0].pick_up();
    assert!(str::from_utf8(&invite.bytes).is_ok(), "a strict phone would refuse it");
    let answer = centre.first.connect(&mut outside);
    assert!(answer.bytes.windows(outside.local.len()).any(|window| window == outside.local));
    talk(&mut outside, &mut inside);
}

#[test]
fn a_late_offer_is_made_in_the_200_and_answered_in_the_ack() {
    let centre = centre();
    let mut outside = centre.first.dialog("201");
    centre.first.send(&mut outside, "INVITE", "", "");
    let (_, mut inside) = centre.phones[0].pick_up();
    assert!(centre.first.outcome(&mut outside, "INVITE").body().contains(" RTP/AVP 8 "));
    let answer = outside.phone.sdp();
    centre.first.send(&mut outside, "ACK", "", &answer);
    talk(&mut outside, &mut inside);

    // The same in a running call, with the media moving to another port.
    assert!(centre.first.ask(&mut outside, "INVITE", "", "").body().contains("a=sendrecv"));
    let tocsin = outside.phone.target;
    outside.phone = Phone::at([127, 0, 0, 2]);
    outside.phone.target = tocsin;
    let answer = outside.phone.sdp();
    centre.first.send(&mut outside, "ACK", "", &answer);
    talk(&mut outside, &mut inside);
}

#[test]
fn early_media_passes_with_prack_on_both_sides() {
    let centre = centre();
    let phone = &centre.phones[0];
    let mut inside = phone.call("0777", "Require: 100rel");
    let invite = centre.first.next("INVITE");
    let mut outside = centre.first.called(&invite);
    centre.first.respond(&invite, 183, "Require: 100rel\nRSeq: 41", &outside.phone.sdp());
    assert_eq!(centre.first.next("PRACK").header("RAck"), "41 1 INVITE");
    let progress = phone.next("183 INVITE");
    inside.adopt(&progress);
    talk(&mut inside, &mut outside);

    // The answer waits for the PRACK.
    centre.first.respond(&invite, 200, "", "");
    centre.first.next("ACK");
    assert!(phone.take(|message| message.kind() == "200 INVITE").is_none());
    assert_eq!(
        phone.ask(&mut inside, "PRACK", &format!("RAck: {} 2 INVITE", progress.header("RSeq")), "").status(),
        200
    );
    phone.connect(&mut inside);
    talk(&mut inside, &mut outside);
}

#[test]
fn a_party_on_hold_hears_a_tone_and_the_recording_marks_the_hold() {
    let centre = centre();
    let (mut outside, mut inside) = centre.call();
    let held = centre.phones[0].reoffer(&mut inside, "a=sendonly\r\n");
    assert!(held.body().contains("a=recvonly") && held.body().contains(" 2 IN IP4"), "{}", held.text);
    wait_for_tone(&outside.phone, 425.0);
    inside.phone.forget();
    outside.phone.play(&noise(1, 100));
    assert!(inside.phone.heard().is_empty());

    assert_eq!(centre.phones[0].ask(&mut inside, "INVITE", "", "v=0\r\nnonsense").status(), 488);
    centre.phones[0].send(&mut inside, "ACK", "", "");
    centre.phones[0].reoffer(&mut inside, "");
    talk(&mut outside, &mut inside);
    centre.phones[0].hang_up(&mut inside);
    centre.first.next("BYE");
    assert_eq!(centre.server.recording(&outside.call_id)["holds"].as_array().unwrap().len(), 1);
}

#[test]
fn parties_without_a_common_codec_are_transcoded_and_one_without_any_is_refused() {
    let centre = centre();
    let mut outside = centre.first.call("201", "");
    let invite = centre.phones[0].next("INVITE");
    let mut wide = Phone::at([127, 0, 0, 4]).speaking(Format::G722, 9);
    wide.aim(invite.body());
    centre.phones[0].respond(&invite, 200, "", &wide.sdp());
    centre.first.connect(&mut outside);
    assert_reaches(&mut outside.phone, &wide, 900.0);

    let offer = "v=0\r\nc=IN IP4 127.0.0.2\r\nm=audio 4000 RTP/AVP 18\r\n";
    assert_eq!(centre.first.ask(&mut centre.first.dialog("201"), "INVITE", "", offer).status(), 488);
}

#[test]
fn calls_that_are_cancelled_refused_or_unknown_are_listed_as_failed() {
    let centre = centre();
    let mut cancelled = centre.first.call("201", "");
    let invite = centre.phones[0].next("INVITE");
    centre.phones[0].respond(&invite, 180, "", "");
    centre.first.next("180 INVITE");
    centre.first.send(&mut cancelled, "CANCEL", "", "");
    centre.first.next("200 CANCEL");
    centre.phones[0].next("CANCEL");
    // It answers just too late, and is hung up on.
    centre.phones[0].respond(&invite, 200, "", &Phone::at([127, 0, 0, 4]).sdp());
    centre.phones[0].next("BYE");

    let refused = centre.first.call("202", "");
    centre.phones[1].respond(&centre.phones[1].next("INVITE"), 486, "", "");
    centre.phones[1].next("ACK");
    for (mut dialog, status) in [(cancelled, 487), (refused, 486), (centre.first.call("999", ""), 404)] {
        assert_eq!(centre.first.outcome(&mut dialog, "INVITE").status(), status);
        let recording = centre.server.recording(&dialog.call_id);
        assert_eq!((&recording["end_reason"], &recording["outcome"]["status"]), (&json!("failed"), &json!(status)));
    }
    centre.assert_idle();
}

#[test]
fn a_call_that_nobody_takes_falls_back_to_the_next_rule_and_hears_an_announcement() {
    let rules = "[[dial]]\nnumber = 150\nphone = 201\nring_s = 1\nmask = true\n\
                 [[dial]]\nnumber = 150\nannouncement = 'gone.wav'\n[[dial]]\nnumber = 150\nannouncement = 'closed.wav'";
    let centre = centre_with("", "", rules);
    assert!(
        centre
            .server
            .http
            .alarms()
            .iter()
            .any(|alarm| alarm["name"] == "sound_missing" && alarm["subject"] == "gone.wav")
    );
    let mut outside = centre.first.call("150", "");
    let invite = centre.phones[0].next("INVITE");
    assert!(!invite.text.contains("601123456"), "the number is masked: {}", invite.text);
    centre.phones[0].respond(&invite, 180, "", "");
    centre.phones[0].next("CANCEL");
    centre.first.connect(&mut outside);
    centre.first.next("BYE");
    assert!(find(&outside.phone.heard_audio(), &decode(&noise(9, 600))).is_some());
    let recordings =
        wait_for("the recording", || Some(centre.server.launcher.recordings()).filter(|all| !all.is_empty()));
    let tracks = recordings[0]["tracks"].as_array().unwrap();
    assert!(
        recordings[0]["masked"] == true && tracks.iter().any(|track| track["side"] == "announcement"),
        "{recordings:?}"
    );
}

#[test]
fn a_call_rings_for_as_long_as_its_rule_says_however_soon_the_proxy_s_calls_time_out() {
    let rules = "[[dial]]\nnumber = 158\nphone = 201\nring_s = 2\n[[dial]]\nnumber = 158\nphone = 202\n\
        [media]\nringing_timeout_s = 1";
    let centre = centre_with("", "", rules);
    let mut outside = centre.first.call("158", "");
    centre.phones[0].respond(&centre.phones[0].next("INVITE"), 180, "", "");
    centre.phones[1].pick_up();
    centre.first.connect(&mut outside);
}

#[test]
fn a_call_from_a_border_controller_that_records_it_elsewhere_rings_like_any_other() {
    let centre = centre();
    let mut outside = centre.first.call("201", &format!("Contact: <sip:sbc@{}>;+sip.src", centre.first.address()));
    let (_, mut inside) = centre.phones[0].pick_up();
    centre.first.connect(&mut outside);
    talk(&mut outside, &mut inside);
}

#[test]
fn a_session_that_is_not_refreshed_ends_unless_its_media_goes_on() {
    let centre = centre_with("min_session_s = 2", "", "");
    let headers = "Supported: timer\nSession-Expires: 1";
    let refusal = centre.first.outcome(&mut centre.first.call("800", headers), "INVITE");
    assert_eq!((refusal.status(), refusal.header("Min-SE")), (422, "2"));

    let [mut silent, mut talking] =
        [&centre.first, &centre.second].map(|trunk| trunk.call("800", "Supported: timer\nx: 3"));
    assert_eq!(centre.first.connect(&mut silent).header("Session-Expires"), "3;refresher=uac");
    centre.second.connect(&mut talking);
    wait_for("the BYE", || {
        talking.phone.play(&noise(1, 200));
        centre.first.take(|message| message.kind() == "BYE")
    });
    talking.phone.play(&noise(1, 400));
    assert!(centre.second.take(|message| message.kind() == "BYE").is_none());

    let mut refreshed = centre.first.call("800", "Session-Expires: 2");
    assert_eq!(centre.first.connect(&mut refreshed).header("Session-Expires"), "2;refresher=uas");
    let refresh = centre.first.next("INVITE");
    centre.first.respond(&refresh, 200, "", &refreshed.phone.sdp());
    centre.first.next("ACK");
}

#[test]
fn the_api_places_a_call_puts_it_through_and_hangs_it_up() {
    let centre = centre();
    let (http, events) = (&centre.server.http, centre.server.http.events_after(0));
    let call_id = http.post("/v1/calls", json!({"to": "201", "then": "0777"})).expect(202)["call_id"].clone();
    let (_, mut inside) = centre.phones[0].pick_up();
    let invite = centre.first.next("INVITE");
    centre.first.respond(&invite, 180, "", "");
    wait_for_tone(&inside.phone, 425.0);
    let mut outside = centre.first.called(&invite);
    centre.first.respond(&invite, 200, "", &outside.phone.sdp());
    centre.first.next("ACK");
    talk(&mut inside, &mut outside);
    http.delete(&format!("/v1/calls/{}", call_id.as_str().unwrap())).expect(204);
    drop([centre.first.next("BYE"), centre.phones[0].next("BYE")]);
    assert_eq!(centre.server.recording(call_id.as_str().unwrap())["called"], "0777");

    let call_id = http.post("/v1/calls", json!({"to": "202", "then": "conf-x"})).expect(202)["call_id"].clone();
    centre.phones[1].respond(&centre.phones[1].next("INVITE"), 486, "", "");
    let failed = events.next("call_failed");
    assert_eq!((&failed["call_id"], &failed["status"]), (&call_id, &json!(486)));
    assert!(
        http.post("/v1/calls", json!({"to": "999", "then": "201"})).expect(400)["detail"]
            .to_string()
            .contains("no rule")
    );
    centre.assert_idle();
}

#[test]
fn a_stop_hangs_up_and_a_full_server_says_503() {
    let mut centre = centre();
    let (outside, _inside) = centre.call();
    assert!(centre.server.stop().success());
    drop([centre.first.next("BYE"), centre.phones[0].next("BYE")]);
    let recording = &centre.server.launcher.recordings()[0];
    assert_eq!([&recording["call_id"], &recording["end_reason"]], [&outside.call_id, "shutdown"]);

    let full = with_sip("").args(["--max-calls", "0"]).start();
    let proxy = peer(&full, 1, "4711");
    assert_eq!(proxy.outcome(&mut proxy.call("conf-a", ""), "INVITE").status(), 503);
    wait_for("pings to say so", || {
        (proxy.ask(&mut proxy.dialog("a"), "OPTIONS", "", "").status() == 503).then_some(())
    });
}

#[test]
fn signalling_is_marked_with_dscp_24_and_a_stream_may_come_in_any_pieces() {
    let server = with_sip("").start();
    let options = |via: String| {
        format!(
            "OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/{via};branch=z9hG4bK1\r\nf: <sip:a@a>;tag=1\r\nt: <sip:b@b>\r\ni: 1\r\nCSeq: 1 OPTIONS\r\nl: 0\r\n\r\n"
        )
    };
    let (reader, sender) = (TosReader::new(), peer(&server, 1, "a"));
    [&b"\xff\xfe junk junk"[..], b"INVITE sip:a SIP/2.0\r\n\r\n", b"\r\n\r\n"]
        .into_iter()
        .for_each(|junk| sender.send_raw(junk));
    sender.send_raw(options(format!("UDP 127.0.0.1:{}", reader.port())).as_bytes());
    assert_eq!(reader.next(), 24 << 2);
    wait_for("the junk to be counted", || (server.http.metric("sip_malformed_total") == 2.0).then_some(()));

    let mut stream = TcpStream::connect(server.sip()).unwrap();
    stream.set_read_timeout(Some(tocsin_testkit::PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream.write_all(b"\r\n\r\n").unwrap();
    stream.read_exact(&mut [0; 2]).unwrap();
    options("TCP 127.0.0.1".into()).repeat(3).as_bytes().chunks(37).for_each(|piece| stream.write_all(piece).unwrap());
    let (mut replies, mut buffer) = (String::new(), [0; 4096]);
    while replies.matches("SIP/2.0 200 OK").count() < 3 {
        let len = stream.read(&mut buffer).unwrap();
        assert!(len > 0, "{replies}");
        replies += str::from_utf8(&buffer[..len]).unwrap();
    }
}

#[test]
fn a_fault_in_the_config_is_named() {
    for (config, words) in [
        ("[[dial]]\nnumber = 1\nphone = 7", "there is no phone 7"),
        ("[[dial]]\nnumber = 1\ntrunk = 'x'", "no trunk or E1 line \"x\""),
        ("[[dial]]\nnumber = 1", "exactly one of"),
        ("[[dial]]\nnumber = '0..'\nconference = 'a'", "three dots"),
        ("[[sip.phone]]\nnumber = 1", "the phone 1: give it either a password"),
        ("[[sip.trunk]]\nname = 'a'\naddress = 'sip:a@b'", "write HOST or HOST:PORT"),
        (
            "[[sip.trunk]]\nname = 'a'\naddress = '127.0.0.1'\n[[dial]]\nnumber = '...'\ntrunk = 'a'\nfrom = 'anyone'",
            "anyone could call out",
        ),
        ("[sip]\nlisten_tls = '127.0.0.1:0'", "needs sip.certificate"),
    ] {
        let output = with_sip(config).serve().output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && message.contains(words), "{config}: {message}");
    }
}

#[test]
fn words_that_overtake_the_answer_are_recorded() {
    let centre = centre();
    let mut outside = centre.first.call("201", "");
    let invite = centre.phones[0].next("INVITE");
    let mut inside = centre.phones[0].called(&invite);
    inside.phone.play(&noise(1, 100));
    centre.phones[0].respond(&invite, 200, "", &inside.phone.sdp());
    centre.first.connect(&mut outside);
    centre.first.hang_up(&mut outside);
    let (_, channels) = centre.server.launcher.export(&centre.server.recording(&outside.call_id), &[]);
    assert!(find(&channels[1], &decode(&noise(1, 100))).is_some());
}
