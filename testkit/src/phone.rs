//! A phone: two real sockets, an SDP, and an ear that keeps all that it hears.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use tocsin_dsp::codec::{Decoder, Encoder, Format, MAX_FRAME};
use tocsin_dsp::tones::Key;
use tocsin_signalling::sdp::Sdp;

use crate::wait_for;

const FRAME: Duration = Duration::from_millis(20);
/// The payload type of telephone events.
const EVENTS: u8 = 101;

fn is_ours(ip: &IpAddr) -> bool {
    ip.is_loopback() || crate::capture::namespace::is_inside()
}

/// A datagram that came to a phone's RTP port.
#[derive(Clone, Debug)]
pub struct Packet {
    /// All of it.
    pub bytes: Vec<u8>,
    /// Its source.
    pub from: SocketAddr,
    /// When it came.
    pub at: Instant,
}

impl Packet {
    /// The RTP payload type.
    pub fn payload_type(&self) -> u8 {
        self.bytes[1] & 0x7f
    }

    /// The RTP sequence number.
    pub fn sequence(&self) -> u16 {
        u16::from_be_bytes([self.bytes[2], self.bytes[3]])
    }

    /// The RTP timestamp.
    pub fn timestamp(&self) -> u32 {
        u32::from_be_bytes([self.bytes[4], self.bytes[5], self.bytes[6], self.bytes[7]])
    }

    /// What follows a plain RTP header.
    pub fn payload(&self) -> &[u8] {
        &self.bytes[12..]
    }
}

/// It speaks A-law and telephone events, unless told otherwise.
pub struct Phone {
    /// Its RTP socket.
    pub rtp: UdpSocket,
    /// Its RTCP socket, which nothing reads unless the test does.
    pub rtcp: UdpSocket,
    /// Where it sends RTP.
    pub target: Option<SocketAddr>,
    /// Its codec.
    pub format: Format,
    /// Its codec's number.
    pub payload_type: u8,
    /// Whether its SDP has telephone events.
    pub has_events: bool,
    /// For the next packet.
    pub ssrc: u32,
    /// For the next packet.
    pub sequence: u16,
    /// For the next packet.
    pub timestamp: u32,
    heard: Arc<Mutex<Vec<Packet>>>,
}

impl Default for Phone {
    fn default() -> Self {
        Self::new()
    }
}

impl Phone {
    /// On 127.0.0.1.
    pub fn new() -> Self {
        Self::at(Ipv4Addr::LOCALHOST)
    }

    /// On another loopback address, or on any in a test's own namespace.
    pub fn at(ip: impl Into<IpAddr>) -> Self {
        let ip = ip.into();
        assert!(is_ours(&ip), "phones stay on loopback");
        let [rtp, rtcp] = [(); 2].map(|()| UdpSocket::bind((ip, 0)).expect("a free port"));
        let _ = socket2::SockRef::from(&rtp).set_recv_buffer_size(1 << 20);
        rtcp.set_read_timeout(Some(crate::PATIENCE)).expect("a timeout");
        let heard = Arc::default();
        listen(rtp.try_clone().expect("a descriptor"), Arc::downgrade(&heard));
        let (ssrc, sequence, timestamp) = (fastrand::u32(..), fastrand::u16(..), fastrand::u32(..));
        Self {
            rtp,
            rtcp,
            target: None,
            format: Format::PCMA,
            payload_type: 8,
            has_events: true,
            ssrc,
            sequence,
            timestamp,
            heard,
        }
    }

    /// With another codec.
    #[must_use]
    pub fn speaking(self, format: Format, payload_type: u8) -> Self {
        Self { format, payload_type, ..self }
    }

    /// Its RTP address.
    pub fn address(&self) -> SocketAddr {
        self.rtp.local_addr().expect("a bound socket")
    }

    /// Its offer or answer. Attributes can be appended.
    pub fn sdp(&self) -> String {
        let (address, rtcp) = (self.address(), self.rtcp.local_addr().expect("a bound socket").port());
        let host = format!("IN IP{} {}", if address.is_ipv4() { 4 } else { 6 }, address.ip());
        let Format { codec, clock_rate, channels, .. } = self.format;
        let (number, channels) = (self.payload_type, if channels > 1 { format!("/{channels}") } else { String::new() });
        let (listed, mapped) = match self.has_events {
            true => (format!(" {EVENTS}"), format!("a=rtpmap:{EVENTS} telephone-event/{clock_rate}\r\n")),
            false => Default::default(),
        };
        format!(
            "v=0\r\no=phone 1 1 {host}\r\ns=-\r\nc={host}\r\nt=0 0\r\nm=audio {} RTP/AVP {number}{listed}\r\n\
             a=rtpmap:{number} {}/{clock_rate}{channels}\r\n{mapped}a=rtcp:{rtcp}\r\n",
            address.port(),
            codec.name()
        )
    }

    /// From now on it sends to the first stream of `sdp`.
    #[track_caller]
    pub fn aim(&mut self, sdp: &str) {
        let media = Sdp::parse(sdp.as_bytes()).expect("a valid SDP").media.remove(0);
        let ip = media.address.filter(is_ours).expect("a loopback address");
        self.target = Some(SocketAddr::new(ip, media.port));
    }

    /// Sends any bytes from its RTP port.
    pub fn send_raw(&self, bytes: &[u8]) {
        self.rtp.send_to(bytes, self.target.expect("the phone was aimed")).expect("loopback takes it");
    }

