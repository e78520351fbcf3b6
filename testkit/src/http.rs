//! A client of the HTTP API.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::mpsc;
use std::time::Instant;

use serde_json::{Value, json};
use ureq::Agent;
use ureq::http::{HeaderMap, Request, Response};
use ureq::tls::{self, TlsConfig};

use crate::{PATIENCE, Phone};

/// A client with a token.
#[derive(Clone)]
pub struct Http {
    agent: Agent,
    scheme: &'static str,
    /// Where the server listens.
    pub address: SocketAddr,
    token: String,
    headers: Vec<(String, String)>,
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

fn agent(tls: TlsConfig) -> Agent {
    let config = Agent::config_builder().proxy(None).http_status_as_error(false).timeout_recv_response(Some(PATIENCE));
    // A server that a test restarts would leave pooled connections behind.
    config.max_idle_connections(0).max_redirects(0).tls_config(tls).build().into()
}

impl Http {
    /// Talks to `address`, which is on loopback. With an empty token it sends none.
    pub fn new(address: SocketAddr, token: &str) -> Self {
        Self { agent: agent(TlsConfig::default()), scheme: "http", address, token: token.into(), headers: Vec::new() }
    }

    /// The same client over HTTPS, trusting the authority in the PEM file `ca`.
    #[must_use]
    pub fn trusting(&self, ca: &Path) -> Self {
        let ca = tls::Certificate::from_pem(&std::fs::read(ca).expect("a readable file")).expect("a certificate");
        #[allow(deprecated, reason = "it is the provider that the server is built with")]
        let provider = rustls::crypto::ring::default_provider();
        let config = TlsConfig::builder().root_certs(tls::RootCerts::new_with_certs(&[ca]));
        let config = config.unversioned_rustls_crypto_provider(provider.into()).build();
        Self { agent: agent(config), scheme: "https", ..self.clone() }
    }

    /// The same client with another token.
    #[must_use]
    pub fn with_token(&self, token: &str) -> Self {
        Self { token: token.into(), ..self.clone() }
    }

    /// The same client, sending one more header with each request.
    #[must_use]
    pub fn with_header(&self, name: &str, value: &str) -> Self {
        let others = self.headers.iter().filter(|(known, _)| known != name).cloned();
        Self { headers: others.chain([(name.into(), value.into())]).collect(), ..self.clone() }
    }

    /// Its token and headers, for a request that is written by hand.
    pub(crate) fn header_lines(&self) -> String {
        let token = (!self.token.is_empty()).then(|| format!("Authorization: Bearer {}\r\n", self.token));
        token.into_iter().chain(self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n"))).collect()
    }

    /// The whole address of `path`.
    pub fn url(&self, path: &str) -> String {
        format!("{}://{}{path}", self.scheme, self.address)
    }

    #[track_caller]
    fn open(&self, method: &str, path: &str, body: Option<&[u8]>) -> Response<ureq::Body> {
        let mut request = Request::builder().method(method).uri(self.url(path));
        if !self.token.is_empty() {
            request = request.header("Authorization", format!("Bearer {}", self.token));
        }
        let request = self.headers.iter().fold(request, |request, (name, value)| request.header(name, value));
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
    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    /// A header's value, or nothing.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
    }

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
