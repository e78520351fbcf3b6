//! A SIP peer on UDP that does what a test tells it, step by step.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tocsin_signalling::sip::agent::Algorithm;

use super::Message;
use crate::{Phone, wait_for};

struct Inner {
    socket: UdpSocket,
    unread: Mutex<Vec<Message>>,
    ping_status: AtomicU16,
}

/// It answers OPTIONS, and says 200 to BYE, CANCEL, PRACK, INFO and NOTIFY by itself. Repeats are left out.
pub struct Peer {
    inner: Arc<Inner>,
    /// Its number.
    pub user: String,
    /// What it answers challenges with.
    pub password: Option<String>,
    /// Where it sends requests.
    pub server: SocketAddr,
}

/// One call of a peer's, with its own RTP.
pub struct Dialog {
    /// Its Call-ID.
    pub call_id: String,
    /// The From of its requests.
    pub local: Vec<u8>,
    /// Their To.
    pub remote: String,
    target: String,
    cseq: u32,
    /// The CSeq and the branch of the latest INVITE.
    invite: (u32, u64),
    /// Its media.
    pub phone: Phone,
}

fn md5(text: &str) -> String {
    let [user, realm, rest] = <[&str; 3]>::try_from(text.splitn(3, ':').collect::<Vec<_>>()).expect("two colons");
    Algorithm::Md5.secret(user, realm, rest)
}

