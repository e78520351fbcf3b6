//! Input past the limits of docs/limits.md gets a quick, clear refusal, under a cap on memory, while a call runs.
//!
//! Quick is measured in CPU time, so that a busy machine fails no test.

mod connections;
mod files;

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;
use tocsin_testkit::audio::noise;
use tocsin_testkit::process::{cpu_seconds, resident_kb};
use tocsin_testkit::sip::Peer;
use tocsin_testkit::{PATIENCE, Phone, Server, wait_for};

use crate::launcher;

/// Of writable address space, which holds every thread's stack and whatever the allocator reserves.
const MEMORY: &str = "--data=1073741824";
const MAX_RESIDENT_KB: u64 = 300 << 10;
/// For one refusal by an unoptimised build, with the running call's share.
const MAX_CPU_S: f64 = 3.0;
const CONFIG: &str = "[[routing.group]]\nname = 'police'\nagents = ['eva']\n[[routing.queue]]\nname = 'police'\n\
    [[dial]]\nnumber = 800\nconference = 'ops'";

/// Runs `abuse` while a call talks, and sees that none of its packets was lost to the listener or the recording.
fn beside_a_call(abuse: impl FnOnce(&Server) + Send) {
    let server = launcher().through(["prlimit", MEMORY]).args(["--sip", "127.0.0.1:0"]).config(CONFIG).start();
    let (mut call, mut said) = (server.ng.call("running"), Vec::new());
    std::thread::scope(|scope| {
        let abuser = scope.spawn(|| abuse(&server));
        while said.is_empty() || !abuser.is_finished() {
            let audio = noise(said.len() as u64, 100);
            call.caller.play(&audio);
            said.extend(audio);
        }
    });
    call.called.wait_for_packets(said.len() / 160);
    assert_eq!(call.called.heard_payloads(), said);
    server.ng.delete("running");
    assert_eq!(server.recording("running")["tracks"][0]["packets"], said.len() / 160);
}

#[track_caller]
fn assert_refused(server: &Server, cause: &str, attempt: impl FnOnce() -> String) {
    let (pid, before) = (server.process.id(), cpu_seconds(server.process.id()));
    let reply = attempt();
    assert!(reply.contains(cause), "{cause:?} is not in {:?}", reply.get(..500).unwrap_or(&reply));
    let (spent, resident) = (cpu_seconds(pid) - before, resident_kb(pid));
    assert!(spent < MAX_CPU_S && resident < MAX_RESIDENT_KB, "{cause:?} took {spent} s and {resident} KB");
}

#[test]
fn ng_and_sdp_past_their_limits_are_refused() {
    beside_a_call(|server| {
        let sdp = Phone::new().sdp();
        let offers = [
            ("longer than 32768 bytes", json!({"sdp": sdp.clone() + &"a=x\r\n".repeat(7000)})),
            ("more than 16 m= lines", json!({"sdp": sdp.clone() + &"m=audio 0 RTP/AVP 8\r\n".repeat(16)})),
            ("longer than 512 bytes", json!({"sdp": sdp, "label": "x".repeat(513)})),
            ("longer than 512 bytes", json!({"sdp": sdp, "call-id": "x".repeat(513)})),
            ("longer than 512 bytes", json!({"sdp": sdp, "from-tag": "x".repeat(513)})),
            ("cut to 8192 bytes", json!({"sdp": sdp, "call-id": "noted", "metadata": "x".repeat(60_000)})),
            ("more than 512 options", json!({"sdp": sdp, "flags": vec!["debug"; 8000]})),
            (
                "nested more than 16",
                json!({"sdp": sdp, "flags": (0..16).fold(json!("debug"), |inner, _| json!([inner]))}),
            ),
        ];
        for (cause, offer) in offers {
            assert_refused(server, cause, || server.ng.attempt("offer", "other", offer).to_string());
        }
        let nested = [&b"1 "[..], &b"{\"a\":".repeat(13_000)].concat();
        assert_refused(server, "recursion limit", || {
            String::from_utf8(wait_for("a reply", || server.ng.exchange(&nested))).unwrap()
        });
    });
}

