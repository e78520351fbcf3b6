//! An ng client that behaves as a proxy does.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use serde_json::{Value as Json, json};
use tocsin_signalling::ng::{Envelope, Value};

use crate::Phone;

/// A client of one ng socket.
pub struct Ng {
    socket: UdpSocket,
    /// Where the server listens.
    pub address: SocketAddr,
}

/// A call between two phones, with the tags `a` and `b`.
pub struct Call {
    /// Its Call-ID.
    pub id: String,
    /// The phone that made the first offer.
    pub caller: Phone,
    /// The other one.
    pub called: Phone,
}

fn from_json(json: &Json) -> Value {
    match json {
        Json::Object(entries) => Value::dict(entries.iter().map(|(key, value)| (key.as_str(), from_json(value)))),
        Json::Array(items) => items.iter().map(from_json).collect(),
        Json::String(text) => text.as_str().into(),
        other => other.as_i64().map_or_else(|| other.to_string().into(), Value::Int),
    }
}

impl Ng {
    /// Talks to `address`, which is on loopback.
    pub fn new(address: SocketAddr) -> Self {
        let socket = UdpSocket::bind((address.ip(), 0)).expect("a free port");
        socket.set_read_timeout(Some(Duration::from_secs(1))).expect("a timeout");
        Self { socket, address }
    }

    /// Sends a datagram as it is, and returns the reply if one comes within a second.
    pub fn exchange(&self, datagram: &[u8]) -> Option<Vec<u8>> {
        self.socket.send_to(datagram, self.address).expect("loopback takes it");
        let cookie = datagram.split_inclusive(|byte| *byte == b' ').next().unwrap_or_default();
        let mut reply = vec![0; 1 << 16];
        loop {
            let len = self.socket.recv(&mut reply).ok()?;
            if reply[..len].starts_with(cookie) {
                return Some(reply[..len].to_vec());
            }
        }
    }

    /// Sends `message` in bencode, again each second until it is answered, and returns the reply.
    #[track_caller]
    pub fn request(&self, message: Json) -> Json {
        let datagram = Envelope::new(fastrand::u64(..).to_string()).seal(&from_json(&message));
        let reply = (0..20).find_map(|_| self.exchange(&datagram)).unwrap_or_else(|| panic!("no reply to {message}"));
        let (envelope, body) = Envelope::open(&reply).expect("a cookie");
        envelope.decode(body).expect("a dictionary").to_json()
    }

    /// Sends `command` for a call from the tag `a`, with `more` keys, and returns the reply, whatever it is.
    #[track_caller]
    pub fn attempt(&self, command: &str, call_id: &str, more: Json) -> Json {
        let mut message = json!({"command": command, "call-id": call_id, "from-tag": "a"});
        for (key, value) in more.as_object().into_iter().flatten() {
            message[key] = value.clone();
        }
        message.as_object_mut().into_iter().for_each(|entries| entries.retain(|_, value| !value.is_null()));
        self.request(message)
    }

    /// As [`Ng::attempt`], but the result must be `ok`.
    #[track_caller]
    pub fn command(&self, command: &str, call_id: &str, more: Json) -> Json {
        let reply = self.attempt(command, call_id, more);
        assert_eq!(reply["result"], "ok", "{command}: {reply}");
        reply
    }

    /// Sends an `offer` or `answer`, and returns the SDP that is to be sent on.
    #[track_caller]
    pub fn negotiate(&self, command: &str, call_id: &str, sdp: &str, mut more: Json) -> String {
        more["sdp"] = json!(sdp);
        if command == "answer" && more.get("to-tag").is_none() {
            more["to-tag"] = json!("b");
        }
        self.command(command, call_id, more)["sdp"].as_str().expect("an SDP").to_owned()
    }

    /// Sets up an A-law call between two new phones.
    #[track_caller]
    pub fn call(&self, id: &str) -> Call {
        self.connect(id, Phone::new(), Phone::new(), json!({}))
    }

    /// Sets up a call between these phones, with `more` keys in the offer.
    #[track_caller]
    pub fn connect(&self, id: &str, mut caller: Phone, mut called: Phone, more: Json) -> Call {
        called.aim(&self.negotiate("offer", id, &caller.sdp(), more));
        caller.aim(&self.negotiate("answer", id, &called.sdp(), json!({})));
        Call { id: id.to_owned(), caller, called }
    }

    /// Ends a call.
    #[track_caller]
    pub fn delete(&self, call_id: &str) -> Json {
        self.command("delete", call_id, json!({}))
    }
}

impl Call {
    /// Both phones send A-law at once, in real time.
    pub fn talk(&mut self, caller: &[u8], called: &[u8]) {
        Phone::play_together(&mut [(&mut self.caller, caller), (&mut self.called, called)]);
    }
}
