//! The ng socket: who may ask, repeats, and the shape of replies.

mod commands;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tocsin_signalling::ng::{Command, Envelope, MAX_DATAGRAM, Repeat, ReplyCache, Request, Value};
use tokio::task::JoinSet;

use crate::config::allows;
use crate::engine::{Engine, Refusal, Remote};
use crate::sounds::Sounds;
use crate::udp::{Ends, Socket};

/// `play media` requests that may be decoding at once.
const MAX_SLOW: usize = 256;

/// Requests this close together are a storm, and the next is waited for without sleeping.
const STORM_GAP: Duration = Duration::from_micros(500);
const STORM_WAIT: Duration = Duration::from_micros(150);
/// Requests of a storm in a row, before the engine's other work has its turn.
const STORM_TURN: usize = 64;

/// Where a reply goes.
pub(crate) struct Asker {
    envelope: Envelope,
    ends: Ends,
    cache_key: u64,
}

pub(crate) struct Listener {
    pub(crate) socket: Socket,
    sounds: Arc<Sounds>,
    remote: Remote,
    cache: ReplyCache,
    /// When the latest requests were done with, the newest last.
    handled_at: [Instant; 4],
    /// Requests that wait for a file.
    pub(crate) slow: JoinSet<(Asker, Value)>,
}

impl Listener {
    pub(crate) fn new(socket: std::net::UdpSocket, sounds: Arc<Sounds>, remote: Remote) -> std::io::Result<Self> {
        Ok(Self {
            socket: Socket::new(socket)?,
            sounds,
            remote,
            cache: ReplyCache::default(),
            handled_at: [Instant::now(); _],
            slow: JoinSet::new(),
        })
    }

    pub(crate) fn handle(&mut self, engine: &mut Engine, datagram: &[u8], ends: Ends) {
        let address = ends.remote;
        if !allows(&engine.settings().ng_allow, address.ip()) {
            if engine.totals.ng_forbidden.is_power_of_two() || engine.totals.ng_forbidden == 0 {
                tracing::warn!(
                    "ng messages from {} are ignored; if that is your proxy, add it to --ng-allow",
                    address.ip()
                );
            }
            engine.totals.ng_forbidden += 1;
            return;
        }
        let Ok((envelope, body)) = Envelope::open(datagram) else {
            engine.totals.ng_malformed += 1;
            return;
        };
        let cache_key = match self.cache.check(address.ip(), datagram, Instant::now()) {
            Repeat::No(key) => key,
            repeat => {
                engine.totals.ng_repeats += 1;
                if let Repeat::Answered(reply) = repeat {
                    send(&self.socket, reply, ends);
                }
                return;
            }
        };
        engine.totals.ng_requests += 1;
        let request = envelope.decode(body).inspect_err(|_| engine.totals.ng_malformed += 1).and_then(Request::parse);
        let asker = Asker { envelope, ends, cache_key };
        let reply = match request {
            Err(reason) => error(reason),
            Ok(request) if request.command == Command::PlayMedia && self.slow.len() < MAX_SLOW => {
                let (remote, sounds) = (self.remote.clone(), self.sounds.clone());
                self.slow.spawn(async move {
                    (asker, reply_to(&request, commands::play_media(&request, remote, sounds).await))
                });
                return;
            }
            Ok(request) => {
                let result = commands::carry_out(engine, &request).inspect_err(|refusal| engine.note_refusal(refusal));
                reply_to(&request, result)
            }
        };
        self.reply(engine, asker, &reply);
    }

    /// A proxy that waits for each reply leaves gaps of microseconds, and sleeping through them costs more than the
    /// requests do: the core's caches go cold.
    pub(crate) fn follow_storm(&mut self, engine: &mut Engine, datagram: &mut [u8]) {
        for _ in 0..STORM_TURN {
            let now = Instant::now();
            self.handled_at.rotate_left(1);
            self.handled_at[3] = now;
            let wait = if now - self.handled_at[0] < 3 * STORM_GAP { STORM_WAIT } else { return };
            let mut attempts = std::iter::repeat_with(|| self.socket.try_receive(datagram))
                .take_while(|attempt| attempt.is_ok() || now.elapsed() < wait);
            let Some((len, from)) = attempts.find_map(Result::ok) else { return };
            self.handle(engine, &datagram[..len], from);
        }
    }

    pub(crate) fn reply(&mut self, engine: &mut Engine, asker: Asker, reply: &Value) {
        if let Some(Value::Bytes(reason)) = reply.get("error-reason") {
            engine.totals.ng_errors += 1;
            // A broken script errs on every call, so only the first errors are each logged.
            if engine.totals.ng_errors <= 100 || engine.totals.ng_errors.is_multiple_of(1000) {
                tracing::warn!(
                    "ng request from {} refused: {}",
                    asker.ends.remote,
                    String::from_utf8_lossy(reason).escape_debug()
                );
            }
        }
        let mut datagram = asker.envelope.seal(reply);
        if datagram.len() > MAX_DATAGRAM {
            datagram = asker.envelope.seal(&error("the reply does not fit into a datagram".into()));
        }
        // The shards must have the commands before a phone can act on the reply.
        engine.plane.flush_and(|| send(&self.socket, &datagram, asker.ends));
        self.cache.store(asker.cache_key, &datagram);
    }

    pub(crate) fn handle_timeout(&mut self) {
        self.cache.expire(Instant::now());
    }
}

/// A reply that is lost here is asked for again, and comes from the cache.
fn send(socket: &Socket, datagram: &[u8], ends: Ends) {
    let _ = socket.send(datagram, ends);
}

fn error(reason: String) -> Value {
    Value::dict([("result", "error".into()), ("error-reason", reason.into())])
}

/// Kamailio tries another node only for `load limit` and for these two reasons, spelled just so.
fn reply_to(request: &Request, result: Result<Value, Refusal>) -> Value {
    let with_warnings = |reply: Value, warnings: &[String]| {
        if warnings.is_empty() { reply } else { reply.with("warning", warnings[..warnings.len().min(8)].join("; ")) }
    };
    let ok = if request.command == Command::Ping { "pong" } else { "ok" };
    match result {
        Ok(fields) => with_warnings(fields.with("result", ok), &request.warnings),
        Err(Refusal::NotFound(why)) if request.command == Command::Delete && !request.fatal => {
            with_warnings(Value::dict([("result", ok.into())]), &[why])
        }
        Err(Refusal::Overloaded(why)) if request.supports_load_limit => {
            Value::dict([("result", "load limit".into()), ("message", why.into())])
        }
        Err(Refusal::Overloaded(_)) => error("Parallel session limit reached".into()),
        Err(Refusal::OutOfPorts) => error("Ran out of ports".into()),
        Err(refusal) => error(refusal.to_string()),
    }
}