#[test]
fn a_call_takes_64_parties_of_which_11_may_be_subscribers() {
    beside_a_call(|server| {
        let sdp = Phone::new().sdp();
        let fork = |n: u8| server.ng.attempt("offer", "forked", json!({"sdp": sdp, "via-branch": format!("z{n}")}));
        assert!((1..64).all(|n| fork(n)["result"] == "ok"));
        assert_refused(server, "has 64 parties", || fork(64).to_string());
        let _call = server.ng.call("heard");
        let subscribe = |n: u8| server.ng.attempt("subscribe request", "heard", json!({"to-tag": format!("s{n}")}));
        assert!((0..11).all(|n| subscribe(n)["result"] == "ok"));
        assert_refused(server, "at most 11 subscribers", || subscribe(11).to_string());
    });
}

#[test]
fn sdp_past_its_limits_is_refused_by_sip_and_http_too() {
    beside_a_call(|server| {
        let members = format!("/v1/conferences/{}/members", server.http.conference("listening"));
        let mut client = Peer::at([127, 0, 0, 1], "601");
        client.server = server.sip();
        let excesses = [("32768 bytes", "a=x\r\n".repeat(7000)), ("16 m=", "m=audio 0 RTP/AVP 8\r\n".repeat(16))];
        for (cause, excess) in excesses {
            let sdp = Phone::new().sdp() + &excess;
            assert_refused(server, cause, || server.http.post(&members, json!({"sdp": sdp})).text());
            assert_refused(server, "488", || {
                client.ask(&mut client.dialog("800"), "INVITE", "", &sdp).status().to_string()
            });
        }
    });
}

fn sip(method: &str, call_id: &str, rest: &str) -> String {
    format!(
        "{method} sip:800@h SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK1\r\nFrom: <sip:1@h>;tag=a\r\n\
         To: <sip:800@h>\r\nCall-ID: {call_id}\r\nCSeq: 1 {method}\r\n{rest}"
    )
}

/// Sends `bytes` and an OPTIONS on one connection, and returns all up to the answer to that.
fn over_tcp(server: &Server, bytes: &str) -> String {
    let (mut stream, mut replies) = (TcpStream::connect(server.sip()).unwrap(), String::new());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(format!("{bytes}{}", sip("OPTIONS", "the-last", "\r\n")).as_bytes()).unwrap();
    while !replies.contains("the-last") {
        let mut buffer = [0; 4096];
        let len = stream.read(&mut buffer).unwrap();
        assert!(len > 0, "it hung up after {replies:?}");
        replies += &String::from_utf8_lossy(&buffer[..len]);
    }
    replies
}

#[test]
fn sip_past_its_limits_is_refused_and_its_body_is_never_read_as_messages() {
    beside_a_call(|server| {
        let hidden = sip("OPTIONS", "hidden", "\r\n").repeat(2000);
        let body = format!("Content-Length: {}\r\n\r\n{hidden}", hidden.len());
        assert_refused(server, "513 Message Too Large", || {
            let replies = over_tcp(server, &sip("INVITE", "long", &body));
            assert_eq!(replies.matches("SIP/2.0 ").count(), 2, "a body was read as messages");
            replies
        });
        // Where the body ends is not known, so the connection is closed.
        for headers in [format!("Subject: {}\r\n", "x".repeat(300_000)), "A: b\r\n".repeat(2000)] {
            assert_refused(server, "513 Message Too Large", || {
                let (mut stream, mut replies) = (TcpStream::connect(server.sip()).unwrap(), String::new());
                stream.set_read_timeout(Some(PATIENCE)).unwrap();
                stream.write_all(sip("INVITE", "long", &(headers + &body)).as_bytes()).unwrap();
                stream.read_to_string(&mut replies).unwrap();
                assert_eq!(replies.matches("SIP/2.0 ").count(), 1, "a body was read as messages");
                replies
            });
        }
        assert_refused(server, "200 OK", || over_tcp(server, &format!("x\n{}\n", "SIP/2.0".repeat(100_000))));
        let far = sip("OPTIONS", "from-afar", &format!("v: {}\r\n\r\n", "a,".repeat(128)));
        assert!(!over_tcp(server, &far).contains("from-afar"));
        wait_for("it to be counted", || (server.http.metric("sip_malformed_total") == 1.0).then_some(()));
    });
}