fn content(headers: &str, body: &[u8]) -> Vec<u8> {
    let kind = if body.starts_with(b"v=0") { "Content-Type: application/sdp\r\n" } else { "" };
    let headers: String = headers.lines().map(|line| format!("{line}\r\n")).collect();
    [format!("{headers}{kind}Content-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat()
}

impl Inner {
    fn respond(&self, request: &Message, status: u16, headers: &str, body: &str) {
        let [from, to, call_id, cseq] = ["From", "To", "Call-ID", "CSeq"].map(|name| request.header(name));
        let via =
            request.text.lines().filter_map(|line| line.strip_prefix("Via: ")).collect::<Vec<_>>().join("\r\nVia: ");
        let (own, tag) = (self.socket.local_addr().unwrap(), if to.contains(";tag=") { "" } else { ";tag=peer" });
        let contact = if headers.contains("Contact") { String::new() } else { format!("Contact: <sip:{own}>\r\n") };
        let head =
            format!("Via: {via}\r\nFrom: {from}\r\nTo: {to}{tag}\r\nCall-ID: {call_id}\r\nCSeq: {cseq}\r\n{contact}");
        let response = [format!("SIP/2.0 {status} So be it\r\n{head}").into_bytes(), content(headers, body.as_bytes())];
        self.socket.send_to(&response.concat(), request.from).unwrap();
    }

    fn receive(&self, seen: &mut HashSet<Vec<u8>>) {
        let mut buffer = vec![0; 1 << 16];
        let Ok((len, from)) = self.socket.recv_from(&mut buffer) else { return };
        let (message, ping_status) = (Message::new(&buffer[..len], from), self.ping_status.load(Ordering::Relaxed));
        match &message.kind()[..] {
            "OPTIONS" if ping_status > 0 => self.respond(&message, ping_status, "", ""),
            "BYE" | "CANCEL" | "PRACK" | "INFO" | "NOTIFY" => self.respond(&message, 200, "", ""),
            _ => {}
        }
        if seen.insert(message.bytes.clone()) {
            self.unread.lock().unwrap().push(message);
        }
    }
}

impl Peer {
    /// `user` at a loopback address.
    pub fn at(ip: impl Into<IpAddr>, user: &str) -> Self {
        let socket = UdpSocket::bind((ip.into(), 0)).expect("a loopback address");
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let server = socket.local_addr().unwrap();
        let inner = Arc::new(Inner { socket, unread: Mutex::default(), ping_status: 200.into() });
        let (weak, mut seen) = (Arc::downgrade(&inner), HashSet::new());
        std::thread::spawn(move || std::iter::from_fn(|| weak.upgrade()).for_each(|inner| inner.receive(&mut seen)));
        Self { inner, user: user.to_owned(), password: None, server }
    }

    /// Its own address.
    pub fn address(&self) -> SocketAddr {
        self.inner.socket.local_addr().unwrap()
    }

    /// What it says to OPTIONS from now on; with 0, nothing.
    pub fn answer_pings(&self, status: u16) {
        self.inner.ping_status.store(status, Ordering::Relaxed);
    }

    /// Sends any bytes to the server.
    pub fn send_raw(&self, bytes: &[u8]) {
        self.inner.socket.send_to(bytes, self.server).unwrap();
    }

    /// Takes the first unread message that `fits`, if one has come.
    pub fn take(&self, fits: impl Fn(&Message) -> bool) -> Option<Message> {
        let mut unread = self.inner.unread.lock().unwrap();
        unread.iter().position(fits).map(|index| unread.remove(index))
    }

    /// Waits for a message of this [`Message::kind`].
    #[track_caller]
    pub fn next(&self, kind: &str) -> Message {
        wait_for(&format!("{kind} at {}", self.user), || self.take(|message| message.kind() == kind))
    }

    /// `headers` are lines. A body that is SDP gets its Content-Type.
    pub fn respond(&self, request: &Message, status: u16, headers: &str, body: &str) {
        self.inner.respond(request, status, headers, body);
    }

    /// A dialog with `called` in which nothing has been sent.
    pub fn dialog(&self, called: &str) -> Dialog {
        let target =
            if called.starts_with("urn:") { called.to_owned() } else { format!("sip:{called}@{}", self.server) };
        Dialog {
            call_id: format!("{:016x}@test", fastrand::u64(..)),
            local: format!("<sip:{}@{}>;tag=own", self.user, self.address()).into_bytes(),
            remote: format!("<{target}>"),
            target,
            cseq: 0,
            invite: (0, 0),
            phone: Phone::at(self.address().ip()),
        }
    }

    /// Sends a request. An ACK or a CANCEL is about the latest INVITE.
    pub fn send(&self, dialog: &mut Dialog, method: &str, headers: &str, body: &str) {
        self.send_bytes(dialog, method, headers, body.as_bytes());
    }

    /// The same, with a body that is not text.
    pub fn send_bytes(&self, dialog: &mut Dialog, method: &str, headers: &str, body: &[u8]) {
        let is_new = !matches!(method, "ACK" | "CANCEL");
        dialog.cseq += u32::from(is_new);
        let (cseq, branch) = if is_new { (dialog.cseq, fastrand::u64(..)) } else { dialog.invite };
        if method == "INVITE" {
            dialog.invite = (cseq, branch);
        }
        let (own, Dialog { call_id, remote, target, .. }) = (self.address(), &*dialog);
        let start = format!("{method} {target} SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK{branch}\r\nFrom: ");
        let rest = format!(
            "\r\nTo: {remote}\r\nCall-ID: {call_id}\r\nCSeq: {cseq} {method}\r\nContact: <sip:{}@{own}>\r\n",
            self.user
        );
        self.send_raw(&[start.as_bytes(), &dialog.local, rest.as_bytes(), &content(headers, body)].concat());
    }

    /// Waits for the final response to the dialog's latest request of this method.
    #[track_caller]
    pub fn outcome(&self, dialog: &mut Dialog, method: &str) -> Message {
        let cseq = format!("{} {method}", if method == "INVITE" { dialog.invite.0 } else { dialog.cseq });
        let is_it =
            |it: &Message| it.status() >= 200 && it.header("CSeq") == cseq && it.header("Call-ID") == dialog.call_id;
        let response = wait_for(&format!("the response to {cseq}"), || self.take(is_it));
        if method == "INVITE" && response.status() == 200 {
            dialog.adopt(&response);
        }
        response
    }

    /// Sends a request, with the password if it is asked for, and waits for its final response.
    #[track_caller]
    pub fn ask(&self, dialog: &mut Dialog, method: &str, headers: &str, body: &str) -> Message {
        self.send(dialog, method, headers, body);
        let response = self.outcome(dialog, method);
        if response.status() != 401 || self.password.is_none() {
            return response;
        }
        self.send(dialog, method, &format!("{}\n{headers}", self.authorization(&response, method, dialog)), body);
        self.outcome(dialog, method)
    }

    /// The header that answers a 401.
    pub fn authorization(&self, challenge: &Message, method: &str, dialog: &Dialog) -> String {
        let field =
            |name: &str| challenge.header("WWW-Authenticate").split(&format!("{name}=\"")).nth(1)?.split('"').next();
        let (realm, nonce, user, uri) = (field("realm").unwrap(), field("nonce").unwrap(), &self.user, &dialog.target);
        let secret = md5(&format!("{user}:{realm}:{}", self.password.as_deref().unwrap_or_default()));
        let response = md5(&format!("{secret}:{nonce}:00000001:own:auth:{}", md5(&format!("{method}:{uri}"))));
        format!(
            "Authorization: Digest username=\"{user}\", realm=\"{realm}\", nonce=\"{nonce}\", uri=\"{uri}\", \
             response=\"{response}\", qop=auth, nc=00000001, cnonce=\"own\""
        )
    }

    /// Registers, and returns the response.
    #[track_caller]
    pub fn register(&self) -> Message {
        self.ask(&mut self.dialog(&self.user), "REGISTER", "", "")
    }

    /// Sends an INVITE with an offer, and with the password if it has one.
    #[track_caller]
    pub fn call(&self, called: &str, headers: &str) -> Dialog {
        let mut dialog = self.dialog(called);
        let offer = dialog.phone.sdp();
        self.send(&mut dialog, "INVITE", headers, &offer);
        if self.password.is_some() {
            let authorization = self.authorization(&self.outcome(&mut dialog, "INVITE"), "INVITE", &dialog);
            self.send(&mut dialog, "INVITE", &format!("{authorization}\n{headers}"), &offer);
        }
        dialog
    }

    /// Waits for the 200 to the dialog's INVITE, and acknowledges it.
    #[track_caller]
    pub fn connect(&self, dialog: &mut Dialog) -> Message {
        let response = self.outcome(dialog, "INVITE");
        assert_eq!(response.status(), 200, "{}", response.text);
        self.send(dialog, "ACK", "", "");
        response
    }

    /// The dialog of an INVITE that came, before it is answered.
    pub fn called(&self, invite: &Message) -> Dialog {
        let mut dialog = self.dialog(&self.user);
        (dialog.call_id, dialog.remote) = (invite.header("Call-ID").to_owned(), invite.header("From").to_owned());
        dialog.local = format!("{};tag=peer", invite.header("To")).into_bytes();
        dialog.target = invite.header("Contact").trim_matches(['<', '>']).to_owned();
        dialog.phone.aim(invite.body());
        dialog
    }

    /// Waits for an INVITE, answers it, and waits for the ACK.
    #[track_caller]
    pub fn pick_up(&self) -> (Message, Dialog) {
        let invite = self.next("INVITE");
        let dialog = self.called(&invite);
        self.respond(&invite, 200, "", &dialog.phone.sdp());
        wait_for("the ACK", || self.take(|it| it.kind() == "ACK" && it.header("Call-ID") == dialog.call_id));
        (invite, dialog)
    }

    /// Offers again, with `attributes` added, and returns the answer.
    #[track_caller]
    pub fn reoffer(&self, dialog: &mut Dialog, attributes: &str) -> Message {
        let offer = dialog.phone.sdp() + attributes;
        self.send(dialog, "INVITE", "", &offer);
        self.connect(dialog)
    }

    /// Says BYE.
    #[track_caller]
    pub fn hang_up(&self, dialog: &mut Dialog) {
        assert_eq!(self.ask(dialog, "BYE", "", "").status(), 200);
    }
}

impl Dialog {
    /// Takes the tag, the Contact and any SDP of a response.
    pub fn adopt(&mut self, response: &Message) {
        self.remote = response.header("To").to_owned();
        self.target = response.header("Contact").split(['<', '>']).nth(1).expect("a Contact").to_owned();
        if response.body().starts_with("v=0") {
            self.phone.aim(response.body());
        }
    }

    /// What names it in a Replaces header that is sent to the server.
    pub fn replaces(&self) -> String {
        let tag = |header: &str| header.rsplit_once("tag=").expect("a tag").1.to_owned();
        format!("{};to-tag={};from-tag={}", self.call_id, tag(&self.remote), tag(&String::from_utf8_lossy(&self.local)))
    }
}
