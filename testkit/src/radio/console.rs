//! A dispatcher at a console, without a browser.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tungstenite::protocol::{Role, WebSocketConfig};
use tungstenite::{Message, WebSocket};

use crate::audio::decode;
use crate::{Http, PATIENCE, wait_for};

#[derive(Default)]
struct Received {
    /// As they came, since most are never looked at.
    texts: Vec<(Instant, String)>,
    audio: Vec<u8>,
    is_closed: bool,
}

/// It hangs up, without a word, when it is dropped.
pub struct Console {
    socket: Mutex<WebSocket<TcpStream>>,
    received: Arc<Mutex<Received>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Console {
    /// Sits down with the client's token, and waits for the display.
    #[track_caller]
    pub fn sit(http: &Http, name: &str) -> Self {
        let console = Self::open(http, &format!("{name}/socket"), &[]).expect("the console opens");
        console.wait_for("the display", |_| true);
        console
    }

    /// Opens `path` under `/v1/radio/consoles/` with the client's token and headers, and further `headers`. The error
    /// is the status.
    pub fn open(http: &Http, path: &str, headers: &[(&str, &str)]) -> Result<Self, u16> {
        let mut stream = TcpStream::connect(http.address).expect("the server listens");
        stream.set_nodelay(true).and_then(|()| stream.set_read_timeout(Some(PATIENCE))).expect("a socket");
        let more = headers.iter().map(|(name, value)| format!("{name}: {value}\r\n"));
        // The key and its answer are those of RFC 6455, 1.3.
        let request = format!(
            "GET /v1/radio/consoles/{path} HTTP/1.1\r\nHost: {}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n{}{}\r\n",
            http.address,
            http.header_lines(),
            more.collect::<String>()
        );
        stream.write_all(request.as_bytes()).expect("the server reads");
        let (mut head, mut byte) = (String::new(), [0]);
        while !head.ends_with("\r\n\r\n") {
            stream.read_exact(&mut byte).expect("a reply");
            head.push(byte[0].into());
        }
        match head[9..12].parse().expect("a status") {
            101 => assert!(head.contains("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="), "{head}"),
            status => return Err(status),
        }
        let config = Some(WebSocketConfig::default().read_buffer_size(4096));
        let mut reader = WebSocket::from_raw_socket(stream.try_clone().expect("a descriptor"), Role::Client, config);
        let received = Arc::<Mutex<Received>>::default();
        let shared = received.clone();
        std::thread::spawn(move || {
            while let Ok(message) = reader.read() {
                match message {
                    Message::Text(text) => lock(&shared).texts.push((Instant::now(), text.to_string())),
                    Message::Binary(audio) => lock(&shared).audio.extend_from_slice(&audio),
                    _ => {}
                }
            }
            lock(&shared).is_closed = true;
        });
        Ok(Self { socket: Mutex::new(WebSocket::from_raw_socket(stream, Role::Client, config)), received })
    }

    /// Sends an action. A socket that is closed takes it in silence.
    pub fn act(&self, action: Value) {
        drop(lock(&self.socket).send(Message::text(action.to_string())));
    }

    /// Sends an action that has no fields.
    pub fn key(&self, verb: &str) {
        self.act(json!({"do": verb}));
    }

    /// Sends bytes as one message of audio, now.
    pub fn send(&self, audio: &[u8]) {
        drop(lock(&self.socket).send(Message::binary(audio.to_vec())));
    }

    /// Sends A-law in real time.
    pub fn speak(&self, audio: &[u8]) {
        let start = Instant::now();
        for (frame, count) in audio.chunks_exact(160).zip(1..) {
            self.send(frame);
            std::thread::sleep((start + Duration::from_millis(20) * count).saturating_duration_since(Instant::now()));
        }
    }

    /// Presses push-to-talk, speaks, and releases it.
    pub fn talk(&self, audio: &[u8]) {
        self.key("press");
        self.speak(audio);
        self.key("release");
    }

    /// The messages of one `type` that have come, each with when.
    pub fn messages(&self, kind: &str) -> Vec<(Instant, Value)> {
        let texts = lock(&self.received).texts.clone().into_iter();
        let messages = texts.map(|(at, text)| (at, serde_json::from_str::<Value>(&text).expect("JSON")));
        messages.filter(|(_, message)| message["type"] == kind).collect()
    }

    /// Waits until `holds` is true of the display, and returns that.
    #[track_caller]
    pub fn wait_for(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        wait_for(what, || self.messages("view").pop().map(|(_, view)| view).filter(&holds))
    }

    /// Waits until the display is in `mode`, and returns it.
    #[track_caller]
    pub fn wait_for_mode(&self, mode: &str) -> Value {
        self.wait_for(mode, |view| view["mode"] == mode)
    }

    /// Waits until all its channels are idle.
    #[track_caller]
    pub fn wait_until_idle(&self) {
        let is_idle = |channels: &Vec<Value>| channels.iter().all(|channel| channel["state"] == "idle");
        self.wait_for("idle channels", |view| view["channels"].as_array().is_some_and(is_idle));
    }

    /// Waits until some message has had `text` in it.
    #[track_caller]
    pub fn wait_to_be_told(&self, text: &str) {
        wait_for(text, || lock(&self.received).texts.iter().any(|(_, told)| told.contains(text)).then_some(()));
    }

    /// All that it has heard, as samples.
    pub fn heard(&self) -> Vec<i16> {
        decode(&lock(&self.received).audio)
    }

    /// Whether the server has hung up.
    pub fn is_closed(&self) -> bool {
        lock(&self.received).is_closed
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        drop(lock(&self.socket).get_ref().shutdown(Shutdown::Both));
    }
}
