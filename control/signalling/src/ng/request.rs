//! What a message asks for.
//!
//! Each option is one of three kinds: understood; harmless to ignore; or a change to the media that Tocsin cannot make,
//! which is an error. An unknown flag counts as the last kind. An unknown key only gets a warning, since proxies add
//! keys by themselves when they are upgraded.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use super::Value;
use super::fields::{Field, flatten, normalise};
use crate::negotiation::{CodecRule, Rules};

/// The longest Call-ID, tag or label.
const MAX_NAME: usize = 512;
const MAX_METADATA: usize = 8192;

/// Options that change nothing about the media here, or ask for what Tocsin does anyway.
const HARMLESS: &str = "trust-address symmetric strict-source unidirectional port-latching no-port-latching reset \
    debug debugging provisional new-branch fragment force-answer directional auto-bridge \
    original-sendrecv full-rtcp-attribute pad-crypto inject-dtmf allow-asymmetric-codecs reject-ice \
    trickle-ice no-jitter-buffer pause xmlrpc-callback skip-recording-db recording-file recording-dir recording-path \
    recording-pattern recording-meta-file output-destination dtls-fingerprint dtls-reverse early-media block-egress \
    generate-mid reuse-codecs no-codec-renegotiation no-passthrough allow-transcoding sdp-version";

/// Keys that would change the media in ways that Tocsin has not.
const UNSUPPORTED: &str = "audio-player delay-buffer drop-traffic dtmf-delay dtmf-security generate-rtcp ice-lite \
    media-echo moh osrtp t.38 t38 trigger end-trigger sdp-attr sdp-media-remove codec template db-id frequenc \
    to-call-id vsc";

/// The commands that Tocsin knows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "they are named as in the protocol")]
pub enum Command {
    #[default]
    Ping,
    Offer,
    Answer,
    Delete,
    Query,
    List,
    StartRecording,
    StopRecording,
    BlockDtmf(bool),
    BlockMedia(bool),
    SilenceMedia(bool),
    PlayMedia,
    StopMedia,
    PlayDtmf,
    SubscribeRequest,
    SubscribeAnswer,
    Unsubscribe,
}

impl Command {
    fn parse(name: &str) -> Result<Self, String> {
        Ok(match normalise(name).as_str() {
            "ping" => Self::Ping,
            "offer" => Self::Offer,
            "answer" => Self::Answer,
            "delete" => Self::Delete,
            "query" => Self::Query,
            "list" => Self::List,
            "start-recording" => Self::StartRecording,
            "stop-recording" | "pause-recording" => Self::StopRecording,
            name @ ("block-dtmf" | "unblock-dtmf") => Self::BlockDtmf(!name.starts_with("un")),
            name @ ("block-media" | "unblock-media") => Self::BlockMedia(!name.starts_with("un")),
            name @ ("silence-media" | "unsilence-media") => Self::SilenceMedia(!name.starts_with("un")),
            "play-media" => Self::PlayMedia,
            "stop-media" => Self::StopMedia,
            "play-dtmf" => Self::PlayDtmf,
            "subscribe-request" => Self::SubscribeRequest,
            "subscribe-answer" => Self::SubscribeAnswer,
            "unsubscribe" => Self::Unsubscribe,
            _ => return Err(format!("Unrecognized command: {}", shown(name))),
        })
    }
}

/// A request's choice of address learning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Learn {
    /// `endpoint-learning=off`.
    Never,
    /// `asymmetric`.
    Asymmetric,
}

/// A request, with every option under one name. The fields are named after the protocol's keys and flags.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[allow(missing_docs, reason = "they are named as in the protocol")]
pub struct Request {
    pub command: Command,
    pub call_id: Option<String>,
    pub from_tag: Option<String>,
    pub from_tags: Vec<String>,
    pub to_tag: Option<String>,
    pub via_branch: Option<String>,
    pub label: Option<String>,
    pub set_label: Option<String>,
    pub address: Option<IpAddr>,
    pub all: bool,
    pub sdp: Option<Vec<u8>>,
    /// How the SDP's media sections are to be changed.
    pub rules: Rules,
    pub sip_code: Option<u16>,
    /// `SIP message type`: whether the proxy says that a request brought this about, and not a response.
    pub is_for_sip_request: bool,
    pub loop_protect: bool,
    pub replace_origin: bool,
    pub replace_zero_address: bool,
    pub received_from: Option<IpAddr>,
    pub sip_source_address: bool,
    pub media_address: Option<IpAddr>,
    pub learn: Option<Learn>,
    /// The interfaces that the message comes from and goes to.
    pub direction: [Option<String>; 2],
    /// `address family`: whether it is IP6.
    pub wants_ipv6: Option<bool>,
    pub tos: Option<u8>,
    pub record: Option<bool>,
    pub metadata: Option<String>,
    pub detect_dtmf: bool,
    pub block_dtmf: bool,
    /// Tocsin's own flag for `block DTMF`: keep the keys out of the recording too.
    pub hide_from_recording: bool,
    pub dtmf_log_dest: Option<SocketAddr>,
    pub supports_load_limit: bool,
    pub fatal: bool,
    pub delete_delay: Option<u32>,
    pub limit: Option<u32>,
    pub file: Option<String>,
    pub blob: Option<Vec<u8>>,
    pub repeat_times: Option<u32>,
    pub code: Option<String>,
    pub duration: Option<u32>,
    pub pause: Option<u32>,
    pub volume: Option<i32>,
    /// What was ignored, to be told in the reply.
    pub warnings: Vec<String>,
}

