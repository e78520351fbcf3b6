//! Pings, registration, failover, and taking a trunk offline.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use serde_json::json;
use tocsin_testkit::{PATIENCE, wait_for};

use super::{Centre, centre, centre_with, talk};

fn has_alarm(centre: &Centre, name: &str) -> bool {
    centre.server.http.alarms().iter().any(|alarm| alarm["name"] == name && alarm["subject"] == "first")
}

#[test]
fn a_call_goes_to_the_next_trunk_when_one_fails_or_is_silent_but_not_when_the_number_is_busy() {
    let centre = centre_with("failover_ms = 700", "", "");
    let phone = &centre.phones[0];
    for status in [Some(503), Some(415), None] {
        let mut inside = phone.call("0777", "");
        let invite = centre.first.next("INVITE");
        status.into_iter().for_each(|status| centre.first.respond(&invite, status, "", ""));
        let (invite, mut outside) = centre.second.pick_up();
        assert!(invite.header("P-Asserted-Identity").starts_with("\"Desk 1\" <sip:201@"), "{}", invite.text);
        phone.connect(&mut inside);
        talk(&mut inside, &mut outside);
        phone.hang_up(&mut inside);
    }

    let centre = self::centre();
    let mut inside = centre.phones[0].call("0777", "");
    centre.first.respond(&centre.first.next("INVITE"), 486, "", "");
    assert_eq!(centre.phones[0].outcome(&mut inside, "INVITE").status(), 486);
    assert!(centre.second.take(|message| message.kind() == "INVITE").is_none());
}

#[test]
fn a_trunk_that_fails_its_pings_raises_an_alarm_and_is_tried_last() {
    let centre = centre_with("", "ping_s = 1", "");
    assert_eq!(centre.first.ask(&mut centre.first.dialog("ping"), "OPTIONS", "", "").status(), 200);
    centre.first.answer_pings(0);
    wait_for("the alarm", || has_alarm(&centre, "trunk_down").then_some(()));
    let mut inside = centre.phones[0].call("0777", "");
    centre.second.respond(&centre.second.next("INVITE"), 500, "", "");
    centre.first.pick_up();
    centre.phones[0].connect(&mut inside);
    centre.first.answer_pings(200);
    wait_for("the alarm to clear", || (!has_alarm(&centre, "trunk_down")).then_some(()));
}

#[test]
fn an_offline_trunk_takes_no_new_calls_either_way_also_after_a_restart() {
    let mut centre = centre_with("", "user = 'account'\npassword = 'p'\nregister_s = 600", "");
    let register = centre.first.next("REGISTER");
    centre.first.respond(&register, 200, "Expires: 600", "");
    let (mut outside, mut inside) = centre.call();
    let trunk = centre.server.http.patch("/v1/trunks/first", json!({"offline": true})).expect(200);
    assert_eq!((&trunk["offline"], &trunk["calls"]), (&json!(true), &json!(1)));
    assert!(has_alarm(&centre, "trunk_offline"));
    assert_eq!(centre.first.next("REGISTER").header("Expires"), "0");
    assert_eq!(centre.first.ask(&mut centre.first.dialog("ping"), "OPTIONS", "", "").status(), 503);
    assert_eq!(centre.first.outcome(&mut centre.first.call("112", ""), "INVITE").status(), 503);
    centre.phones[1].call("0777", "");
    centre.second.next("INVITE");
    talk(&mut outside, &mut inside);
    centre.server.http.patch("/v1/trunks/third", json!({"offline": true})).expect(404);

    wait_for("it to be kept", || {
        std::fs::read_to_string(centre.server.launcher.data.join("switch.json"))
            .ok()
            .filter(|text| text.contains("first"))
    });
    centre.server.kill();
    centre.server = centre.server.launcher.start();
    assert_eq!(centre.server.http.get("/v1/trunks").body["trunks"][0]["offline"], true);
    centre.server.http.patch("/v1/trunks/first", json!({"offline": false})).expect(200);
    assert_eq!(centre.first.next("REGISTER").header("Expires"), "600");
}

#[test]
fn the_location_goes_on_to_the_next_centre_unless_that_refuses_it_and_a_loop_ends() {
    let centre = centre_with("", "", "[[dial]]\nnumber = 158\nfrom = 'first'\ntrunk = 'second'");
    let mut outside = centre.first.dialog("158");
    let part = "Content-ID: <here>\r\nContent-Type: application/pidf+xml\r\n\r\n<presence/>";
    let body = format!("--b\r\nContent-Type: application/sdp\r\n\r\n{}\r\n--b\r\n{part}\r\n--b--", outside.phone.sdp());
    let headers = "Content-Type: multipart/mixed;boundary=b\nGeolocation: <cid:here>\nMax-Forwards: 7\nPrivacy: id";
    centre.first.send(&mut outside, "INVITE", headers, &body);
    let invite = centre.second.next("INVITE");
    assert_eq!(["Geolocation", "Max-Forwards", "Privacy"].map(|name| invite.header(name)), ["<cid:here>", "6", "id"]);
    assert!(invite.body().contains(part) && invite.header("From").contains("anonymous"), "{}", invite.text);
    assert!(invite.body().contains("Content-Disposition: by-reference;handling=optional"), "{}", invite.text);
    centre.second.respond(&invite, 415, "Accept: application/sdp", "");
    let (plain, mut inside) = centre.second.pick_up();
    assert_eq!(["Geolocation", "Content-Type"].map(|name| plain.header(name)), ["", "application/sdp"]);
    centre.first.connect(&mut outside);
    talk(&mut outside, &mut inside);
    assert_eq!(centre.first.outcome(&mut centre.first.call("158", "Max-Forwards: 0"), "INVITE").status(), 483);
}

#[test]
fn a_large_invite_goes_by_tcp_to_a_trunk_that_is_set_so_and_by_udp_if_that_is_refused() {
    let centre = centre_with("", "large_by_tcp = true", "[[dial]]\nnumber = 158\nfrom = 'second'\ntrunk = 'first'");
    let large = format!("User-to-User: {}", "a".repeat(900));
    let mut outside = centre.second.call("158", &large);
    let (invite, mut inside) = centre.first.pick_up();
    assert!(invite.bytes.len() > 1300 && invite.header("Via").starts_with("SIP/2.0/UDP"), "{}", invite.text);
    centre.second.connect(&mut outside);
    talk(&mut outside, &mut inside);

    let listener = TcpListener::bind(centre.first.address()).unwrap();
    listener.set_nonblocking(true).unwrap();
    let mut outside = centre.second.call("158", &large);
    let (mut stream, _) = wait_for("a connection", || listener.accept().ok());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let head: Vec<String> =
        BufReader::new(&stream).lines().map(Result::unwrap).take_while(|it| !it.is_empty()).collect();
    assert!(head[0].starts_with("INVITE ") && head[1].starts_with("Via: SIP/2.0/TCP"), "{head:?}");
    let response = format!("SIP/2.0 486 Busy\r\n{}\r\nContent-Length: 0\r\n\r\n", head[1..head.len() - 1].join("\r\n"));
    stream.write_all(response.as_bytes()).unwrap();
    assert_eq!(centre.second.outcome(&mut outside, "INVITE").status(), 486);
}