    /// The next packet, `ticks` long. Not sending it is loss.
    pub fn packet(&mut self, payload_type: u8, payload: &[u8], ticks: u32) -> Vec<u8> {
        let header = [
            &[0x80, payload_type][..],
            &self.sequence.to_be_bytes(),
            &self.timestamp.to_be_bytes(),
            &self.ssrc.to_be_bytes(),
        ];
        let packet = [&header.concat(), payload].concat();
        (self.sequence, self.timestamp) = (self.sequence.wrapping_add(1), self.timestamp.wrapping_add(ticks));
        packet
    }

    /// Sends one payload of its codec now.
    pub fn send(&mut self, payload: &[u8]) {
        let packet = self.packet(self.payload_type, payload, self.format.ticks_in(payload).unwrap_or(160));
        self.send_raw(&packet);
    }

    /// Sends G.711 in real time.
    pub fn play(&mut self, audio: &[u8]) {
        Self::play_together(&mut [(self, audio)]);
    }

    /// Several phones send G.711 at once, in real time.
    pub fn play_together(parts: &mut [(&mut Phone, &[u8])]) {
        let mut parts: Vec<_> =
            parts.iter_mut().map(|(phone, audio)| (&mut **phone, audio.chunks(160).map(Vec::from).collect())).collect();
        Self::send_together(&mut parts);
    }

    /// Several phones send a payload each every 20 ms.
    pub fn send_together(parts: &mut [(&mut Phone, Vec<Vec<u8>>)]) {
        let start = Instant::now();
        for frame in 0..parts.iter().map(|(_, payloads)| payloads.len()).max().unwrap_or(0) {
            for (phone, payloads) in &mut *parts {
                payloads.get(frame).into_iter().for_each(|payload| phone.send(payload));
            }
            std::thread::sleep((start + FRAME * (frame as u32 + 1)).saturating_duration_since(Instant::now()));
        }
    }

    /// Samples at its codec's rate, as payloads of 20 ms.
    pub fn encode(&self, samples: &[i16]) -> Vec<Vec<u8>> {
        let rate = self.format.sample_rate();
        let (mut encoder, mut payload) = (Encoder::new(self.format, rate).expect("an audio codec"), [0; 4000]);
        let encode =
            |frame| encoder.encode(frame, &mut payload).map(|len| payload[..len].to_vec()).expect("a whole frame");
        samples.chunks_exact(rate as usize / 50).map(encode).collect()
    }

    /// Presses a key for 100 ms as RFC 4733 events, in real time, with the last one three times.
    pub fn press(&mut self, key: char) {
        let (code, step) = (Key::from_char(key).expect("a key").event(), self.format.clock_rate / 50);
        for (n, frames) in [1, 2, 3, 4, 5, 5, 5].into_iter().enumerate() {
            let [high, low] = ((frames * step) as u16).to_be_bytes();
            let packet =
                self.packet(EVENTS | u8::from(n == 0) << 7, &[code, u8::from(frames == 5) << 7 | 10, high, low], 0);
            self.send_raw(&packet);
            std::thread::sleep(FRAME * u32::from(n < 5));
        }
        self.timestamp = self.timestamp.wrapping_add(5 * step);
    }

    /// What has come so far.
    pub fn heard(&self) -> Vec<Packet> {
        self.heard.lock().expect("the ear does not panic").clone()
    }

    /// Forgets what has come so far.
    pub fn forget(&self) {
        self.heard.lock().expect("the ear does not panic").clear();
    }

    /// Waits until at least `count` packets have come.
    #[track_caller]
    pub fn wait_for_packets(&self, count: usize) -> Vec<Packet> {
        wait_for(&format!("{count} packets"), || Some(self.heard()).filter(|heard| heard.len() >= count))
    }

    /// The payloads of its codec that have come, in a row.
    pub fn heard_payloads(&self) -> Vec<u8> {
        let heard = self.heard();
        heard
            .iter()
            .filter(|packet| packet.payload_type() == self.payload_type)
            .flat_map(Packet::payload)
            .copied()
            .collect()
    }

    /// The audio that has come, at its codec's rate.
    pub fn heard_audio(&self) -> Vec<i16> {
        let mut decoder = Decoder::new(self.format, self.format.sample_rate()).expect("an audio codec");
        let (mut audio, mut frame) = (Vec::new(), vec![0; MAX_FRAME]);
        for packet in self.heard().iter().filter(|packet| packet.payload_type() == self.payload_type) {
            let len = decoder.decode(packet.payload(), &mut frame).expect("a valid payload");
            audio.extend_from_slice(&frame[..len]);
        }
        audio
    }

    /// The keys that have come as telephone events: one for each timestamp.
    pub fn heard_keys(&self) -> String {
        let mut events = self.heard();
        events.retain(|packet| packet.payload_type() == EVENTS);
        events.dedup_by_key(|packet| packet.timestamp());
        events.iter().filter_map(|packet| Key::from_event(packet.payload()[0])).map(Key::to_char).collect()
    }
}

/// Keeps what comes to `socket` until the phone is gone.
fn listen(socket: UdpSocket, heard: Weak<Mutex<Vec<Packet>>>) {
    socket.set_read_timeout(Some(Duration::from_millis(200))).expect("a timeout");
    std::thread::spawn(move || {
        let mut buffer = [0; 8192];
        loop {
            let received = socket.recv_from(&mut buffer);
            let Some(heard) = heard.upgrade() else { return };
            if let Ok((len, from)) = received {
                heard.lock().expect("nobody panics with it").push(Packet {
                    bytes: buffer[..len].to_vec(),
                    from,
                    at: Instant::now(),
                });
            }
        }
    });
}
