//! Writing, with the lines in the order of RFC 8866, section 5.

use std::net::IpAddr;

use super::{Media, Sdp};

pub(super) fn connection(address: IpAddr) -> String {
    format!("IN IP{} {address}", if address.is_ipv4() { 4 } else { 6 })
}

struct Lines(Vec<u8>);

impl Lines {
    fn add(&mut self, line: impl AsRef<[u8]>) {
        self.0.extend_from_slice(line.as_ref());
        self.0.extend_from_slice(b"\r\n");
    }

    /// Adds those of `lines` whose type is, or is not, one of `types`.
    fn add_kept(&mut self, lines: &[Vec<u8>], types: &[u8], wanted: bool) {
        lines.iter().filter(|line| types.contains(&line[0]) == wanted).for_each(|line| self.add(line));
    }
}

impl Sdp {
    /// The description as it goes into a message.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Lines(Vec::with_capacity(512));
        out.add_kept(&self.session, b"vosiuep", true);
        self.address.iter().for_each(|address| out.add(format!("c={}", connection(*address))));
        out.add_kept(&self.session, b"vosiuep", false);
        self.media.iter().for_each(|media| media.write(self.address, &mut out));
        out.0
    }
}

impl Media {
    fn write(&self, session_address: Option<IpAddr>, out: &mut Lines) {
        let numbers: Vec<String> = self.codecs.iter().map(|codec| codec.payload_type.to_string()).collect();
        let formats = if numbers.is_empty() { self.formats.clone() } else { numbers.join(" ") };
        out.add(format!("m={} {} {} {formats}", self.kind, self.port, self.protocol).trim_end());
        out.add_kept(&self.lines, b"i", true);
        if let Some(address) = self.address.filter(|address| Some(*address) != session_address) {
            out.add(format!("c={}", connection(address)));
        }
        out.add_kept(&self.lines, b"ia", false);
        for codec in &self.codecs {
            let channels = if codec.channels > 1 { format!("/{}", codec.channels) } else { String::new() };
            if !codec.name.is_empty() {
                out.add(format!("a=rtpmap:{} {}/{}{channels}", codec.payload_type, codec.name, codec.clock_rate));
            }
            codec.fmtp.iter().for_each(|parameters| out.add(format!("a=fmtp:{} {parameters}", codec.payload_type)));
        }
        out.add_kept(&self.lines, b"a", true);
        self.crypto.iter().for_each(|crypto| out.add(format!("a=crypto:{}", crypto.to_value())));
        self.ptime.iter().for_each(|ptime| out.add(format!("a=ptime:{ptime}")));
        self.direction.iter().for_each(|direction| out.add(format!("a={}", direction.name())));
        match self.rtcp {
            Some((port, Some(address))) => out.add(format!("a=rtcp:{port} {}", connection(address))),
            Some((port, None)) => out.add(format!("a=rtcp:{port}")),
            None => {}
        }
        if self.rtcp_mux {
            out.add("a=rtcp-mux");
        }
    }
}
