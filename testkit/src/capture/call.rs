//! The messages and packets of one A-law call. Times are milliseconds from its INVITE.

use std::net::{Ipv4Addr, SocketAddr};

use super::Datagram;

/// The index of the party that calls.
pub const CALLER: usize = 0;
/// The index of the party that is called.
pub const CALLED: usize = 1;

/// One party.
#[derive(Clone, Debug)]
pub struct End {
    /// Its number.
    pub user: String,
    /// Its SIP tag.
    pub tag: String,
    /// Where its SIP comes from.
    pub sip: SocketAddr,
    /// Where its RTP comes from, and goes to.
    pub rtp: SocketAddr,
    /// Its RTP source.
    pub ssrc: u32,
}

/// A call from 601234567 to 112.
#[derive(Clone, Debug)]
pub struct Call {
    /// The Call-ID.
    pub id: String,
    /// When the INVITE is sent, in microseconds since 1970.
    pub start: u64,
    /// The caller, and the called party.
    pub ends: [End; 2],
}

impl Call {
    /// When [`Call::setup`] is over and the audio of [`Call::whole`] begins.
    pub const TALK_MS: u64 = 100;

    /// Calls with different numbers below 65,536 share only their start and the called party's host.
    pub fn new(number: u32) -> Self {
        let end = |side: u32, user: &str, host: u32, port: u32| {
            let host = Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + host);
            let (sip, rtp) = ((host, 5060).into(), (host, (10_000 + port % 25_000 * 2) as u16).into());
            let ssrc = (number * 2 + side + 1).wrapping_mul(0x9e37_79b9);
            End { user: user.into(), tag: format!("{}{number}", ["a", "b"][side as usize]), sip, rtp, ssrc }
        };
        let ends = [end(0, "601234567", number + 1, number % 7), end(1, "112", 0x1_0001, number + 100)];
        Self { id: format!("call-{number}"), start: 1_769_868_000_000_000, ends }
    }

    /// A party's description: A-law and telephone events, and then `more` lines.
    pub fn sdp(&self, side: usize, more: &str) -> String {
        let (ip, port) = (self.ends[side].rtp.ip(), self.ends[side].rtp.port());
        let address = format!("IN IP{} {ip}", if ip.is_ipv4() { 4 } else { 6 });
        format!(
            "v=0\r\no=- 1 1 {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\nm=audio {port} RTP/AVP 8 101\r\n\
             a=rtpmap:101 telephone-event/8000\r\n{more}"
        )
    }

    /// A request from `side`, such as `2 BYE`. `headers` end in line breaks; a body without a type is SDP.
    pub fn request(&self, ms: u64, side: usize, cseq: &str, headers: &str, body: &str) -> Datagram {
        let method = cseq.split(' ').next_back().unwrap_or_default();
        let line = format!("{method} sip:{}@example.org SIP/2.0", self.ends[1 - side].user);
        let is_first = side == CALLER && (cseq == "1 INVITE" || method == "CANCEL");
        self.sent(ms, side, self.message(&line, side, !is_first, cseq, headers, body))
    }

    /// The response, such as `200 OK`, that `side` gives to the request `cseq`.
    pub fn response(&self, ms: u64, side: usize, status: &str, cseq: &str, body: &str) -> Datagram {
        self.sent(ms, side, self.message(&format!("SIP/2.0 {status}"), 1 - side, true, cseq, "", body))
    }

    fn message(&self, line: &str, asker: usize, in_dialog: bool, cseq: &str, headers: &str, body: &str) -> String {
        let (from, to) = (&self.ends[asker], &self.ends[1 - asker]);
        let to_tag = if in_dialog { format!(";tag={}", to.tag) } else { String::new() };
        let kind =
            if body.is_empty() || headers.contains("Content-Type") { "" } else { "Content-Type: application/sdp\r\n" };
        let number = cseq.split(' ').next().unwrap_or_default();
        format!(
            "{line}\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK{}-{number}\r\nFrom: <sip:{}@example.org>;tag={}\r\n\
             To: <sip:{}@example.org>{to_tag}\r\nCall-ID: {}\r\nCSeq: {cseq}\r\n{headers}{kind}\
             Content-Length: {}\r\n\r\n{body}",
            from.sip,
            from.tag,
            from.user,
            from.tag,
            to.user,
            self.id,
            body.len()
        )
    }

    fn sent(&self, ms: u64, side: usize, message: String) -> Datagram {
        let (from, to) = (self.ends[side].sip, self.ends[1 - side].sip);
        Datagram { at: self.start + ms * 1000, from, to, payload: message.into() }
    }

    /// INVITE with these `headers`, 200 and ACK.
    pub fn setup(&self, headers: &str) -> Vec<Datagram> {
        vec![
            self.request(0, CALLER, "1 INVITE", headers, &self.sdp(CALLER, "")),
            self.response(50, CALLED, "200 OK", "1 INVITE", &self.sdp(CALLED, "")),
            self.request(60, CALLER, "1 ACK", "", ""),
        ]
    }

    /// BYE and 200.
    pub fn hang_up(&self, ms: u64) -> Vec<Datagram> {
        vec![self.request(ms, CALLER, "99 BYE", "", ""), self.response(ms + 1, CALLED, "200 OK", "99 BYE", "")]
    }

    /// The packet that `side` sends at `ms`. Its sequence number and timestamp follow from the time.
    pub fn rtp(&self, ms: u64, side: usize, payload_type: u8, payload: &[u8]) -> Datagram {
        let End { rtp: from, ssrc, .. } = self.ends[side];
        let (sequence, timestamp) = (ssrc.wrapping_add((ms / 20) as u32) as u16, ssrc.wrapping_add(ms as u32 * 8));
        let header =
            [&[0x80, payload_type][..], &sequence.to_be_bytes(), &timestamp.to_be_bytes(), &ssrc.to_be_bytes()];
        let payload = [&header.concat(), payload].concat();
        Datagram { at: self.start + ms * 1000, from, to: self.ends[1 - side].rtp, payload }
    }

    /// A-law in packets of 20 ms, from `ms` on.
    pub fn talk(&self, ms: u64, side: usize, audio: &[u8]) -> Vec<Datagram> {
        audio.chunks(160).zip((ms..).step_by(20)).map(|(payload, ms)| self.rtp(ms, side, 8, payload)).collect()
    }

    /// Both parties' audio, with no signalling.
    pub fn media(&self, audio: &[Vec<u8>; 2]) -> Vec<Datagram> {
        [CALLER, CALLED].map(|side| self.talk(Self::TALK_MS, side, &audio[side])).concat()
    }

    /// From INVITE to BYE, in the order of time.
    pub fn whole(&self, audio: &[Vec<u8>; 2]) -> Vec<Datagram> {
        let end = Self::TALK_MS + audio[CALLER].len().max(audio[CALLED].len()) as u64 / 8;
        let mut all = [self.setup(""), self.media(audio), self.hang_up(end)].concat();
        all.sort_by_key(|datagram| datagram.at);
        all
    }
}