#[test]
fn metadata_past_its_limits_is_kept_unread_and_its_call_recorded() {
    beside_a_call(|server| {
        let mut client = Peer::at([127, 0, 0, 1], "sbc");
        client.server = server.sip();
        let documents = [
            ("nested more than 32 deep", "<participant id='p'>".repeat(1500) + &"</participant>".repeat(1500)),
            ("more than 256 attributes", format!("<a{}/>", (0..6000).map(|n| format!(" b{n}=''")).collect::<String>())),
            ("more than 512 namespaces", format!("<a>{}</a>", "<b xmlns='c'/>".repeat(600))),
            ("DTD", "<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>".into()),
            ("nodes limit", format!("<a>{}</a>", "<b/>".repeat(9000))),
        ];
        for (cause, xml) in documents {
            let mut dialog = client.dialog("srs");
            let sdp = dialog.phone.sdp();
            let body =
                format!("--b\r\n\r\n{sdp}\r\n--b\r\nContent-Type: application/rs-metadata\r\n\r\n{xml}\r\n--b--");
            assert_refused(server, cause, || {
                client.send(&mut dialog, "INVITE", "Content-Type: multipart/mixed;boundary=b", &body);
                client.connect(&mut dialog);
                server.process.log()
            });
            client.hang_up(&mut dialog);
            assert_eq!(server.recording(&dialog.call_id)["documents"][0]["text"], xml);
        }
    });
}

#[test]
fn requests_and_uploads_past_their_limits_are_refused() {
    beside_a_call(|server| {
        let sounds = server.launcher.data.join("sounds");
        std::fs::create_dir_all(&sounds).unwrap();
        std::fs::File::create(sounds.join("long.alaw")).unwrap().set_len(1 << 36).unwrap();
        let conference = server.http.conference("listening");
        server.http.join(&conference, &mut Phone::new());
        let play = format!("/v1/conferences/{conference}/play");
        let items = |items| json!({"items": items}).to_string();
        let posts = [
            ("length limit exceeded", "/v1/conferences", " ".repeat((64 << 10) + 1)),
            ("recursion limit", "/v1/alerting/tenants/north", "[".repeat(60_000)),
            ("1 to 64 items", &play, items(json!(vec![json!({"pause_ms": 20}); 65]))),
            ("the limit is 600 s", &play, items(json!([{"file": "long.alaw"}]))),
            ("over 16 MB", "/v1/lists/black/csv", " ".repeat((16 << 20) + 1)),
            ("line 2 has more than 256 columns", "/v1/lists/black/csv", format!("sep=,\n{}", "1,".repeat(257))),
            ("line 2 is longer than 64 KB", "/v1/lists/black/csv", format!("number\n{}", "1".repeat(70_000))),
        ];
        for (cause, path, body) in posts {
            let method = if path.contains("tenants") { "PUT" } else { "POST" };
            assert_refused(server, cause, || server.http.send(method, path, Some(body.as_bytes())).text());
        }
        let many = (0..101).map(|line| line.to_string()).collect::<Vec<_>>().join(",");
        let gets = [
            ("at most 100 items", format!("/v1/reports?line={many}")),
            ("more than 10000 periods", "/v1/reports?since=1970-01-01&every=half-hour".into()),
            ("longer than 1000 bytes", format!("/v1/recordings?number={}", "1".repeat(1001))),
        ];
        for (cause, path) in gets {
            assert_refused(server, cause, || server.http.get(&path).expect(400)["detail"].to_string());
        }
        // The second is all that the server reads, since more would turn its hanging up into a reset.
        let start = "GET / HTTP/1.1\r\n";
        for head in [format!("{start}{}\r\n", "A: b\r\n".repeat(101)), format!("{start}A: {}", "b".repeat(65_517))] {
            assert_refused(server, "431", || {
                let (mut stream, mut reply) = (TcpStream::connect(server.http.address).unwrap(), [0; 12]);
                stream.write_all(head.as_bytes()).unwrap();
                stream.read_exact(&mut reply).unwrap();
                String::from_utf8_lossy(&reply).into_owned()
            });
        }
    });
}
