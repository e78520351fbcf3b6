//! Parsing. It forgives what phones get wrong and a relay need not care about: line ends, order, stray lines.

use std::borrow::Cow;
use std::net::IpAddr;

use super::{Codec, Crypto, Direction, Media, Sdp};

const MAX_BYTES: usize = 32 * 1024;
const MAX_SECTIONS: usize = 16;

/// Why a description cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message explains it")]
pub enum SdpError {
    #[error("the SDP is longer than {MAX_BYTES} bytes")]
    TooLong,
    #[error("the SDP does not start with v=0")]
    NotSdp,
    #[error("the SDP has no m= line")]
    NoMedia,
    #[error("the SDP has more than {MAX_SECTIONS} m= lines")]
    TooManySections,
    #[error("line {line} of the SDP: {what}")]
    Line { line: usize, what: &'static str },
    #[error("the SDP has no c= line for its {0} stream")]
    NoAddress(String),
}

impl Sdp {
    /// Reads a description.
    pub fn parse(bytes: &[u8]) -> Result<Self, SdpError> {
        if bytes.len() > MAX_BYTES {
            return Err(SdpError::TooLong);
        } else if !bytes.trim_ascii_start().starts_with(b"v=0") {
            return Err(SdpError::NotSdp);
        }
        let mut sdp = Self { session: Vec::new(), address: None, media: Vec::new() };
        let mut direction = None;
        for (index, line) in bytes.split(|byte| *byte == b'\n').enumerate() {
            // A stray CR or NUL is cut off with what follows it, so that it cannot start a line for the next reader.
            let line = line.trim_ascii_start().split(|byte| matches!(byte, b'\r' | 0)).next().unwrap_or_default();
            let [kind @ b'a'..=b'z', b'=', value @ ..] = line else { continue };
            let value = str::from_utf8(value).map_or_else(|_| String::from_utf8_lossy(value), Cow::Borrowed);
            let value = value.trim_ascii();
            let failed = |what| SdpError::Line { line: index + 1, what };
            let named_direction =
                Direction::ALL.into_iter().find(|direction| *kind == b'a' && direction.name() == value);
            match (kind, sdp.media.last_mut()) {
                (b'm', _) => {
                    sdp.media.push(Media { address: sdp.address, direction, ..section(value).map_err(failed)? })
                }
                (b'c', None) => sdp.address = Some(connection(value).map_err(failed)?),
                (b'c', Some(media)) => media.address = Some(connection(value).map_err(failed)?),
                (_, None) if named_direction.is_some() => direction = named_direction,
                (_, None) => sdp.session.push(line.to_vec()),
                (_, Some(media)) if named_direction.is_some() => media.direction = named_direction,
                (_, Some(media)) => {
                    if *kind != b'a' || media.take_attribute(value).is_none() {
                        media.lines.push(line.to_vec());
                    }
                }
            }
            if sdp.media.len() > MAX_SECTIONS {
                return Err(SdpError::TooManySections);
            }
        }
        match sdp.media.iter().find(|media| media.port != 0 && media.address.is_none()) {
            Some(media) => Err(SdpError::NoAddress(media.kind.chars().take(32).collect())),
            None if sdp.media.is_empty() => Err(SdpError::NoMedia),
            None => Ok(sdp),
        }
    }
}

impl Media {
    /// `None` for an attribute that is only carried along.
    fn take_attribute(&mut self, attribute: &str) -> Option<()> {
        let (name, value) = attribute.split_once(':').unwrap_or((attribute, ""));
        let value = value.trim_ascii();
        match name {
            "rtcp-mux" => self.rtcp_mux = true,
            "ptime" => self.ptime = Some(value.split('.').next()?.parse().ok()?),
            "crypto" => self.crypto.push(Crypto::parse(value)?),
            // A broken one is dropped: carried along, it would lead RTCP past the relay.
            "rtcp" => {
                let (port, address) = value.split_once(' ').unwrap_or((value, ""));
                self.rtcp = port.parse().ok().filter(|port| *port != 0).map(|port| (port, connection(address).ok()));
            }
            "rtpmap" => {
                let (codec, encoding) = self.codec_in(value)?;
                let mut parts = encoding.split('/');
                let (name, clock_rate) = (parts.next()?, parts.next()?.parse().ok().filter(|rate| *rate > 0)?);
                let channels = parts.next().map_or(Some(1), |count| count.parse().ok().filter(|count| *count > 0))?;
                (codec.name, codec.clock_rate, codec.channels) =
                    (name[..name.floor_char_boundary(64)].to_owned(), clock_rate, channels);
            }
            "fmtp" => {
                let (codec, parameters) = self.codec_in(value).filter(|(codec, _)| codec.fmtp.is_none())?;
                codec.fmtp = Some(parameters.to_owned());
            }
            _ => return None,
        }
        Some(())
    }

