use super::*;

const KEY: &str = "inline:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwd";

fn section(text: &str) -> Media {
    Sdp::parse(format!("v=0\nc=IN IP4 127.0.0.5\n{}", text.replace('|', "\n")).as_bytes()).unwrap().media.remove(0)
}

fn names(codecs: &[Codec]) -> String {
    codecs.iter().map(|codec| format!("{}:{}", codec.payload_type, codec.name)).collect::<Vec<_>>().join(" ")
}

fn codec_rules(codecs: &[(CodecRule, &str)]) -> Rules {
    Rules { codecs: codecs.iter().map(|(rule, spec)| (*rule, spec.to_string())).collect(), ..Rules::default() }
}

#[derive(Default)]
struct Call {
    a: End,
    b: End,
    keys_made: u8,
}

impl Call {
    fn offer(&mut self, text: &str, rules: &Rules) -> Result<Media, NegotiationError> {
        let mut fresh = || {
            self.keys_made += 1;
            [self.keys_made; _]
        };
        self.a.offer(&mut self.b, &section(text), ([127, 0, 0, 1], 10000).into(), rules, &mut fresh)
    }

    fn answer(&mut self, text: &str) -> Media {
        let port = ([127, 0, 0, 1], 10002).into();
        self.b.answer(&mut self.a, &section(text), port, &Rules::default(), &mut || [99; _]).unwrap()
    }

    fn swap(&mut self) {
        std::mem::swap(&mut self.a, &mut self.b);
    }

    fn transcodes(&self) -> [bool; 2] {
        [!self.a.transcodes_from(&self.b).is_empty(), !self.b.transcodes_from(&self.a).is_empty()]
    }
}

#[test]
fn a_codec_that_is_answered_under_two_numbers_is_sent_and_copied_under_one() {
    let mut call = Call::default();
    call.offer("m=audio 4000 RTP/AVP 8", &Rules::default()).unwrap();
    call.answer("m=audio 5000 RTP/AVP 8 96|a=rtpmap:96 PCMA/8000");
    assert_eq!(names(&call.a.terms().sends), "8:PCMA");
}

#[test]
fn codecs_pass_untouched_and_ice_does_not() {
    let mut call = Call::default();
    let offer =
        "m=audio 4000 RTP/AVP 18 8 101|a=rtpmap:101 telephone-event/8000|a=candidate:1 1 UDP 1 127.0.0.5 4000 typ host";
    let onward = call.offer(offer, &Rules::default()).unwrap();
    assert_eq!(names(&onward.codecs), "18:G729 8:PCMA 101:telephone-event");
    assert!(
        !Sdp::new(1, [127, 0, 0, 1].into(), vec![onward]).to_bytes().escape_ascii().to_string().contains("candidate")
    );
    assert_eq!(names(&call.answer("m=audio 5000 RTP/AVP 18").codecs), "18:G729");
    assert_eq!(call.transcodes(), [false, false]);
    assert_eq!(call.b.terms().rtcp, Some(([127, 0, 0, 5], 5001).into()));
}

#[test]
fn an_added_codec_is_transcoded_only_if_it_is_chosen_and_survives_a_reinvite_from_either_side() {
    let mut call = Call::default();
    let rules = codec_rules(&[(CodecRule::Transcode, "opus")]);
    let onward = call.offer("m=audio 4000 RTP/AVP 18 8 96|a=rtpmap:96 telephone-event/8000", &rules).unwrap();
    assert_eq!(names(&onward.codecs), "8:PCMA 97:opus 96:telephone-event 98:telephone-event");
    call.answer("m=audio 5000 RTP/AVP 8 96|a=rtpmap:96 telephone-event/8000");
    assert_eq!(call.transcodes(), [false, false]);

    let opus = "m=audio 5000 RTP/AVP 97|a=rtpmap:97 opus/48000/2";
    assert_eq!(names(&call.answer(opus).codecs), "8:PCMA 96:telephone-event");
    assert_eq!(call.transcodes(), [true, true]);
    call.swap();
    assert_eq!(names(&call.offer(opus, &Rules::default()).unwrap().codecs), "97:opus 8:PCMA");
    assert_eq!(names(&call.answer("m=audio 4000 RTP/AVP 8").codecs), "97:opus");
    assert_eq!(call.transcodes(), [true, true]);
}

