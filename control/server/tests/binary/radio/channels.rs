//! Sharing a station, its link, gateways, timeslots and patches.

use std::net::UdpSocket;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tocsin_dsp::codec::Format;
use tocsin_dsp::codec::g711::Law;
use tocsin_testkit::Phone;
use tocsin_testkit::e1::{FarEnd, Fault, Side, Wiring};
use tocsin_testkit::process::free_port;

use super::*;

#[test]
fn consoles_share_stations_one_transmits_and_an_emergency_goes_first() {
    let [north, south] = [(); 2].map(|()| Station::default());
    let mut server =
        start("recording_pause_s = 60", &(north.config("north") + &south.config("south")), "", TWO_CONSOLES);
    let [one, two] = ["one", "two"].map(|name| sit(&server, name));
    assert_eq!((one.heard().len(), north.transmitted().len()), (0, 0), "nothing is sent while all are silent");
    ["north", "south"].into_iter().for_each(|channel| open(&one, channel));
    open(&two, "north");
    let is_cut_off = AtomicBool::new(false);
    std::thread::scope(|scope| {
        one.key("press");
        scope.spawn(|| (0..300).take_while(|_| !is_cut_off.load(Relaxed)).for_each(|_| one.speak(&tone(500.0, 100))));
        two.wait_for("the other's transmission", |view| view["channels"][0]["console"] == "one");
        two.talk(&tone(800.0, 400));
        two.wait_to_be_told("one is transmitting on north");
        wait_for_tone(500.0, || two.heard());
        north.receive_call("471245");
        one.wait_to_be_told("An emergency has taken north");
        is_cut_off.store(true, Relaxed);
    });
    north.wait_for_call("491248");
    assert!([&north, &south].map(Station::transmitted).iter().all(|air| has_tone(air, 8000, 500.0)));
    assert!(!has_tone(&north.transmitted(), 8000, 800.0) && south.calls().is_empty());
    assert_eq!(two.wait_for_mode("emergency")["subscriber"]["name"], "Duty van");
    two.talk(&tone(1100.0, 400));
    wait_for_tone(1100.0, || north.transmitted());
    one.wait_for("the emergency to be taken", |view| view["unanswered"] == json!([]) && view["mode"] == "idle");
    assert!(server.stop().success());
    let mut called: Vec<_> = server.launcher.recordings().iter().map(|it| it["called"].to_string()).collect();
    called.sort();
    assert_eq!(called, ["\"north\"", "\"south\""], "the same speech on two channels is two recordings");
}

#[test]
fn a_link_is_tested_against_its_limits_and_missed_when_it_breaks() {
    let stations = [(); 4].map(|()| Station::default());
    let names = ["good", "lossy", "slow", "broken"];
    let server = start("", &stations.iter().zip(names).map(|(it, name)| it.config(name)).collect::<String>(), "", "");
    let console = sit(&server, "console");
    for (station, (percent, ms)) in stations.iter().zip([(0, 0), (20, 0), (0, 550), (100, 0)]) {
        station.impair(percent, Duration::from_millis(ms));
    }
    let [good, lossy, slow] = std::thread::scope(|scope| {
        let http = &server.http;
        let test =
            |name| scope.spawn(move || http.post(&format!("/v1/radio/channels/{name}/test"), json!({})).expect(200));
        ["good", "lossy", "slow"].map(test).map(|test| test.join().unwrap())
    });
    assert_eq!(json!([good["sent"], good["delivered_percent"], good["passed"]]), json!([100, 100.0, true]));
    assert!(
        lossy["passed"] == false && (74.0..86.0).contains(&lossy["delivered_percent"].as_f64().unwrap()),
        "{lossy}"
    );
    assert!(slow["passed"] == false && slow["delay_ms"].as_f64().unwrap() >= 550.0, "{slow}");

    console.wait_for("no link", |view| view["channels"][3]["state"] == "no_link");
    assert!(alarm(&server, "radio_link").contains("does not answer"));
    assert_eq!(server.http.metric("radio_link_up{channel=\"broken\"}"), 0.0);
    open(&console, "broken");
    console.key("press");
    console.wait_to_be_told("There is no link to broken");
    stations[3].impair(0, Duration::ZERO);
    console.wait_until_idle();
    wait_for_no_alarm(&server, "radio_link");
}

