//! Carries out an ng request, and gives the fields of its reply.

use std::sync::Arc;

use tocsin_dsp::tones::Key;
use tocsin_media::{Item, Playback};
use tocsin_signalling::ng::{Command, Request, Value};

use crate::engine::{Engine, Prompt, Refusal, Remote};
use crate::sounds::Sounds;

pub(super) fn carry_out(engine: &mut Engine, request: &Request) -> Result<Value, Refusal> {
    let sdp = |sdp| Value::dict([("sdp", Value::Bytes(sdp))]);
    match request.command {
        Command::Ping => {}
        Command::Offer => return engine.offer(request).map(sdp),
        Command::Answer => return engine.answer(request).map(sdp),
        Command::Delete => return engine.delete(request),
        Command::Query => return engine.query(request),
        Command::List => {
            let (calls, is_cut) = engine.list(request);
            let reply = Value::dict([("calls", calls)]);
            return Ok(if is_cut {
                reply.with("warning", "more calls than fit into a datagram; use GET /v1/calls")
            } else {
                reply
            });
        }
        Command::StartRecording => engine.record(request, true)?,
        Command::StopRecording => engine.record(request, false)?,
        Command::BlockDtmf(_) | Command::BlockMedia(_) | Command::SilenceMedia(_) => engine.filter(request)?,
        Command::StopMedia => engine.listeners(request, false)?.iter().try_for_each(|leg| engine.stop_playing(leg))?,
        Command::PlayDtmf => play_dtmf(engine, request)?,
        Command::SubscribeRequest => {
            let offered = engine.subscribe(request)?;
            let from_tags: Value = offered.from_tags.into_iter().collect();
            return Ok(sdp(offered.sdp).with("from-tags", from_tags).with("to-tag", offered.tag));
        }
        Command::SubscribeAnswer => engine.answer_subscription(request)?,
        Command::Unsubscribe => engine.unsubscribe(request)?,
        Command::PlayMedia => return Err(Refusal::Conflict("too many files are being read; try again".into())),
        _ => return Err(Refusal::Invalid("Unrecognized command".into())),
    }
    Ok(Value::Dict(Vec::new()))
}

/// The request names the party that the key seems to come from.
fn play_dtmf(engine: &mut Engine, request: &Request) -> Result<(), Refusal> {
    let code = request.code.as_deref().unwrap_or_default();
    let key = code.parse().ok().and_then(Key::from_event).or_else(|| code.parse().ok().and_then(Key::from_char));
    let key = key.ok_or_else(|| {
        Refusal::Invalid("code must be one of the keys 0 to 9, *, # and A to D, or a number from 0 to 15".into())
    })?;
    let level_dbm0 = -(request.volume.unwrap_or(8).unsigned_abs().clamp(3, 63) as f32);
    let items = vec![
        Item::Key(key, request.duration.unwrap_or(250).clamp(100, 5000), level_dbm0),
        Item::Pause(request.pause.unwrap_or(100).clamp(100, 5000)),
    ];
    for listener in engine.listeners(request, true)? {
        engine.send_keys(&listener, Playback::new(engine.playing_rate(&listener)?, items.clone()))?;
    }
    Ok(())
}

/// The request names the listener. The file is decoded on another thread, while the engine goes on.
pub(super) async fn play_media(request: &Request, remote: Remote, sounds: Arc<Sounds>) -> Result<Value, Refusal> {
    let asked = request.clone();
    let listeners = remote.run(move |engine| {
        let listeners = engine.listeners(&asked, false)?.into_iter();
        listeners.map(|listener| Ok((engine.playing_rate(&listener)?, listener))).collect::<Result<Vec<_>, _>>()
    });
    let mut duration_ms = 0;
    for (rate, listener) in listeners.await? {
        let (file, blob, sounds) = (request.file.clone(), request.blob.clone(), sounds.clone());
        let decoded = tokio::task::spawn_blocking(move || match (file, blob) {
            (Some(file), _) => sounds.load(&file, rate),
            (None, Some(blob)) => Sounds::decode(blob, rate),
            (None, None) => Err(Refusal::Invalid("the message has no key 'file' or 'blob'".into())),
        });
        let samples = decoded.await.map_err(|_| Refusal::Invalid("the decoder failed on that file".into()))??;
        let mut playback = Playback::new(rate, vec![Item::Sound(samples)]);
        playback.times = request.repeat_times.unwrap_or(1).max(1);
        duration_ms = playback.duration_ms();
        remote.run(move |engine| engine.prompt(&listener, Prompt { playback, barge_in: false, collect: None })).await?;
    }
    Ok(Value::dict([("duration", duration_ms.into())]))
}