#[test]
fn strip_mask_and_offer_shape_the_list() {
    use CodecRule::*;
    for (rules, expected) in [
        (&[(Strip, "PCMU")][..], "9:G722 8:PCMA"),
        (&[(Strip, "all"), (Offer, "PCMA"), (Except, "pcmu")], "8:PCMA 0:PCMU"),
        (&[(Strip, "all")], "9:G722 0:PCMU 8:PCMA"),
        (&[(Mask, "all"), (Transcode, "L16/8000")], "96:L16"),
    ] {
        assert_eq!(
            names(&Call::default().offer("m=audio 4000 RTP/AVP 9 0 8", &codec_rules(rules)).unwrap().codecs),
            expected
        );
    }
}

#[test]
fn a_conversion_that_tocsin_lacks_is_refused() {
    let refusal = |offer, rules: &Rules| Call::default().offer(offer, rules).unwrap_err();
    let (g729, pcma) = (codec_rules(&[(CodecRule::Transcode, "G729")]), codec_rules(&[(CodecRule::Transcode, "PCMA")]));
    assert_eq!(refusal("m=audio 4000 RTP/AVP 8", &g729), NegotiationError::CannotTranscode("G729".into()));
    assert_eq!(refusal("m=audio 4000 RTP/AVP 18", &pcma), NegotiationError::CannotTranscode("G729".into()));
    let to = |protocol: &str| Rules { protocol: Some(protocol.into()), ..Rules::default() };
    assert_eq!(refusal("m=audio 4000 UDP/TLS/RTP/SAVPF 8", &to("RTP/AVP")), NegotiationError::NoUsableKey);
    assert!(matches!(refusal("m=audio 4000 RTP/AVP 8", &to("UDP/TLS/RTP/SAVPF")), NegotiationError::Protocol(_)));
}

#[test]
fn each_side_of_an_encrypted_call_gets_its_own_key_and_keeps_it() {
    let mut call = Call::default();
    let offer =
        format!("m=audio 4000 RTP/SAVP 8|a=crypto:1 AEAD_AES_256_GCM {KEY}|a=crypto:7 AES_CM_128_HMAC_SHA1_32 {KEY}");
    let onward = call.offer(&offer, &Rules::default()).unwrap();
    assert_eq!(onward.crypto.iter().map(|crypto| crypto.key().unwrap()[0]).collect::<Vec<_>>(), [1, 2]);
    let reply = call.answer(&format!("m=audio 5000 RTP/SAVP 8|a=crypto:1 AES_CM_128_HMAC_SHA1_80 {KEY}"));
    assert_eq!(
        (reply.crypto[0].tag, reply.crypto[0].suite(), reply.crypto[0].key()),
        (7, "AES_CM_128_HMAC_SHA1_32", Some([4; _]))
    );
    assert_eq!(call.offer(&offer, &Rules::default()).unwrap().crypto, onward.crypto);
}

#[test]
fn keys_that_tocsin_cannot_use_pass_through_and_seal_the_call() {
    let mut call = Call::default();
    let offer = format!("m=audio 4000 RTP/SAVP 8|a=crypto:1 AEAD_AES_256_GCM {KEY}");
    assert_eq!(call.offer(&offer, &Rules::default()).unwrap().crypto, section(&offer).crypto);
    assert_eq!(call.answer(&offer).crypto, section(&offer).crypto);
    assert_eq!([&call.a.terms().security, &call.b.terms().security], [&Security::Sealed; 2]);
}

#[test]
fn rtcp_mux_follows_the_parties_unless_told_otherwise() {
    let muxed = "m=audio 4000 RTP/AVP 8|a=rtcp-mux";
    let mut call = Call::default();
    assert!(call.offer(muxed, &Rules::default()).unwrap().rtcp_mux);
    assert!(!call.answer("m=audio 5000 RTP/AVP 8").rtcp_mux && call.a.terms().rtcp.is_some());
    assert!(call.answer(muxed).rtcp_mux && call.a.terms().rtcp.is_none());

    let demux = Rules { offer_mux: Some(false), accept_mux: Some(true), ..Rules::default() };
    assert!(!call.offer(muxed, &demux).unwrap().rtcp_mux);
    assert!(call.answer("m=audio 5000 RTP/AVP 8").rtcp_mux);
    assert_eq!([call.a.terms().rtcp.is_none(), call.b.terms().rtcp.is_none()], [true, false]);
}

#[test]
fn hold_with_the_address_zero_keeps_the_old_address() {
    let mut call = Call::default();
    call.offer("m=audio 4000 RTP/AVP 8", &Rules::default()).unwrap();
    call.offer("m=audio 4000 RTP/AVP 8|c=IN IP4 0.0.0.0", &Rules::default()).unwrap();
    assert_eq!((call.a.terms().rtp, call.a.terms().is_unreachable), (Some(([127, 0, 0, 5], 4000).into()), true));
}
