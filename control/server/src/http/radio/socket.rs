//! A console's WebSocket: JSON for the display and the keys, and A-law both ways.

use std::time::Duration;

use axum::extract::{Path, Query, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use serde_json::json;
use tocsin_media::radio::{self, FRAME, Packetiser};
use tocsin_radio::Action;
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, timeout, timeout_at};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use utoipa::IntoParams;

use crate::engine::{Refusal, Remote, Sitting, Ticket};
use crate::http::guard::bearer;
use crate::http::{Api, Caller, Checked, Problem};
use crate::radio::Headset;

/// RFC 6455, 1.3.
const GUID: &str = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const MAX_MESSAGE: usize = 4096;
/// Four times what audio needs.
const MAX_A_SECOND: u32 = 200;
const BEAT: Duration = Duration::from_secs(2);
/// A console that does not answer pings, or takes nothing, for this long is dead.
const DEAD: Duration = Duration::from_secs(10);
/// Push-to-talk is released when no audio has come for this long.
const STALLED: Duration = Duration::from_millis(1500);

type Socket = WebSocketStream<TokioIo<Upgraded>>;

/// Why the server closes a socket: a word for the page, and a sentence for its user.
type Farewell = Option<(&'static str, String)>;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Wishes {
    /// Displace another user who is at the console.
    take_over: Option<bool>,
}

/// A browser sends its cookies with any site's WebSocket, but says truly whose page opens it.
fn is_from_here(headers: &HeaderMap) -> bool {
    let text = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
    let Some(origin) = headers.get(header::ORIGIN) else { return bearer(headers).is_some() };
    let origin = origin.to_str().ok().and_then(|origin| origin.split_once("://")).map(|(_, host)| host);
    let hosts = [text("host"), text("x-forwarded-host")];
    origin.is_some_and(|origin| hosts.into_iter().flatten().any(|host| host.eq_ignore_ascii_case(origin)))
}

/// The value of `Sec-WebSocket-Accept`, if this is a handshake.
fn accept_key(headers: &HeaderMap) -> Option<String> {
    let is_asked = headers.get(header::UPGRADE)?.as_bytes().eq_ignore_ascii_case(b"websocket")
        && headers.get(header::SEC_WEBSOCKET_VERSION)? == "13";
    let text = [headers.get(header::SEC_WEBSOCKET_KEY)?.as_bytes(), GUID.as_bytes()].concat();
    let digest = ring::digest::digest(&ring::digest::SHA1_FOR_LEGACY_USE_ONLY, &text);
    is_asked.then(|| base64::engine::general_purpose::STANDARD.encode(digest))
}

/// Sits at a radio console. This is a WebSocket, whose messages `docs/radio.md` lists.
#[utoipa::path(get, path = "/v1/radio/consoles/{name}/socket", operation_id = "open_radio_console",
    params(("name" = String, Path), Wishes), responses((status = 101, description = "The WebSocket is open")))]
pub(super) async fn open(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): Checked<Path<String>>,
    Checked(Query(wishes)): Checked<Query<Wishes>>,
    request: Request,
) -> Result<Response, Problem> {
    let key = accept_key(request.headers());
    let key = key.ok_or_else(|| Problem::new(StatusCode::BAD_REQUEST, "this route is a WebSocket, of version 13"))?;
    let consoles = &api.shared.settings.radio.consoles;
    let index = consoles.iter().position(|console| console.name.0 == name);
    let index =
        index.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, format!("there is no radio console {name:?}")))?;
    let (user, subject) = (caller.principal.name.clone(), format!("radio console {name}"));
    let refusal = match (is_from_here(request.headers()), consoles[index].admits(&user)) {
        (false, _) => Some("the socket was opened by another site's page; a proxy must pass the Host header on".into()),
        (_, false) => Some(format!("{user} is not among the users of this console")),
        _ => None,
    };
    if let Some(why) = refusal {
        caller.note(caller.actor.did("denied", &subject, &why));
        return Err(Problem::new(StatusCode::FORBIDDEN, why));
    }
    tokio::spawn(async move {
        let Ok(upgraded) = hyper::upgrade::on(request).await else { return };
        let config = WebSocketConfig::default().read_buffer_size(MAX_MESSAGE);
        let config = config.max_message_size(Some(MAX_MESSAGE)).max_frame_size(Some(MAX_MESSAGE));
        let socket = WebSocketStream::from_raw_socket(TokioIo::new(upgraded), Role::Server, Some(config)).await;
        let (mut sink, stream) = socket.split();
        let takes_over = wishes.take_over.unwrap_or(false);
        let farewell = match api.engine.run(move |engine| engine.sit_at_console(index, user, takes_over)).await {
            Ok(sitting) => {
                caller.note(caller.actor.did("change", &subject, "sat down"));
                attend(&api.engine, caller, sitting, &mut sink, stream).await
            }
            Err(Refusal::Conflict(why)) => Some(("occupied", why)),
            Err(other) => Some(("unavailable", other.to_string())),
        };
        let close = async {
            if let Some((reason, text)) = farewell {
                sink.feed(Message::text(json!({"type": "closed", "reason": reason, "text": text}).to_string())).await?;
            }
            sink.close().await
        };
        drop(timeout(Duration::from_secs(1), close).await);
    });
    let headers =
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, "websocket"), (header::SEC_WEBSOCKET_ACCEPT, key.as_str())];
    Ok((StatusCode::SWITCHING_PROTOCOLS, headers).into_response())
}

