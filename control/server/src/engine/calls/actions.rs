//! What ng does to a running call: recording, blocking, and choosing whom to play to.

use tocsin_media::{Filter, LegId};
use tocsin_signalling::ng::{Command, Request};

use super::{CALLER, Call, Party, Role};
use crate::engine::{Engine, Refusal, Target};

impl Engine {
    pub(crate) fn record(&mut self, request: &Request, on: bool) -> Result<(), Refusal> {
        self.with_call(self.calls.find(request)?, |engine, call| {
            call.metadata = request.metadata.clone().or(call.metadata.take());
            if on || call.recording.is_some() {
                engine.set_recording(call, Some(on));
            }
            engine.rewire(call)
        })
    }

    /// `block`, `silence` and their opposites: for the parties named, or else for the whole call.
    pub(crate) fn filter(&mut self, request: &Request) -> Result<(), Refusal> {
        let change = |filter: &mut Filter| match request.command {
            Command::BlockDtmf(on) => {
                (filter.hide_keys_from_others, filter.hide_keys_from_recording) =
                    (on, on && request.hide_from_recording);
            }
            Command::BlockMedia(on) => filter.block_audio = on,
            Command::SilenceMedia(on) => filter.silence_audio = on,
            _ => {}
        };
        self.with_call(self.calls.find(request)?, |engine, call| {
            let needs_payload = matches!(request.command, Command::BlockDtmf(true) | Command::SilenceMedia(true));
            call.legs().into_iter().try_for_each(|id| engine.check_readable(id, needs_payload))?;
            let named =
                if request.all { (0..call.parties.len()).collect() } else { engine.named_parties(call, request)? };
            if named.is_empty() || request.all {
                change(&mut call.filter);
            }
            // Blocking `all` is blocking the call; unblocking `all` frees each party too.
            let blocks = matches!(
                request.command,
                Command::BlockDtmf(true) | Command::BlockMedia(true) | Command::SilenceMedia(true)
            );
            named
                .into_iter()
                .filter(|_| !(request.all && blocks))
                .for_each(|party| change(&mut call.parties[party].filter));
            engine.rewire(call)
        })
    }

    /// The audio legs that the request names, or with `opposite` those that hear them.
    pub(crate) fn listeners(&self, request: &Request, opposite: bool) -> Result<Vec<Target>, Refusal> {
        let call = &self.calls.by_key[&self.calls.find(request)?];
        let parties = self.chosen_parties(call, request)?.into_iter();
        let audio = |party: &Party| party.legs().find(|id| self.legs[id].kind == "audio");
        let legs =
            parties.filter_map(|party| audio(&call.parties[if opposite { call.opposite(party) } else { party }]));
        let targets: Vec<Target> = legs.map(|id| Target::Leg(self.legs[&id].name.clone())).collect();
        if targets.is_empty() { Err(Refusal::Conflict("that party has no audio stream".into())) } else { Ok(targets) }
    }

    /// The parties that the request names, or both of the conversation for `all`.
    pub(super) fn chosen_parties(&self, call: &Call, request: &Request) -> Result<Vec<usize>, Refusal> {
        let parties = if request.all { vec![CALLER, call.partner] } else { self.named_parties(call, request)? };
        if parties.is_empty() {
            return Err(Refusal::Invalid("name a party by from-tag, label or address, or give the flag all".into()));
        }
        Ok(parties)
    }

    /// Empty if the request names none.
    fn named_parties(&self, call: &Call, request: &Request) -> Result<Vec<usize>, Refusal> {
        let is_at = |id: LegId| self.legs[&id].end.terms().rtp.map(|rtp| rtp.ip()) == request.address;
        let tags: Vec<&String> = if request.from_tags.is_empty() {
            request.from_tag.iter().collect()
        } else {
            request.from_tags.iter().collect()
        };
        let is_named = |party: &Party| match (&request.label, request.address) {
            (Some(_), _) => party.label == request.label,
            (_, Some(_)) => !matches!(party.role, Role::Subscriber(_)) && party.legs().any(is_at),
            _ => party.tags.iter().any(|tag| tags.contains(&tag)),
        };
        let named: Vec<usize> = (0..call.parties.len()).filter(|party| is_named(&call.parties[*party])).collect();
        if named.is_empty() && (request.label.is_some() || request.address.is_some() || !tags.is_empty()) {
            return Err(Refusal::NotFound("the call has no party with that tag, label or address".into()));
        }
        Ok(named)
    }
}
