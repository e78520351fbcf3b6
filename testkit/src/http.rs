//! A client of the HTTP API.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::sync::mpsc;
use std::time::Instant;

use serde_json::{Value, json};
use ureq::Agent;
use ureq::http::{HeaderMap, Request, Response};

use crate::{PATIENCE, Phone};

/// A client with a token.
#[derive(Clone)]
pub struct Http {
    agent: Agent,
    /// Where the server listens.
    pub address: SocketAddr,
    token: String,
}

/// What the server answered.
#[derive(Debug)]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// The headers.
    pub headers: HeaderMap,
    /// The body as it came.
    pub bytes: Vec<u8>,
    /// The body as JSON, or null.
    pub body: Value,
}

/// A subscription to `/v1/events`.
pub struct Events(mpsc::Receiver<Value>);

impl Http {
    /// Talks to `address`, which is on loopback.
    pub fn new(address: SocketAddr, token: &str) -> Self {
        let config =
            Agent::config_builder().proxy(None).http_status_as_error(false).timeout_recv_response(Some(PATIENCE));
        // A server closes a connection whose body it did not read, and a pooled one would race with that.
        Self { agent: config.max_idle_connections(0).build().into(), address, token: token.to_owned() }
    }

    #[track_caller]
    fn open(&self, method: &str, path: &str, body: Option<&[u8]>) -> Response<ureq::Body> {
        let request = Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request = request.header("Authorization", format!("Bearer {}", self.token));
        let response = match body {
            Some(body) => self.agent.run(request.body(body).expect("a valid request")),
            None => self.agent.run(request.body(()).expect("a valid request")),
        };
        response.unwrap_or_else(|error| panic!("{method} {path}: {error}"))
    }

    /// Sends any request.
    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: Option<&[u8]>) -> Reply {
        let (parts, mut body) = self.open(method, path, body).into_parts();
        let bytes = body.with_config().limit(1 << 30).read_to_vec().expect("a whole body");
        Reply {
            status: parts.status.as_u16(),
            headers: parts.headers,
            body: serde_json::from_slice(&bytes).unwrap_or_default(),
            bytes,
        }
    }

    /// GET.
    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, None)
    }

    /// POST.
    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, Some(body.to_string().as_bytes()))
    }

    /// PATCH.
    #[track_caller]
    pub fn patch(&self, path: &str, body: Value) -> Reply {
        self.send("PATCH", path, Some(body.to_string().as_bytes()))
    }

    /// DELETE.
    #[track_caller]
    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, None)
    }

    /// The sum of the samples in `/metrics` that start with `tocsin_` and `name`, with any labels.
    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let text = String::from_utf8_lossy(&self.get("/metrics").bytes).into_owned();
        let samples = text.lines().filter_map(|line| line.strip_prefix("tocsin_")?.strip_prefix(name));
        samples
            .filter(|rest| rest.starts_with([' ', '{']))
            .filter_map(|rest| rest.rsplit(' ').next()?.parse::<f64>().ok())
            .sum()
    }

    /// The alarms that are raised.
    #[track_caller]
    pub fn alarms(&self) -> Vec<Value> {
        self.get("/v1/alarms").body["alarms"].as_array().expect("a list").clone()
    }

    /// Makes a conference, and returns its id.
    #[track_caller]
    pub fn conference(&self, name: &str) -> String {
        self.post("/v1/conferences", json!({"name": name})).expect(201)["id"].as_str().expect("an id").to_owned()
    }

    /// Joins `phone` to a conference, and returns the member's id.
    #[track_caller]
    pub fn join(&self, conference: &str, phone: &mut Phone) -> String {
        let joined =
            self.post(&format!("/v1/conferences/{conference}/members"), json!({"sdp": phone.sdp()})).expect(201);
        phone.aim(joined["sdp"].as_str().expect("an answer"));
        joined["id"].as_str().expect("an id").to_owned()
    }

    /// Follows the events after `id`; 0 gives all since the start.
    #[track_caller]
    pub fn events_after(&self, id: u64) -> Events {
        let stream =
            BufReader::new(self.open("GET", &format!("/v1/events?after={id}"), None).into_body().into_reader());
        let (sender, events) = mpsc::channel();
        std::thread::spawn(move || {
            let data = stream
                .lines()
                .map_while(Result::ok)
                .filter_map(|line| serde_json::from_str(line.strip_prefix("data: ")?).ok());
            data.take_while(|event: &Value| sender.send(event.clone()).is_ok()).count()
        });
        Events(events)
    }
}

impl Reply {
    /// The body, if the status is `status`.
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", String::from_utf8_lossy(&self.bytes));
        self.body
    }
}

impl Events {
    /// The events up to and including the next of the type `kind`.
    #[track_caller]
    pub fn until(&self, kind: &str) -> Vec<Value> {
        let (deadline, mut seen) = (Instant::now() + PATIENCE, Vec::new());
        while seen.last().is_none_or(|event: &Value| event["type"] != kind) {
            let event = self.0.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            seen.push(event.unwrap_or_else(|_| panic!("no {kind} event came, after {seen:#?}")));
        }
        seen
    }

    /// The next event of the type `kind`.
    #[track_caller]
    pub fn next(&self, kind: &str) -> Value {
        self.until(kind).pop().expect("at least that event")
    }
}
