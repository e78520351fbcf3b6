//! Writing, with the lines in the order of RFC 8866, section 5.

use std::io::Write;
use std::net::IpAddr;

use super::{Media, Sdp};

/// Builds lines piece by piece, since a busy server writes thousands of descriptions a second.
pub(super) struct Lines(pub(super) Vec<u8>);

impl Lines {
    pub(super) fn text(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(text.as_ref());
        self
    }

    pub(super) fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.text(itoa::Buffer::new().format(number))
    }

    /// Such as `IN IP4 192.0.2.1`.
    pub(super) fn address(&mut self, address: IpAddr) -> &mut Self {
        if let IpAddr::V4(v4) = address {
            let [a, b, c, d] = v4.octets();
            return self.text("IN IP4 ").number(a).text(".").number(b).text(".").number(c).text(".").number(d);
        }
        // Writing to a Vec cannot fail.
        let _ = write!(self.0, "IN IP6 {address}");
        self
    }

    fn end(&mut self) {
        self.text("\r\n");
    }

    /// Adds those of `lines` whose type is, or is not, one of `types`.
    fn kept(&mut self, lines: &[Vec<u8>], types: &[u8], wanted: bool) {
        lines.iter().filter(|line| types.contains(&line[0]) == wanted).for_each(|line| self.text(line).end());
    }
}

impl Sdp {
    /// The description as it goes into a message.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Lines(Vec::with_capacity(512));
        out.kept(&self.session, b"vosiuep", true);
        self.address.iter().for_each(|address| out.text("c=").address(*address).end());
        out.kept(&self.session, b"vosiuep", false);
        self.media.iter().for_each(|media| media.write(self.address, &mut out));
        out.0
    }
}

impl Media {
    fn write(&self, session_address: Option<IpAddr>, out: &mut Lines) {
        out.text("m=").text(&self.kind).text(" ").number(self.port).text(" ").text(&self.protocol);
        for codec in &self.codecs {
            out.text(" ").number(codec.payload_type);
        }
        if self.codecs.is_empty() && !self.formats.is_empty() {
            out.text(" ").text(&self.formats);
        }
        out.end();
        out.kept(&self.lines, b"i", true);
        if let Some(address) = self.address.filter(|address| Some(*address) != session_address) {
            out.text("c=").address(address).end();
        }
        out.kept(&self.lines, b"ia", false);
        self.write_codecs(out);
        out.kept(&self.lines, b"a", true);
        self.crypto.iter().for_each(|crypto| out.text("a=crypto:").text(crypto.to_value()).end());
        self.ptime.iter().for_each(|ptime| out.text("a=ptime:").number(*ptime).end());
        self.direction.iter().for_each(|direction| out.text("a=").text(direction.name()).end());
        match self.rtcp {
            Some((port, Some(address))) => out.text("a=rtcp:").number(port).text(" ").address(address).end(),
            Some((port, None)) => out.text("a=rtcp:").number(port).end(),
            None => {}
        }
        if self.rtcp_mux {
            out.text("a=rtcp-mux").end();
        }
    }

    fn write_codecs(&self, out: &mut Lines) {
        for codec in &self.codecs {
            if !codec.name.is_empty() {
                out.text("a=rtpmap:")
                    .number(codec.payload_type)
                    .text(" ")
                    .text(&codec.name)
                    .text("/")
                    .number(codec.clock_rate);
                if codec.channels > 1 {
                    out.text("/").number(codec.channels);
                }
                out.end();
            }
            if let Some(parameters) = &codec.fmtp {
                out.text("a=fmtp:").number(codec.payload_type).text(" ").text(parameters).end();
            }
        }
    }
}