impl Request {
    /// Reads a decoded message. The error is the reply's `error-reason`.
    pub fn parse(message: Value) -> Result<Self, String> {
        let fields = flatten(message)?;
        let command = fields.iter().find(|field| field.name == "command").ok_or("the message has no key 'command'")?;
        let mut request = Self { command: Command::parse(&text(command))?, ..Self::default() };
        for field in fields {
            match request.take(field) {
                Ok(()) => {}
                // Scripts pass the offer's flags to these too, and a hang-up must never fail over a flag.
                Err(why) if matches!(request.command, Command::Delete | Command::Query) => request.warnings.push(why),
                Err(why) => return Err(why),
            }
        }
        Ok(request)
    }

    fn take(&mut self, field: Field) -> Result<(), String> {
        match field.name.as_str() {
            "sdp" => self.sdp = Some(field.value),
            "blob" => self.blob = Some(field.value),
            _ => {
                let word = normalise(str::from_utf8(&field.value[..field.value.len().min(32)]).unwrap_or("?"));
                if !(self.take_name(&field, &word)?
                    || self.take_media(&field, &word)?
                    || self.take_action(&field, &word)?)
                {
                    return self.ignore(&field);
                }
            }
        }
        Ok(())
    }

    /// Which call and party are meant, and where they are.
    fn take_name(&mut self, field: &Field, word: &str) -> Result<bool, String> {
        match (field.name.as_str(), word) {
            ("command", _) | ("from-tag" | "to-tag" | "call-id" | "via-branch" | "label", "") | ("all", "none") => {}
            // These tell the proxy's module which branch to send; they are not one.
            ("via-branch", "1" | "2" | "auto" | "next" | "extra" | "auto-next" | "auto-extra") if field.is_flag => {}
            ("call-id", _) => self.call_id = Some(name(field)?),
            ("from-tag", _) => self.from_tag = Some(name(field)?),
            ("from-tags", _) => self.from_tags.push(name(field)?),
            ("to-tag", _) => self.to_tag = Some(name(field)?),
            ("via-branch", _) => self.via_branch = Some(name(field)?),
            ("label" | "from-label", _) => self.label = Some(name(field)?),
            ("set-label" | "to-label", _) => self.set_label = Some(name(field)?),
            ("address", _) => self.address = Some(parsed(field, "an IP address")?),
            ("all", "" | "all") => self.all = true,
            ("received-from", _) => {
                self.received_from = text(field).trim_matches(['[', ']']).parse().ok().or(self.received_from)
            }
            ("sip-source-address", _) => self.sip_source_address = true,
            ("media-address", _) => self.media_address = Some(parsed(field, "an IP address")?),
            ("asymmetric", _) => self.learn = Some(Learn::Asymmetric),
            ("endpoint-learning", "off") => self.learn = Some(Learn::Never),
            ("endpoint-learning", "immediate" | "delayed" | "heuristic") => {}
            ("direction", _) => self.direction[usize::from(self.direction[0].is_some())] = Some(name(field)?),
            ("internal" | "external", "") => {
                self.direction[usize::from(self.direction[0].is_some())] = Some(field.name.clone())
            }
            ("from-interface", _) => self.direction[0] = Some(name(field)?),
            ("to-interface" | "interface", _) => self.direction[1] = Some(name(field)?),
            ("address-family", "ip4" | "ip6") => self.wants_ipv6 = Some(word == "ip6"),
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// What is to become of the SDP and the media.
    fn take_media(&mut self, field: &Field, word: &str) -> Result<bool, String> {
        let rules = &mut self.rules;
        let mut codec = |rule| name(field).map(|spec| rules.codecs.push((rule, spec)));
        match (field.name.as_str(), word) {
            ("codec-strip", _) => codec(CodecRule::Strip)?,
            ("codec-mask" | "codec-consume", _) => codec(CodecRule::Mask)?,
            ("codec-except", _) => codec(CodecRule::Except)?,
            ("codec-offer", _) => codec(CodecRule::Offer)?,
            ("codec-transcode" | "transcode", _) => codec(CodecRule::Transcode)?,
            ("codec-accept", _) => codec(CodecRule::Accept)?,
            ("always-transcode", _) => rules.codecs.push((CodecRule::Accept, "all".into())),
            ("single-codec", _) => rules.single_codec = true,
            ("ptime" | "repacketize", _) => rules.ptime = Some(ptime(field)?),
            ("ptime-reverse", _) => rules.ptime_reverse = Some(ptime(field)?),
            ("transport-protocol", "accept") => {}
            ("transport-protocol", _) => rules.protocol = Some(name(field)?.to_ascii_uppercase()),
            ("rtp", "") => rules.secure = Some(false),
            ("srtp", "") => rules.secure = Some(true),
            ("avp" | "avpf", "") => rules.feedback = Some(field.name == "avpf"),
            ("rtcp-mux", "offer" | "require") => rules.offer_mux = Some(true),
            ("rtcp-mux", "accept") => rules.accept_mux = Some(true),
            ("rtcp-mux", "demux") => (rules.offer_mux, rules.accept_mux) = (Some(false), Some(true)),
            ("rtcp-mux", "reject") => {
                (rules.offer_mux, rules.accept_mux) = (rules.offer_mux.or(Some(false)), Some(false))
            }
            ("no-rtcp-attribute", _) => rules.omit_rtcp_attribute = true,
            ("sdes", "off" | "no" | "disable") => rules.no_sdes = true,
            (
                "sdes",
                "pad" | "lifetime" | "static" | "prefer" | "encrypted-srtp" | "encrypted-srtcp" | "authenticated-srtp",
            )
            | ("ice", "remove" | "default")
            | ("ice-lite" | "generate-rtcp" | "audio-player", "off" | "no" | "default")
            | ("dtls", "off" | "no" | "disable" | "passive" | "active")
            | ("delay-buffer" | "dtmf-delay", "0")
            | ("drop-traffic", "stop")
            | ("dtmf-security", "drop" | "silence") => {}
            ("replace", "origin" | "origin-full") => self.replace_origin = true,
            ("replace", "zero-address") => self.replace_zero_address = true,
            ("replace", "session-connection") => {}
            ("replace", _) => self.warnings.push(format!("replace-{} was ignored", shown(word))),
            ("tos", _) => self.tos = u8::try_from(parsed::<i64>(field, "a number")?).ok(),
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Recording, keys, playing, and how to reply.
    fn take_action(&mut self, field: &Field, word: &str) -> Result<bool, String> {
        match (field.name.as_str(), word) {
            ("record-call", "" | "yes" | "on" | "true" | "1") => self.record = Some(true),
            ("record-call", "no" | "off" | "false" | "0") => self.record = Some(false),
            ("metadata", _) if field.value.len() > MAX_METADATA => {
                self.warnings.push(format!("the metadata was cut to {MAX_METADATA} bytes"));
                self.metadata = Some(String::from_utf8_lossy(&field.value[..MAX_METADATA]).into_owned());
            }
            ("metadata", _) => self.metadata = Some(text(field)),
            ("detect-dtmf", _) => self.detect_dtmf = true,
            ("block-dtmf", _) => self.block_dtmf = true,
            ("hide-from-recording", _) => self.hide_from_recording = true,
            ("dtmf-log-dest" | "dtmf-log-destination", _) => {
                self.dtmf_log_dest = Some(parsed(field, "an address and port")?)
            }
            ("supports", _) => self.supports_load_limit |= word == "load-limit",
            ("sip-code", _) => self.sip_code = word.parse().ok().filter(|code| *code >= 100),
            ("sip-message-type", _) => self.is_for_sip_request = word == "sip-request",
            ("loop-protect", _) => self.loop_protect = true,
            ("fatal", _) => self.fatal = true,
            ("delete-delay", _) => self.delete_delay = Some(parsed(field, "a number of seconds")?),
            ("limit", _) => self.limit = Some(parsed(field, "a number")?),
            ("file", _) => self.file = Some(name(field)?),
            ("repeat-times", _) => self.repeat_times = Some(parsed(field, "a number")?),
            ("code" | "digit", _) => self.code = Some(name(field)?),
            ("duration", _) => self.duration = Some(parsed(field, "a number of milliseconds")?),
            ("pause", _) if self.command == Command::PlayDtmf => {
                self.pause = Some(parsed(field, "a number of milliseconds")?)
            }
            ("volume", _) => self.volume = Some(parsed(field, "a number of decibels")?),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn ignore(&mut self, field: &Field) -> Result<(), String> {
        /// Keys that are understood with other values, or with other commands.
        const PARTLY: &str =
            "ice dtls sdes rtcp-mux record-call address-family endpoint-learning all start-pos repeat-duration";
        let name = field.name.as_str();
        if HARMLESS.split_whitespace().any(|harmless| harmless == name) {
            return Ok(());
        }
        let option = match text(field) {
            value if value.is_empty() => shown(name),
            value => format!("{}={}", shown(name), shown(&value)),
        };
        let changes_media = UNSUPPORTED.split_whitespace().any(|prefix| name.starts_with(prefix))
            || PARTLY.split_whitespace().any(|partly| partly == name);
        if field.is_flag || changes_media {
            return Err(format!("Tocsin does not support the option {option}"));
        }
        self.warnings.push(format!("the unknown key {option} was ignored"));
        Ok(())
    }
}

fn text(field: &Field) -> String {
    String::from_utf8_lossy(&field.value).into_owned()
}

/// Bytes that are not UTF-8 are read as Latin-1, so that two names that differ stay different.
fn name(field: &Field) -> Result<String, String> {
    if field.value.len() > MAX_NAME {
        return Err(format!("{} is longer than {MAX_NAME} bytes", field.name));
    }
    Ok(str::from_utf8(&field.value)
        .map_or_else(|_| field.value.iter().copied().map(char::from).collect(), str::to_owned))
}

fn parsed<T: FromStr>(field: &Field, what: &str) -> Result<T, String> {
    text(field).trim().parse().map_err(|_| format!("{} must be {what}, not {}", field.name, shown(&text(field))))
}

fn ptime(field: &Field) -> Result<u32, String> {
    let ptime = parsed(field, "a number of milliseconds")?;
    if [10, 20, 30, 40, 60].contains(&ptime) {
        Ok(ptime)
    } else {
        Err(format!("{} must be 10, 20, 30, 40 or 60", field.name))
    }
}

/// A peer's text, short and free of control characters, for a reply or a log.
fn shown(text: &str) -> String {
    text.chars().take(64).flat_map(char::escape_debug).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn parse(json: serde_json::Value) -> Result<Request, String> {
        Request::parse(Value::from_json(json))
    }

    #[test]
    fn kamailios_usual_offer_is_understood_without_a_warning() {
        let request = parse(json!({
            "supports": ["load limit"], "sdp": "v=0", "command": "offer", "call-id": "c", "from-tag": "a",
            "received-from": ["IP4", "127.0.0.9"], "replace": ["origin", "session-connection"], "ICE": "remove",
            "flags": ["SIP-source-address", "trust address", "symmetric", "strict-source", "record-call"],
            "direction": ["in", "out"], "label": "112", "metadata": "from:1", "TOS": "184", "sip_code": 0,
        }))
        .unwrap();
        assert_eq!(request.warnings, [""; 0]);
        assert!(request.supports_load_limit && request.replace_origin && request.sip_source_address);
        assert_eq!(request.received_from, Some([127, 0, 0, 9].into()));
        assert_eq!((request.record, request.tos), (Some(true), Some(184)));
        assert_eq!(request.direction, [Some("in".into()), Some("out".into())]);
    }

    #[test]
    fn what_would_change_the_media_is_an_error_except_in_a_delete() {
        for (key, value, option) in [
            ("ICE", json!("force"), "ice=force"),
            ("T.38", json!(["decode"]), "t.38=decode"),
            ("media echo", json!("both"), "media-echo=both"),
            ("flags", json!(["media-handover"]), "media-handover"),
            ("rtpp-flags", json!("WebRTC"), "webrtc"),
            ("sdp-attr", json!({"audio": {"add": ["x"]}}), "sdp-attr-audio-add=x"),
        ] {
            let reason = format!("Tocsin does not support the option {option}");
            assert_eq!(parse(json!({"command": "offer", key: value})).unwrap_err(), reason);
            assert_eq!(parse(json!({"command": "delete", key: value})).unwrap().warnings, [reason]);
        }
    }

    #[test]
    fn an_unknown_key_gets_a_warning_and_an_unknown_command_an_error() {
        let warnings = parse(json!({"command": "offer", "colour": "red\n"})).unwrap().warnings;
        assert_eq!(warnings, ["the unknown key colour=red\\n was ignored"]);
        assert_eq!(parse(json!({"command": "publish"})).unwrap_err(), "Unrecognized command: publish");
    }
}
