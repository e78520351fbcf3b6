//! `/play`: files, tones and keys to a leg or a conference.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use tocsin_dsp::tones::{Key, generate};
use tocsin_media::{Item, Playback};
use utoipa::ToSchema;

use super::Api;
use super::problem::{Body, Checked, Problem};
use crate::engine::views::Outcome;
use crate::engine::{Collect, Prompt, Refusal, Target};

const MAX_ITEMS: usize = 64;
const MAX_KEYS: usize = 64;
/// The longest tone, pause or key.
const MAX_MS: u32 = 30_000;
/// The most of tones and keys in one request, which are made in memory.
const MAX_MADE_MS: u64 = 300_000;

/// One step. Give exactly one of `file`, `tone`, `keys`, `five_tone` and `pause_ms`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Step {
    /// A WAV, MP3, FLAC or Ogg file in the sounds folder.
    file: Option<String>,
    /// One to four frequencies in hertz that sound together.
    tone: Option<Vec<f32>>,
    /// Keys to press, such as `112#`.
    keys: Option<String>,
    /// The code of a selective call.
    five_tone: Option<String>,
    /// Silence.
    pause_ms: Option<u32>,
    /// How long the tone (1000), or each key and each pause between keys (100), lasts.
    ms: Option<u32>,
    /// The five-tone system; `zvei1` unless given.
    system: Option<String>,
    /// Of each tone, from -60 to -3; -13 unless given.
    level_dbm0: Option<f32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Play {
    /// Played in order; at most 64. It may be empty when digits are collected.
    #[serde(default)]
    items: Vec<Step>,
    /// How often the whole is played; once unless given.
    times: Option<u32>,
    /// Send keys as tones, even to a leg that takes telephone events.
    #[serde(default)]
    keys_in_band: bool,
    /// A key press stops the sound. Unless given, it does when digits are collected.
    barge_in: Option<bool>,
    /// Collect the leg's key presses.
    collect: Option<Collect>,
    /// Answer when it is over, with the outcome, instead of at once.
    #[serde(default)]
    wait: bool,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Started {
    /// The `playback_id` of the event `playback_ended`.
    id: String,
    /// How long one pass lasts.
    duration_ms: u64,
}

fn invalid(why: impl Into<String>) -> Refusal {
    Refusal::Invalid(why.into())
}

impl Step {
    fn made_ms(&self) -> u64 {
        let tone = self.tone.as_ref().map_or(0, |_| self.ms.unwrap_or(1000).into());
        tone + self.keys.as_ref().map_or(0, |keys| keys.len() as u64 * u64::from(self.ms.unwrap_or(100)))
    }

    /// It blocks while a file is decoded.
    fn items(self, api: &Api, rate: u32) -> Result<Vec<Item>, Refusal> {
        let level = self.level_dbm0.unwrap_or(-13.0);
        if !(-60.0..=-3.0).contains(&level) || self.ms.or(self.pause_ms).is_some_and(|ms| !(1..=MAX_MS).contains(&ms)) {
            return Err(invalid(format!("level_dbm0 must be from -60 to -3, and a length from 1 to {MAX_MS} ms")));
        }
        let sound = |samples: Vec<i16>| vec![Item::Sound(samples.into())];
        match (self.file, self.tone, self.keys, self.five_tone, self.pause_ms) {
            (Some(file), None, None, None, None) => Ok(vec![Item::Sound(api.sounds.load(&file, rate)?)]),
            (None, Some(tone), None, None, None) => {
                if !(1..=4).contains(&tone.len()) || tone.iter().any(|hertz| !(20.0..rate as f32 / 2.0).contains(hertz))
                {
                    return Err(invalid(format!(
                        "a tone has one to four frequencies, from 20 to under {} Hz for this listener",
                        rate / 2
                    )));
                }
                Ok(sound(generate::sines(&tone, self.ms.unwrap_or(1000), level, rate)))
            }
            (None, None, Some(keys), None, None) => {
                let ms = self.ms.unwrap_or(100);
                let keys: Option<Vec<Key>> = keys.chars().map(Key::from_char).collect();
                let keys = keys.filter(|keys| keys.len() <= MAX_KEYS && (40..=1000).contains(&ms));
                let keys = keys
                    .ok_or_else(|| invalid("keys are up to 64 of 0 to 9, A to D, * and #, each 40 to 1000 ms long"))?;
                Ok(keys.into_iter().flat_map(|key| [Item::Key(key, ms, level), Item::Pause(ms)]).collect())
            }
            (None, None, None, Some(code), None) => {
                let name = self.system.as_deref().unwrap_or("zvei1");
                let system = api
                    .shared
                    .settings
                    .tone_system(name)
                    .ok_or_else(|| invalid(format!("there is no tone system {name:?}")))?;
                generate::call(&system, &code, level, rate).map(sound).map_err(|error| invalid(error.to_string()))
            }
            (None, None, None, None, Some(ms)) => Ok(vec![Item::Pause(ms)]),
            _ => Err(invalid("each item has exactly one of file, tone, keys, five_tone and pause_ms")),
        }
    }
}

async fn play(api: Api, target: Target, play: Play) -> Result<Response, Problem> {
    let Play { items, times, keys_in_band, barge_in, collect, wait } = play;
    if items.len() > MAX_ITEMS || (items.is_empty() && collect.is_none()) || times == Some(0) {
        return Err(invalid(format!("give 1 to {MAX_ITEMS} items, to be played at least once")).into());
    } else if items.iter().map(Step::made_ms).sum::<u64>() > MAX_MADE_MS {
        return Err(invalid("tones and keys can last 5 minutes in all; repeat them with times").into());
    }
    let (listener, decoder) = (target.clone(), api.clone());
    let rate = api.engine.run(move |engine| engine.playing_rate(&listener)).await?;
    let items = tokio::task::spawn_blocking(move || items.into_iter().map(|step| step.items(&decoder, rate)).collect());
    let items: Result<Vec<Vec<Item>>, Refusal> = items.await.map_err(|_| invalid("the decoder failed on a file"))?;
    let mut playback = Playback::new(rate, items?.concat());
    (playback.times, playback.keys_in_band) = (times.unwrap_or(1), keys_in_band);
    let duration_ms = playback.duration_ms();
    let prompt = Prompt { playback, barge_in: barge_in.unwrap_or(collect.is_some()), collect };
    let (id, outcome) = api.engine.run(move |engine| engine.prompt(&target, prompt)).await?;
    if !wait {
        return Ok((StatusCode::ACCEPTED, Json(Started { id, duration_ms })).into_response());
    }
    Ok(Json(outcome.await.map_err(|_| Refusal::Overloaded("the server is stopping"))?).into_response())
}

async fn stop(api: Api, target: Target) -> Result<StatusCode, Problem> {
    api.engine.run(move |engine| engine.stop_playing(&target)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Plays to one leg, which hears nothing else meanwhile. It replaces what was playing.
#[utoipa::path(post, path = "/v1/legs/{id}/play", operation_id = "play_to_leg", params(("id" = String, Path)), request_body = Play,
    responses((status = 202, description = "It has started", body = Started), (status = 200, description = "With `wait`: it is over", body = Outcome)))]
pub(super) async fn to_leg(
    State(api): State<Api>,
    Checked(Path(id)): Checked<Path<String>>,
    Body(body): Body<Play>,
) -> Result<Response, Problem> {
    play(api, Target::Leg(id), body).await
}

/// Stops playing to a leg, and collecting from it.
#[utoipa::path(delete, path = "/v1/legs/{id}/play", params(("id" = String, Path)), responses((status = 204, description = "It has stopped")))]
pub(super) async fn stop_leg(
    State(api): State<Api>,
    Checked(Path(id)): Checked<Path<String>>,
) -> Result<StatusCode, Problem> {
    stop(api, Target::Leg(id)).await
}

/// Plays to every member of a conference, over the mix. It replaces what was playing.
#[utoipa::path(post, path = "/v1/conferences/{id}/play", operation_id = "play_to_conference", params(("id" = String, Path)), request_body = Play,
    responses((status = 202, description = "It has started", body = Started), (status = 200, description = "With `wait`: it is over", body = Outcome)))]
pub(super) async fn to_conference(
    State(api): State<Api>,
    Checked(Path(id)): Checked<Path<String>>,
    Body(body): Body<Play>,
) -> Result<Response, Problem> {
    play(api, Target::Conference(id), body).await
}

/// Stops playing to a conference.
#[utoipa::path(delete, path = "/v1/conferences/{id}/play", params(("id" = String, Path)), responses((status = 204, description = "It has stopped")))]
pub(super) async fn stop_conference(
    State(api): State<Api>,
    Checked(Path(id)): Checked<Path<String>>,
) -> Result<StatusCode, Problem> {
    stop(api, Target::Conference(id)).await
}