#[test]
fn a_plain_gateway_and_an_e1_timeslot_are_channels_by_voice_activation() {
    let far = FarEnd::wired(Wiring { dialect: None, cesopsn: Some(vec![5]), ..Wiring::new(Side::Network) });
    let mut gateway = Phone::new().speaking(Format::PCMU, 0);
    let listen = format!("127.0.0.1:{}", free_port());
    gateway.target = listen.parse().ok();
    let channels = format!(
        "[[radio.channel]]\nname = 'gateway'\nkind = 'rtp'\ncodec = 'pcmu'\nsends_silence = false\nhang_ms = 200\n\
         listen = '{listen}'\npeer = '{}'\n\
         [[radio.channel]]\nname = 'slot'\nkind = 'e1'\nline = 'link'\ntimeslot = 5\nsystem = 'ccir'\n",
        gateway.address()
    );
    let mut server = start("recording_pause_s = 60", &channels, "", &far.config("link"));
    let console = sit(&server, "console");
    let mu_law = |audio: &[u8]| decode(audio).into_iter().map(|sample| Law::Mu.compress(sample)).collect::<Vec<_>>();
    gateway.play(&mu_law(&silence(200)));
    assert!(console.heard().is_empty() && server.http.get("/v1/radio").body["channels"][0]["recording_id"].is_null());
    // On a loaded machine the line slips, and a call may be lost with it.
    wait_for("both calls", || {
        far.say(5, &[five_tone("ccir", "471243"), silence(200), tone(1300.0, 400)].concat());
        gateway.play(&mu_law(&[five_tone("zvei1", "471233"), silence(200), tone(600.0, 400), silence(300)].concat()));
        let shown = server.http.get("/v1/radio").text();
        ["Crew bus", "Duty van"].iter().all(|name| shown.contains(name)).then_some(())
    });
    [600.0, 1300.0].into_iter().for_each(|hertz| wait_for_tone(hertz, || console.heard()));
    wait_for("the acknowledgement", || (gateway.heard_audio().len() >= 5400).then_some(()));
    wait_for("the acknowledgement", || far.heard(5).iter().any(|octet| Law::A.expand(*octet) > 4000).then_some(()));
    console.wait_until_idle();
    console.key("cancel");
    ["gateway", "slot"].into_iter().for_each(|channel| open(&console, channel));
    console.talk(&tone(900.0, 400));
    wait_for_tone(900.0, || gateway.heard_audio());
    far.hears_tone(5, 900.0);
    assert!(gateway.heard().iter().all(|packet| packet.payload_type() == 0), "a gateway gets nothing but RTP");
    far.set_fault(Fault::NoPackets);
    console.wait_for("the line to be missed", |view| view["channels"][1]["state"] == "no_link");
    assert!(alarm(&server, "radio_link").contains("its E1 line is down"));
    assert!(server.stop().success());
    let recordings = server.launcher.recordings();
    let caller = |channel: &str| recordings.iter().find(|it| it["called"] == channel).unwrap()["caller"].clone();
    assert_eq!([caller("gateway"), caller("slot")], ["123 Crew bus", "124 Duty van"]);
}