    /// The codec whose number `value` starts with, and the rest of `value`.
    fn codec_in<'a>(&mut self, value: &'a str) -> Option<(&mut Codec, &'a str)> {
        let (number, rest) = value.split_once([' ', '\t'])?;
        let number: u8 = number.parse().ok()?;
        Some((self.codecs.iter_mut().find(|codec| codec.payload_type == number)?, rest.trim()))
    }
}

fn section(value: &str) -> Result<Media, &'static str> {
    let mut words = value.split_ascii_whitespace();
    let (Some(kind), Some(port), Some(protocol)) = (words.next(), words.next(), words.next()) else {
        return Err("m= needs a media type, a port and a protocol");
    };
    let mut media = Media::new(kind, protocol);
    media.port = port.trim_end_matches("/1").parse().map_err(|_| "the port is not one number from 0 to 65535")?;
    if !media.is_rtp() {
        media.formats = words.collect::<Vec<_>>().join(" ");
        return Ok(media);
    }
    for word in words {
        match word.parse() {
            Ok(number) if media.codecs.iter().any(|codec| codec.payload_type == number) => {}
            Ok(number @ 0..=127) => media.codecs.push(Codec::numbered(number)),
            _ if media.port == 0 => media.formats = word.to_owned(),
            _ => return Err("a payload type is not a number from 0 to 127"),
        }
    }
    if media.codecs.is_empty() && media.port != 0 { Err("m= lists no payload type") } else { Ok(media) }
}

fn connection(value: &str) -> Result<IpAddr, &'static str> {
    let address = value.split_ascii_whitespace().nth(2).ok_or("c= needs IN, IP4 or IP6, and an address")?;
    let address: IpAddr = address
        .trim_matches(['[', ']'])
        .parse()
        .map_err(|_| "the address is not a unicast IP address; host names are not looked up")?;
    match address.to_canonical() {
        IpAddr::V4(v4) if v4.is_broadcast() => Err("the address is a broadcast address"),
        address if address.is_multicast() => Err("the address is a multicast address"),
        address => Ok(address),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PHONE: &[u8] = b"v=0\no=my phone 1 2 IN IP4 127.0.0.5\ns=\xc4\xe8\xf1\nc=IN IP4 127.0.0.5\nt=0 0\na=sendonly\n\n\
        m=audio 4000 RTP/AVP 8 101\nb=AS:64\na=rtpmap:101 telephone-event/8000\na=fmtp:101 0-15\na=x-own:\xff\na=ptime:30\n\
        m=image 4002 udptl t38\nc=IN IP6 ::1\na=inactive";

    #[test]
    fn legacy_bytes_and_bare_line_feeds_pass_through() {
        let mut sdp = Sdp::parse(PHONE).unwrap();
        sdp.replace_origin([127, 0, 0, 1].into());
        let expected = b"v=0\r\no=my phone 1 2 IN IP4 127.0.0.1\r\ns=\xc4\xe8\xf1\r\nc=IN IP4 127.0.0.5\r\nt=0 0\r\n\
            m=audio 4000 RTP/AVP 8 101\r\nb=AS:64\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:101 telephone-event/8000\r\n\
            a=fmtp:101 0-15\r\na=x-own:\xff\r\na=ptime:30\r\na=sendonly\r\n\
            m=image 4002 udptl t38\r\nc=IN IP6 ::1\r\na=inactive\r\n";
        assert_eq!(sdp.to_bytes().escape_ascii().to_string(), expected.escape_ascii().to_string());
    }

    #[test]
    fn an_error_names_the_line_and_the_cause() {
        let error = |text: &str| Sdp::parse(text.as_bytes()).unwrap_err().to_string();
        assert_eq!(error("hello"), "the SDP does not start with v=0");
        assert_eq!(error("v=0\nc=IN IP4 127.0.0.1"), "the SDP has no m= line");
        assert_eq!(error("v=0\nm=audio 4000 RTP/AVP 0"), "the SDP has no c= line for its audio stream");
        assert_eq!(
            error("v=0\nm=audio 70000 RTP/AVP 0"),
            "line 2 of the SDP: the port is not one number from 0 to 65535"
        );
        assert_eq!(error("v=0\nc=IN IP4 224.0.0.1"), "line 2 of the SDP: the address is a multicast address");
        assert_eq!(error(&format!("v=0\n{}", "m=a 0 b\n".repeat(17))), "the SDP has more than 16 m= lines");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn whatever_is_read_of_a_damaged_description_is_written_readably(
            damage in prop::collection::vec((0..PHONE.len(), any::<u8>()), 1..6),
        ) {
            let mut bytes = PHONE.to_vec();
            damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            if let Ok(sdp) = Sdp::parse(&bytes) {
                let again = Sdp::parse(&sdp.to_bytes()).unwrap();
                let places = |sdp: &Sdp| sdp.media.iter().map(|media| (media.port, media.address)).collect::<Vec<_>>();
                prop_assert_eq!(places(&again), places(&sdp));
            }
        }
    }
}