/// Until either end is done. However that comes about, the console is left, which releases push-to-talk.
async fn attend(
    engine: &Remote,
    caller: Caller,
    Sitting { ticket, headset, messages }: Sitting,
    sink: &mut SplitSink<Socket, Message>,
    stream: SplitStream<Socket>,
) -> Farewell {
    let (complaints, to_tell) = mpsc::channel(4);
    let microphone =
        Microphone { engine, ticket, headset: &headset, complaints, packetiser: Packetiser::default(), heard_at: None };
    let farewell = tokio::select! {
        farewell = microphone.listen(stream) => farewell,
        () = tell(sink, &headset, [messages, to_tell]) => None,
        () = caller.outlived() => Some(("signed_out", "You are no longer signed in.".into())),
    };
    let leave = move |engine: &mut crate::engine::Engine| {
        engine.leave_console(ticket);
        Ok(())
    };
    drop(engine.run(leave).await);
    farewell
}

/// Sends the display, the audio and a heartbeat.
async fn tell(sink: &mut SplitSink<Socket, Message>, headset: &Headset, texts: [mpsc::Receiver<String>; 2]) {
    let ([mut messages, mut complaints], mut beats) = (texts, tokio::time::interval(BEAT));
    beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while headset.pipe.receive().is_some() {}
    loop {
        let (message, ping) = tokio::select! {
            biased;
            text = messages.recv() => match text {
                Some(text) => (Message::text(text), None),
                None => return,
            },
            () = headset.has_sound.notified() => {
                let mut audio = Vec::with_capacity(2 * FRAME);
                while let Some(parcel) = headset.pipe.receive() {
                    if let Some(radio::Message::Audio { payload, .. }) = radio::Message::parse(parcel.bytes()) {
                        audio.extend_from_slice(payload);
                    }
                }
                if audio.is_empty() {
                    continue;
                }
                (Message::binary(audio), None)
            }
            Some(text) = complaints.recv() => (Message::text(text), None),
            // A page cannot see pings, and a browser answers them even for a tab that it has put to sleep.
            _ = beats.tick() => (Message::text(r#"{"type":"beat"}"#), Some(Message::Ping(Default::default()))),
        };
        let send = async {
            if let Some(ping) = ping {
                sink.feed(ping).await?;
            }
            sink.send(message).await
        };
        if !matches!(timeout(DEAD, send).await, Ok(Ok(()))) {
            return;
        }
    }
}

/// What comes from the console.
struct Microphone<'a> {
    engine: &'a Remote,
    ticket: Ticket,
    headset: &'a Headset,
    complaints: mpsc::Sender<String>,
    packetiser: Packetiser,
    /// While push-to-talk is down: when audio last came.
    heard_at: Option<Instant>,
}

impl Microphone<'_> {
    async fn listen(mut self, mut stream: SplitStream<Socket>) -> Farewell {
        let (mut second, mut count) = (Instant::now(), 0);
        loop {
            let deadline = self.heard_at.map_or(Instant::now() + DEAD, |at| at + STALLED);
            let message = match timeout_at(deadline, stream.next()).await {
                Ok(message) => message?.ok()?,
                Err(_) => {
                    self.heard_at?;
                    self.act(Action::Release).await;
                    self.complain("No sound comes from the microphone, so the transmitter was released.");
                    continue;
                }
            };
            (second, count) = if second.elapsed().as_secs() >= 1 { (Instant::now(), 1) } else { (second, count + 1) };
            match message {
                _ if count > MAX_A_SECOND => return Some(("flood", "More than 200 messages came in a second.".into())),
                Message::Binary(audio) if audio.len() % FRAME != 0 => {
                    self.complain("Audio is A-law at 8 kHz, in whole frames of 160 bytes.");
                }
                Message::Binary(audio) if self.heard_at.is_some() && !audio.is_empty() => {
                    self.heard_at = Some(Instant::now());
                    for frame in audio.as_chunks().0 {
                        self.headset.pipe.send(&[&self.packetiser.packet(frame)]);
                    }
                }
                Message::Text(text) => match serde_json::from_str(&text) {
                    Ok(action) => self.act(action).await,
                    Err(error) => self.complain(&format!("That is nothing a console can do: {error}.")),
                },
                Message::Close(_) => return None,
                _ => {}
            }
        }
    }

    async fn act(&mut self, action: Action) {
        if action == Action::Press {
            self.heard_at.get_or_insert_with(Instant::now);
        } else if let Some(last) = self.heard_at.take_if(|_| action == Action::Release) {
            self.packetiser.release(last.elapsed().as_nanos() as u64).write(|bytes| self.headset.pipe.send(&[bytes]));
        }
        let ticket = self.ticket;
        let act = move |engine: &mut crate::engine::Engine| {
            engine.act_at_console(ticket, &action);
            Ok(())
        };
        drop(self.engine.run(act).await);
    }

    fn complain(&self, text: &str) {
        drop(self.complaints.try_send(json!({"type": "cue", "cue": "refused", "text": text}).to_string()));
    }
}
