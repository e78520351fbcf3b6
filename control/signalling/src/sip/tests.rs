use proptest::prelude::*;

use super::address::Address;
use super::*;

const SDP: &str = "v=0\r\nc=IN IP4 192.0.2.1\r\nm=audio 4000 RTP/AVP 8\r\n";

/// A tracker on virtual time, and what it has said.
struct Bystander {
    tracker: Tracker,
    now: u64,
    said: Vec<(CallKey, Event)>,
}

impl Bystander {
    fn new() -> Self {
        Self { tracker: Tracker::new(Headers::default(), 100), now: SECOND, said: Vec::new() }
    }

    fn read(&mut self, bytes: &[u8]) {
        if let Some(message) = Message::parse(bytes) {
            let _ = self.tracker.handle(&message, self.now, &mut |key, event| self.said.push((key, event)));
        }
    }

    /// A message of the caller's transaction `cseq` on `branch`; a request unless `what` is a status.
    fn see(&mut self, what: &str, cseq: &str, branch: &str, to_tag: &str, rest: &str) {
        let line =
            if what.parse::<u16>().is_ok() { format!("SIP/2.0 {what} X") } else { format!("{what} sip:b SIP/2.0") };
        let to_tag = if to_tag.is_empty() { String::new() } else { format!(";tag={to_tag}") };
        let head =
            format!("v: SIP/2.0/UDP h;branch={branch}\nf: <sip:a@h>;tag=a\nt: <sip:b@h>{to_tag}\ni: 1\nCSeq: {cseq}");
        self.read(format!("{line}\n{head}\n{rest}").as_bytes());
    }

    fn wait(&mut self, seconds: u64) {
        self.now += seconds * SECOND;
        self.tracker.handle_timeout(self.now, &mut |key, event| self.said.push((key, event)));
    }

    /// The turns that the calls took.
    fn story(&self) -> String {
        let word = |(_, event): &(CallKey, Event)| match event {
            Event::Opened { .. } => Some("opened".to_owned()),
            Event::Outcome { status, .. } => Some(status.to_string()),
            Event::Hold { held, .. } => Some(if *held { "held" } else { "resumed" }.to_owned()),
            Event::Closed { ending, .. } => Some(format!("{ending:?}")),
            _ => None,
        };
        self.said.iter().filter_map(word).collect::<Vec<_>>().join(" ")
    }
}

#[test]
fn a_challenged_invite_and_its_retry_are_one_call_and_a_late_repeat_opens_none() {
    let mut tap = Bystander::new();
    tap.see("INVITE", "1 INVITE", "x", "", "");
    tap.see("407", "1 INVITE", "x", "proxy", "");
    tap.wait(20);
    tap.see("INVITE", "2 INVITE", "y", "", "");
    tap.see("407", "1 INVITE", "x", "proxy", "");
    tap.wait(60);
    tap.see("200", "2 INVITE", "y", "b", "");
    tap.see("BYE", "3 BYE", "z", "b", "");
    tap.wait(10);
    tap.see("200", "2 INVITE", "y", "b", "");
    assert_eq!(tap.story(), "opened 200 HungUp");
}

#[test]
fn a_call_fails_only_when_its_last_fork_has() {
    let mut tap = Bystander::new();
    ["x", "y"].into_iter().for_each(|branch| tap.see("INVITE", "1 INVITE", branch, "", ""));
    tap.see("486", "1 INVITE", "x", "b", "");
    tap.wait(40);
    assert_eq!(tap.story(), "opened");
    tap.see("CANCEL", "1 CANCEL", "y", "", "");
    tap.see("487", "1 INVITE", "y", "c", "");
    tap.wait(5);
    assert_eq!(tap.story(), "opened 487 Failed");
}

#[test]
fn hanging_up_on_a_second_fork_or_a_refused_reinvite_does_not_end_the_call() {
    let mut tap = Bystander::new();
    tap.see("INVITE", "1 INVITE", "x", "", "");
    ["b", "c"].into_iter().for_each(|fork| tap.see("200", "1 INVITE", "x", fork, ""));
    tap.see("BYE", "2 BYE", "y", "c", "");
    tap.see("488", "3 INVITE", "z", "b", "");
    tap.wait(40);
    assert_eq!(tap.story(), "opened 200");
    tap.see("200", "4 BYE", "w", "b", "");
    tap.wait(2);
    assert_eq!(tap.story(), "opened 200 HungUp");
}

#[test]
fn a_call_id_is_another_call_when_it_comes_again_long_after_an_answer_whose_bye_was_missed() {
    let mut tap = Bystander::new();
    for _ in 0..2 {
        tap.see("INVITE", "1 INVITE", "x", "", "");
        tap.see("200", "1 INVITE", "x", "b", "");
        tap.see("INVITE", "1 INVITE", "x", "", "");
        tap.wait(60);
    }
    assert_eq!(tap.story(), "opened 200 opened 200");
}

