//! Fuzz targets: a stream of SIP as a bystander follows it, and SIPREC metadata.

use tocsin_fuzz::{fill, join, parts, target};

use super::siprec::Metadata;
use super::{Framed, Headers, Message, SECOND, Tracker, frame};
use crate::fuzz::PLAIN;

const PLACE: &str = "<presence xmlns='urn:p' xmlns:g='urn:g'><g:Circle><g:pos>50.08 14.42</g:pos>\
    <g:radius>35</g:radius></g:Circle><Polygon srsName='4979'><posList>1 2 3 4 5 6</posList></Polygon>\
    <civicAddress><A3>Praha</A3><RD>Dlouh&#225;</RD></civicAddress></presence>";
const METADATA: &str = "<?xml version='1.0'?><recording xmlns='urn:ietf:params:xml:ns:recording:1'>\
    <datamode>complete</datamode><session><sipSessionID>ab;remote=cd</sipSessionID><callid>1</callid></session>\
    <participant participant_id='p'><nameID aor='sip:112@h'><name>Eva</name></nameID><send>s</send></participant>\
    <participant id='q'><nameID aor='\"J\" &lt;tel:+420&gt;'/><callingParty>true</callingParty></participant>\
    <stream stream_id='s'><label>1</label></stream><fromhdr>sip:112@h</fromhdr>\
    <participantsessionassoc participant_id='q'><disassociate-time>0</disassociate-time></participantsessionassoc>\
    <participantstreamassoc participant_id='q'><recv>s</recv></participantstreamassoc></recording>";

/// The further headers and the body of an emergency call.
pub(super) fn emergency() -> String {
    format!(
        "Geolocation: <cid:a@h>, <https://lis.example/1>\r\nP-Asserted-Identity: <tel:+420%36;x=y>\r\nPrivacy: id\r\n\
         Call-Info: <urn:c:1>;purpose=emergency-CallId\r\nX-Agent: <sip:eva@h>\r\nP-Charging-Vector: icid-value=\"7\"\r\n\
         c: multipart/mixed;\r\n boundary=\"b\"\r\n\r\n--b\r\nContent-Type: application/sdp\r\n\r\n{PLAIN}\r\n--b\r\n\
         Content-Type: application/pidf+xml\r\nContent-ID: <a@h>\r\n\r\n{PLACE}\r\n--b--\r\n"
    )
}

fn message(start: &str, cseq: &str, to_tag: &str, rest: &str) -> String {
    format!(
        "{start}\r\nv: SIP/2.0/TCP 192.0.2.1;branch=z9hG4bK1\r\nf: \"A \\\"B\\\"\" <sip:a@h>;tag=a\r\n\
         t: <urn:service:sos>{to_tag}\r\ni: 1\r\nCSeq: {cseq}\r\nl: $LENGTH\r\n{rest}"
    )
}

#[test]
fn an_overheard_stream_is_framed_and_followed() {
    target(|fuzzer| {
        let invite = message("INVITE urn:service:sos SIP/2.0", "1 INVITE", "", &emergency());
        let within = |method: &str, rest: &str| {
            message(&format!("{method} sip:b@h SIP/2.0"), &format!("2 {method}"), ";tag=b", rest)
        };
        let answered = [
            invite.clone(),
            message("SIP/2.0 200 OK", "1 INVITE", ";tag=b", &format!("\r\n{PLAIN}")),
            within("INFO", "c: application/dtmf-relay\r\n\r\nSignal=5\r\nDuration=160\r\n"),
            within("INVITE", &format!("\r\n{}", PLAIN.replace("sendrecv", "sendonly"))),
            within("REFER", "r: <sip:150@h?Replaces=1>\r\n\r\n"),
            within("BYE", "\r\n"),
        ];
        let cancel = message("CANCEL urn:service:sos SIP/2.0", "1 CANCEL", "", "\r\n");
        let refused = [invite, cancel, message("SIP/2.0 487 Terminated", "1 INVITE", ";tag=b", "\r\n")];
        fuzzer.run([join(answered), join(refused)], |input| {
            let (mut tracker, mut unread, mut read) = (Tracker::new(Headers::default(), 4), Vec::new(), 0);
            for (part, second) in parts(input).into_iter().zip(0..) {
                let body = memchr::memmem::find(part, b"\r\n\r\n").map_or(0, |end| part.len() - end - 4);
                for segment in fill(part, &[("LENGTH", &body.to_string())]).chunks(536.max(part.len() / 8)) {
                    unread.extend_from_slice(segment);
                    let mut rest = &unread[..];
                    while let Framed::Message(len) | Framed::Skip(len) | Framed::TooLong { head: len, .. } =
                        frame(rest, 32 << 10)
                    {
                        assert!(len > 0);
                        let handle = |it: Message<'_>| tracker.handle(&it, second * SECOND, &mut |_, _| {}).ok();
                        read += usize::from(Message::parse(&rest[..len]).and_then(handle).is_some());
                        rest = &rest[len..];
                    }
                    assert!(rest.len() <= 32 << 10);
                    unread = rest.to_vec();
                }
            }
            tracker.handle_timeout(3600 * SECOND, &mut |_, _| {});
            read == parts(input).len()
        });
    });
}

#[test]
fn siprec_metadata_names_the_speakers() {
    target(|fuzzer| {
        fuzzer.cases(200).run([join([METADATA, &METADATA.replace("complete", "partial")])], |input| {
            let mut metadata = Metadata::default();
            let is_refused = |part: &&[u8]| metadata.update(&String::from_utf8_lossy(part)).is_err();
            let refused = parts(input).into_iter().filter(is_refused).count();
            let named = [metadata.caller(), metadata.speaker(Some("1"), 0), metadata.speaker(None, 1)];
            assert!(named.into_iter().flatten().all(|index| index < metadata.participants.len()));
            refused == 0
        });
    });
}
