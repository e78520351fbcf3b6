//! Fuzz targets: ng messages, and SDP through every kind of negotiation.

use std::net::SocketAddr;

use tocsin_fuzz::{join, parts, target};

use crate::negotiation::{End, Rules, Wishes, clean_session};
use crate::ng::{Envelope, Request, Value};
use crate::sdp::{Codec, KEY_LEN, Media, Sdp, SdpError};

pub(crate) const PLAIN: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n\
    m=audio 4000 RTP/AVP 8 0 101\r\na=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-15\r\na=ptime:20\r\na=sendrecv\r\n";
const RICH: &str = "v=0\no=a b 1 1 IN IP6 2001:db8::1\ns=Praha\nt=0 0\na=group:BUNDLE 0\na=sendonly\n\
    m=audio 4002 RTP/SAVP 111 9 96 18 13\nc=IN IP6 2001:db8::1\nb=AS:64\na=rtpmap:111 opus/48000/2\n\
    a=rtpmap:96 L16/16000\na=rtcp:4005 IN IP6 2001:db8::2\na=rtcp-mux\na=label:1\na=mid:0\na=ice-ufrag:x\n\
    a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwd|2^20 WSH=64\n\
    m=image 4010 udptl t38\nc=IN IP4 0.0.0.0\nm=video 0 UDP/TLS/RTP/SAVPF 97\na=fingerprint:sha-256 00\n";
const PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 10_000);

/// Whatever Tocsin writes, it can read, and finds the same streams in.
fn assert_readable(sdp: &Sdp) {
    let streams = |sdp: &Sdp| -> Vec<_> {
        let numbers = |media: &Media| media.codecs.iter().map(|codec| codec.payload_type).collect::<Vec<_>>();
        sdp.media.iter().map(|media| (media.port, media.address.filter(|_| media.port != 0), numbers(media))).collect()
    };
    match Sdp::parse(&sdp.to_bytes()) {
        Err(SdpError::TooLong) => {}
        read => assert_eq!(read.as_ref().map(streams), Ok(streams(sdp))),
    }
}

/// Takes the descriptions as offers and answers in turn.
fn negotiate(descriptions: &[Sdp], rules: &Rules) {
    let mut fresh = || [7; KEY_LEN];
    let [mut caller, mut called, mut own, mut copier] = <[End; 4]>::default();
    let mut wishes = Wishes::default();
    wishes.more.push(Codec::numbered(9));
    for (index, sdp) in descriptions.iter().enumerate() {
        let mut cleaned = sdp.clone();
        clean_session(&mut cleaned);
        cleaned.replace_origin(PORT.ip());
        assert_readable(&cleaned);
        for media in sdp.media.iter().filter(|media| media.is_relayed()) {
            let relayed = match index % 2 {
                0 => caller.offer(&mut called, media, PORT, rules, &mut fresh),
                _ => called.answer(&mut caller, media, PORT, rules, &mut fresh),
            };
            let mut written = vec![relayed, caller.offer_copy(&mut copier, "audio", PORT, rules, &mut fresh)];
            drop((copier.answer_copy(media, PORT, &mut fresh), called.transcodes_from(&caller)));
            if media.is_rtp() {
                written.push(End::default().listen(media, PORT, &mut fresh));
                written.push(own.accept(media, PORT, &wishes, &mut fresh));
                drop(own.propose(PORT, &wishes, &mut fresh).and_then(|offer| own.settle(&offer, media, &mut fresh)));
            }
            for section in written.into_iter().flatten().chain([media.refused()]) {
                assert_readable(&Sdp::new(1, PORT.ip(), vec![section]));
            }
        }
    }
    // It outlives a restart as it was.
    let stored = serde_json::to_string(&called).unwrap();
    assert_eq!(serde_json::to_string(&serde_json::from_str::<End>(&stored).unwrap()).unwrap(), stored);
}

#[test]
fn sdp_is_negotiated() {
    target(|fuzzer| {
        fuzzer.cases(200).run([join([PLAIN; 2]), join([RICH; 2]), join([PLAIN, RICH, RICH, PLAIN])], |input| {
            let read: Vec<_> = parts(input).into_iter().map(Sdp::parse).collect();
            negotiate(&read.iter().flatten().cloned().collect::<Vec<_>>(), &Rules::default());
            read.iter().all(Result::is_ok)
        });
    });
}

/// Whether the request is taken.
fn carry_out(datagram: &[u8]) -> bool {
    let Ok((envelope, body)) = Envelope::open(datagram) else { return false };
    let Ok(value) = envelope.decode(body) else { return false };
    let sealed = envelope.seal(&value);
    assert_eq!(envelope.seal(&envelope.decode(Envelope::open(&sealed).unwrap().1).unwrap()), sealed);
    let Ok(request) = Request::parse(value) else { return false };
    if let Some(Ok(sdp)) = request.sdp.as_deref().map(Sdp::parse) {
        negotiate(&[sdp.clone(), sdp], &request.rules);
    }
    true
}

#[test]
fn ng_requests_are_read_and_negotiated() {
    target(|fuzzer| {
        let flags = "replace-origin codec=[strip=[PCMU] transcode=[opus/48000 L16/16000/2]] ptime=30 RTP/SAVP TOS=184";
        let messages = [
            serde_json::json!({"command": "offer", "call-id": "1", "from-tag": "a", "sdp": PLAIN, "rtpp-flags": flags}),
            serde_json::json!({"command": "answer", "to-tag": "b", "sdp": RICH, "received-from": ["IP6", "::1"],
                "flags": ["codec-mask-all", "codec-transcode-G722", "rtcp-mux-demux", "record-call=yes"],
                "codec": {"offer": ["9"]}, "direction": ["in", "out"], "metadata": "x", "other": null}),
            serde_json::json!({"command": "play DTMF", "code": "5", "duration": 100, "volume": -8, "pause": "20"}),
        ];
        let seeds = messages.iter().flat_map(|message| {
            let json = format!("1 {message}").into_bytes();
            let value: Value = Envelope::open(&json).map(|(envelope, body)| envelope.decode(body)).unwrap().unwrap();
            [Envelope::new("2").seal(&value), json]
        });
        fuzzer.run(seeds, carry_out);
    });
}