#[test]
fn a_channel_is_patched_into_a_conference_and_taken_out_of_service() {
    let station = Station::default();
    let server = start("recording_pause_s = 1", &station.config("north"), "", "");
    let (console, conference, mut phone) = (sit(&server, "console"), server.http.conference("incident"), Phone::new());
    let change = |change: Value| server.http.patch("/v1/radio/channels/north", change).expect(200);
    server.http.join(&conference, &mut phone);
    change(json!({"conference": "incident"}));
    console.wait_for("the patch", |view| view["patches"]["north"] == "incident");
    station.receive(&tone(600.0, 500));
    wait_for_tone(600.0, || phone.heard_audio());
    assert!(station.transmitted().is_empty(), "a silent conference keys nothing");
    phone.play(&tone(1000.0, 500));
    wait_for_tone(1000.0, || station.transmitted());
    open(&console, "north");
    console.talk(&tone(1400.0, 400));
    wait_for_tone(1400.0, || phone.heard_audio());
    assert!(has_tone(&console.heard(), 8000, 1000.0) && !has_tone(&phone.heard_audio(), 8000, 1000.0));
    let states: Vec<_> =
        console.messages("view").iter().map(|(_, view)| view["channels"][0]["state"].clone()).collect();
    let first = |state: &str| states.iter().position(|shown| shown == state).expect(state);
    assert!(first("receiving") < first("transmitting"), "{states:?}");
    server.http.delete(&format!("/v1/conferences/{conference}")).expect(204);
    console.wait_for("the patch to end", |view| view["patches"] == json!({}));
    wait_for("the exchange to be sealed", || {
        server.http.get("/v1/recordings?line=north").body["recordings"].get(0).cloned()
    });

    assert_eq!(change(json!({"disabled": true}))["state"], "disabled");
    station.receive(&tone(1700.0, 300));
    console.key("press");
    console.wait_to_be_told("north is out of service");
    assert!(!has_tone(&console.heard(), 8000, 1700.0));
    assert_eq!(change(json!({"disabled": false}))["recording_id"], Value::Null);
    server.http.patch("/v1/radio/channels/west", json!({})).expect(404);
}

#[test]
fn a_port_that_is_taken_is_waited_for_and_only_the_peer_is_heard_in_calls_of_three_groups() {
    let station = Station::default();
    let squatter = UdpSocket::bind(station.server).unwrap();
    let plan = "[[radio.plan]]\nreceive.individual = '1234XXX 5KKK 678'\nsend.acknowledgement = '987 KKK1'";
    let mut server = launcher().config(&format!("{}conference = 'ops'\n{plan}", station.config("north"))).start();
    assert_eq!(server.http.get("/v1/radio").body["channels"][0]["state"], "no_link");
    drop(squatter);
    let (console, mut stranger) = (sit(&server, "console"), Station::default());
    stranger.server = station.server;
    stranger.receive(&five_tone("zvei1", "1234 5999 678"));
    station.receive_call("1234 5123 678");
    let view = console.wait_for_mode("ringing");
    assert_eq!(
        json!([view["subscriber"]["number"], view["unanswered"], view["patches"]]),
        json!(["123", [], {"north": "ops"}])
    );
    assert_eq!(server.http.events_after(0).next("radio_call_sent")["code"], "987 1231");

    server.http.patch("/v1/radio/channels/north", json!({"disabled": true})).expect(200);
    let saved = || std::fs::read_to_string(server.launcher.data.join("radio.json")).ok();
    wait_for("that to be saved", || saved().filter(|saved| saved.contains(r#""disabled":["north"]"#)));
    server.kill();
    assert_eq!(server.launcher.start().http.get("/v1/radio").body["channels"][0]["state"], "disabled");
}

#[test]
fn a_gateway_has_a_link_while_it_sends_and_its_loss_is_counted() {
    let (mut gateway, listen) = (Phone::new(), format!("127.0.0.1:{}", free_port()));
    gateway.target = listen.parse().ok();
    let channel =
        format!("[[radio.channel]]\nname = 'g'\nkind = 'rtp'\nlisten = '{listen}'\npeer = '{}'", gateway.address());
    let server = start("", &channel, "", "");
    let console = Console::sit(&server.http, "console");
    console.wait_for("no link", |view| view["channels"][0]["state"] == "no_link");
    let report = std::thread::scope(|scope| {
        let http = &server.http;
        let test = scope.spawn(move || http.post("/v1/radio/channels/g/test", json!({})).expect(200));
        while !test.is_finished() {
            gateway.play(&silence(60));
            gateway.packet(8, &[], 160);
        }
        test.join().unwrap()
    });
    assert!((70.0..80.0).contains(&report["delivered_percent"].as_f64().unwrap()), "{report}");
    assert_eq!(json!([report["passed"], report["delay_ms"]]), json!([false, null]));
    assert!(console.messages("view").iter().any(|(_, view)| view["channels"][0]["state"] == "idle"));
}
