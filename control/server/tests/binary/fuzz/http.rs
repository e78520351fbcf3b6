//! Requests to the API and the pages: filters, ranges, cookies, forms, lists and triggers.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::json;
use tocsin_fuzz::{fill, networked_target};
use tocsin_testkit::audio::noise;
use tocsin_testkit::{PATIENCE, Phone};

use super::{HOST, SMS_KEY, Watched, launcher};

/// Each is a method and a path, headers, and after an empty line a body.
const SEEDS: [&str; 18] = [
    "GET /v1/recordings?number=*12*&since=2026-01-31&limit=5&after=1769860800000-7",
    "GET /v1/recordings/$RECORDING/stream?left=0,1&right=1\nRange: bytes=40-1000",
    "GET /v1/recordings/$RECORDING/audio\nRange: bytes=-100",
    "PUT /v1/recordings/$RECORDING/tags\n\n{\"tags\": [\"fire\", \"Požár\"]}",
    "GET /v1/reports?range=3d&every=hour&by=line,agent&zone=Europe/Prague&within_s=10",
    "GET /v1/reports?report=calls&since=2026-01-31&until=2026-02-01T14:00&caller=601&limit=5",
    "GET /reports?range=last-month&every=week&chart=bar",
    "GET /recordings?since=2026-01-31 14:00&number=112\nCookie: a=b; tocsin-session=00\nX-Forwarded-For: $HOST",
    "GET /planner?agents=5&own_load=2&surge_load=8&helpers=2&reserve=1&target=1",
    "GET /v1/audit?limit=5",
    "POST /v1/lists/black\n\n{\"number\": \"+420 602 123 456\", \"reason\": \"Hoax\", \"until\": \"31.1.2999\"}",
    "POST /v1/lists/white/csv?replace=true&dates=dmy\n\nČíslo;Důvod;Priorita;Od;Mask\n602123456;\"a;b\";12,0;1/2/2030;ano",
    "POST /lists\nContent-Type: application/x-www-form-urlencoded\n\nlist=black&number=601000001&reason=a+b%21",
    "POST /v1/legs/$LEG/play\n\n{\"items\": [{\"tone\": [440, 480], \"ms\": 100}, {\"keys\": \"1#\", \"ms\": 100}, \
     {\"five_tone\": \"22317\", \"system\": \"zvei1\"}, {\"pause_ms\": 50}], \"times\": 2, \
     \"collect\": {\"max_digits\": 4, \"timeout_ms\": 100}}",
    "PATCH /v1/conferences/$CONFERENCE/members/$LEG\n\n{\"gain_db\": -6.5, \"mute\": false, \"whisper_to\": \"\"}",
    "PUT /v1/alerting/subscribers/eva\n\n{\"phones\": [{\"type\": \"mobile\", \"number\": \"601\"}], \"pin\": 4711}",
    "POST /sms-in?key=$KEY\n\nfrom=%2B420601&text=1234+%237+f%FCr",
    "GET /webin.php?log_user=cad&log_epass=00&template=7",
];

/// Sends it with a token and a true length, and returns the status and what follows it.
fn send(address: SocketAddr, request: &[u8]) -> (u16, String) {
    let end = request.windows(2).position(|pair| pair == b"\n\n").unwrap_or(request.len());
    let (mut lines, body) = (request[..end].split(|byte| *byte == b'\n'), request.get(end + 2..).unwrap_or_default());
    let mut words = lines.next().unwrap_or_default().splitn(2, |byte| *byte == b' ');
    let (method, path) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let path = percent_encoding::percent_encode(path, &ESCAPED).to_string();
    let mut bytes = [method, b" ", path.as_bytes(), b" HTTP/1.1\r\n"].concat();
    lines.for_each(|line| bytes.extend([line, b"\r\n"].concat()));
    let ours =
        format!("Authorization: Bearer test-token\r\nConnection: close\r\nContent-Length: {}\r\n\r\n", body.len());
    let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), Vec::new());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    // The server may refuse and hang up before it has all.
    drop(stream.write_all(&[&bytes, ours.as_bytes(), body].concat()));
    let read = Read::take(&stream, 1 << 20).read_to_end(&mut reply);
    let reply = String::from_utf8_lossy(&reply).into_owned();
    assert!(
        !reply.is_empty() || read.is_err_and(|error| error.kind() == std::io::ErrorKind::ConnectionReset),
        "no reply"
    );
    (reply.get(9..12).and_then(|status| status.parse().ok()).unwrap_or(400), reply)
}

const ESCAPED: percent_encoding::AsciiSet = percent_encoding::CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');

#[test]
fn every_request_is_answered_without_a_server_error() {
    networked_target(|fuzzer| {
        let mut watched = Watched::start(&launcher());
        let server = &watched.server;
        server.ng.call("heard").talk(&noise(1, 100), &noise(2, 100));
        server.ng.delete("heard");
        let (recording, conference) = (server.recording("heard")["id"].take(), server.http.conference("fuzzed"));
        let leg = server.http.join(&conference, &mut Phone::new());
        server.http.send("PUT", "/v1/alerting/tenants/north", Some(json!({}).to_string().as_bytes())).expect(200);
        let recording = ("RECORDING", recording.as_str().unwrap());
        let values = [HOST, recording, ("CONFERENCE", &conference), ("LEG", &leg), ("KEY", SMS_KEY)];
        for seed in SEEDS {
            let (status, reply) = send(server.http.address, &fill(seed.as_bytes(), &values));
            assert!(status < 400, "{seed}: {reply}");
        }
        fuzzer.cases(100).run(SEEDS, |input| {
            let (status, reply) = send(watched.server.http.address, &fill(input, &values));
            watched.assert_well();
            assert!(status < 500, "{}", reply.rsplit("\r\n\r\n").next().unwrap_or_default());
            status < 400
        });
    });
}