#[test]
fn a_hold_is_said_once_and_a_stale_offer_does_not_bring_it_back() {
    let (mut tap, hold) = (Bystander::new(), format!("\n{}", SDP.replace("192.0.2.1", "0.0.0.0")));
    tap.see("INVITE", "5 INVITE", "x", "b", &hold);
    tap.see("INVITE", "5 INVITE", "x", "b", &hold);
    tap.see("UPDATE", "6 UPDATE", "y", "b", &format!("\n{SDP}"));
    tap.see("INVITE", "5 INVITE", "x", "b", &hold);
    assert_eq!(tap.story(), "opened held resumed");
}

#[test]
fn names_are_read_through_legacy_bytes_quotes_and_other_schemes() {
    let read = |value: &[u8]| (Address::parse(value).user().unwrap(), Address::parse(value).tag().map(text));
    assert_eq!(
        read(b"\"\xc8\xe2\xe0\xed \\\" <x>;tag=no\" <sip:%2B7495;npdi@h;tag=no>\r\n ; TAG = 1"),
        ("+7495".into(), Some("1".into()))
    );
    assert_eq!(read(b"sip:\xc8:secret@h;tag=2"), ("%C8".into(), Some("2".into())));
    assert_eq!(read(b"<tel:112;phone-context=+420>"), ("112".into(), None));
    assert_eq!(read(b"<urn:service:sos.fire>"), ("urn:service:sos.fire".into(), None));
}

#[test]
fn only_ids_that_name_one_conversation_count_as_control_ids() {
    let mut tap = Bystander::new();
    let headers = "Session-ID: 00000000;remote=1\nCall-Info: <http://h/logo>;purpose=icon,\n <urn:c:1>;purpose=emergency-CallId\n";
    tap.see("INVITE", "1 INVITE", "x", "", headers);
    let ids: Vec<&Event> = tap.said.iter().map(|it| &it.1).filter(|it| matches!(it, Event::ControlId { .. })).collect();
    assert_eq!(ids, [&Event::ControlId { id: "urn:c:1".into() }]);
}

#[test]
fn a_polygon_is_located_at_the_mean_of_its_corners() {
    let mut tap = Bystander::new();
    let shape = "<p><Polygon><posList>10 20 10 22 12 22 12 20 10 20</posList></Polygon></p>";
    tap.see("INVITE", "1 INVITE", "x", "", &format!("c: application/pidf+xml\n\n{shape}"));
    let middle = Location { latitude: Some(11.0), longitude: Some(21.0), ..Location::default() };
    assert_eq!(tap.said.last().unwrap().1, Event::Location(middle));
}

fn invite() -> Vec<u8> {
    let body = format!("--b\r\nContent-Type: application/sdp\r\n\r\n{SDP}--b--");
    let head = "f: \"A\" <sip:a@h>;tag=a\r\nt: sip:b@h\r\ni: 1\r\nCSeq: 1 INVITE\r\nc: multipart/mixed;boundary=\"b\"";
    format!("INVITE sip:b@h SIP/2.0\r\n{head}\r\nl: {}\r\n\r\n{body}", body.len()).into()
}

fn messages_in(mut stream: &[u8]) -> Vec<&[u8]> {
    let mut messages = Vec::new();
    loop {
        let (Framed::Message(len) | Framed::Skip(len)) = frame(stream, usize::MAX) else { return messages };
        assert!(len > 0);
        messages.extend((frame(stream, usize::MAX) == Framed::Message(len)).then(|| &stream[..len]));
        stream = &stream[len..];
    }
}

#[test]
fn a_stream_that_is_joined_at_any_byte_gives_every_later_message() {
    let (invite, stream) = (invite(), invite().repeat(3));
    for joined in "INVITE".len()..=invite.len() {
        assert_eq!(messages_in(&stream[joined..]), [&invite; 2], "from byte {joined}");
    }
}

/// Each of these took minutes while the stream was searched anew for every line or version.
#[test]
fn megabytes_of_versions_or_start_lines_are_passed_over_in_one_look() {
    let versions = [&b"x\n"[..], &b"SIP/2.0".repeat(300_000), b"\n", &invite()].concat();
    assert_eq!(messages_in(&versions), [&invite()]);
    let start = b"A b SIP/2.0\n";
    assert_eq!(frame(&start.repeat(200_000), usize::MAX), Framed::TooLong { head: 1025 * start.len(), body: None });
}

#[test]
fn a_message_past_the_limit_is_told_by_its_headers_before_its_body_comes() {
    let head = b"INVITE sip:b@h SIP/2.0\r\nl: 1000\r\n\r\n";
    assert_eq!(frame(head, head.len() + 1000), Framed::Incomplete);
    assert_eq!(frame(head, head.len() + 999), Framed::TooLong { head: head.len(), body: Some(1000) });
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn whatever_damaged_messages_say_begins_with_opened(
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 0..12),
    ) {
        let (mut tap, mut stream) = (Bystander::new(), invite().repeat(3));
        damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut stream) = byte);
        messages_in(&stream).into_iter().for_each(|message| tap.read(message));
        for (key, _) in &tap.said {
            let opens = matches!(tap.said.iter().find(|(other, _)| other == key), Some((_, Event::Opened { .. })));
            prop_assert!(opens);
        }
    }
}
