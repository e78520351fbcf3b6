//! From what the SIP tracker says to notes, and to claims on addresses.

use std::net::{IpAddr, SocketAddr};

use tocsin_media::tap::{Count, Path};
use tocsin_recorder::{EndReason, KeySource, Note};
use tocsin_signalling::sdp::Sdp;
use tocsin_signalling::sip::{CallKey, Ending, Event, Message, Party, Refusal};

use super::Sink;
use super::call::Serial;
use super::endpoint::Endpoint;
use super::switchboard::Switchboard;
use crate::sip::note_of;

const MAX_ENDPOINTS: usize = 32;
/// A server may take all its calls on one port. The older ones are then found by their other end.
const MAX_CLAIMS: usize = 32;

/// A recording client sends metadata, or asks for `siprec`. `+sip.src` alone may be on the calls that it records too
/// (RFC 7866, 6.1.2).
fn is_of_a_recording_client(message: &[u8]) -> bool {
    let has =
        |word: &[u8]| message.windows(word.len()).any(|part| part[0] == word[0] && part.eq_ignore_ascii_case(word));
    has(b"/rs-metadata") || (has(b"+sip.src") && has(b"siprec"))
}

impl<S: Sink> Switchboard<S> {
    pub(super) fn handle_sip(&mut self, path: Path, message: &Message<'_>, bytes: &[u8]) {
        self.tally.add(Count::Sip, 1);
        let mut events = Vec::new();
        let handled = self.tracker.handle(message, self.now, &mut |key, event| events.push((key, event)));
        let opens = events.iter().any(|(_, event)| matches!(event, Event::Opened { .. }));
        events.into_iter().for_each(|(key, event)| self.apply(key, event, Some(path.from.ip())));
        match handled {
            Ok(key) => {
                if let Some(call) = key.and_then(|key| self.calls.get_mut(self.signalled.get(&key)?)) {
                    call.heard_at = call.heard_at.max(self.now);
                    if opens && is_of_a_recording_client(bytes) {
                        call.note(self.now, Note::Copied { call_id: None }, &mut self.sink);
                    }
                }
            }
            Err(Refusal::TooManyCalls) => self.tally.add(Count::Overflows, 1),
            Err(_) => self.tally.add(Count::SipMalformed, 1),
        }
    }

    pub(super) fn close_ended(&mut self, now: u64) {
        let mut events = Vec::new();
        self.tracker.handle_timeout(now, &mut |key, event| events.push((key, event)));
        events.into_iter().for_each(|(key, event)| self.apply(key, event, None));
    }

    /// `sender` sent the message that said so; without one, a timer did.
    fn apply(&mut self, key: CallKey, event: Event, sender: Option<IpAddr>) {
        if let Event::Opened { call_id, .. } = &event
            && self.open(Some(key), call_id.clone(), self.now).is_none()
        {
            self.tracker.forget(key);
        }
        let Some(&serial) = self.signalled.get(&key) else { return };
        let Some(call) = self.calls.get_mut(&serial) else { return };
        let (at, sink) = (if sender.is_some() { self.now } else { call.heard_at }, &mut self.sink);
        let note = match event {
            Event::Opened { caller, called, .. } => {
                if self.masked.has(caller.as_deref()) {
                    call.note(at, Note::Masked, sink);
                }
                Note::Parties { caller, called }
            }
            Event::Dialog { from_tag, to_tag } => Note::Dialog { from_tag, to_tag },
            Event::Outcome { status, reason } => Note::Outcome { status, reason },
            Event::Transfer { target } => Note::Transfer { target },
            Event::Agent { .. } | Event::ControlId { .. } | Event::Header { .. } | Event::Location(_) => {
                return note_of(event).into_iter().for_each(|note| call.note(at, note, sink));
            }
            Event::Answered => {
                call.answered_at = Some(at);
                Note::Answered
            }
            Event::Hold { party, held } => {
                let Some(track) = call.voice(party, at, sink) else { return };
                Note::Hold { track, held }
            }
            Event::Key { party, key, duration_ms } => {
                let Some(track) = call.voice(party, at, sink) else { return };
                return call.hear(at, Note::Key { track, key, duration_ms, source: KeySource::SipInfo }, sink);
            }
            Event::Described { party, fork, sdp } => {
                return sender.into_iter().for_each(|sender| self.describe(serial, (party, fork), &sdp, sender));
            }
            Event::Ending => {
                call.is_ending = true;
                return self.doubt(serial);
            }
            Event::Closed { at, ending } => {
                let reason = if ending == Ending::Failed { EndReason::Failed } else { EndReason::Ended };
                return self.close(serial, Some(at), reason);
            }
            _ => return,
        };
        call.note(at, note, sink);
    }

    fn describe(&mut self, serial: Serial, author: (Party, u8), sdp: &Sdp, sender: IpAddr) {
        self.descriptions += 1;
        self.doubt(serial);
        for (index, media) in sdp.media.iter().enumerate() {
            let nth = sdp.media[..index].iter().filter(|earlier| earlier.kind == media.kind).count();
            let Some(mut endpoint) = Endpoint::new(media.clone(), nth, author, sender, self.now) else { continue };
            let Some(call) = self.calls.get_mut(&serial) else { return };
            let is_same = |old: &Endpoint| {
                (old.address, old.party, &old.medium) == (endpoint.address, endpoint.party, &endpoint.medium)
            };
            let mut dropped = None;
            if let Some(old) = call.endpoints.iter().position(is_same) {
                endpoint.succeed(call.endpoints.remove(old));
            } else if call.endpoints.len() == MAX_ENDPOINTS {
                dropped = Some(call.endpoints.remove(0));
            }
            let (addresses, is_audio) = (endpoint.addresses(), endpoint.medium.0 == "audio");
            call.endpoints.push(endpoint);
            if is_audio {
                call.voice(author.0, self.now, &mut self.sink);
            }
            dropped.iter().flat_map(Endpoint::addresses).for_each(|address| self.disclaim(address, serial));
            for address in addresses {
                let claims = self.claims.entry(address).or_default();
                claims.retain(|other| *other != serial);
                claims.drain(..claims.len().saturating_sub(MAX_CLAIMS - 1));
                claims.push(serial);
            }
        }
    }

    pub(super) fn disclaim(&mut self, address: SocketAddr, serial: Serial) {
        if let Some(claims) = self.claims.get_mut(&address) {
            claims.retain(|other| *other != serial);
            if claims.is_empty() {
                self.claims.remove(&address);
            }
        }
    }

    fn doubt(&mut self, serial: Serial) {
        for key in self.calls.get(&serial).iter().flat_map(|call| &call.flows) {
            self.flows.entry(*key).and_modify(|flow| flow.is_in_doubt = true);
        }
    }
}
