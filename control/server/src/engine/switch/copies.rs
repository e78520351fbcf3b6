//! Tocsin as a SIPREC recording server (RFC 7866): a client sends it copies of a call's streams.

use std::net::{IpAddr, SocketAddr};

use tocsin_media::{LegId, ShardId};
use tocsin_recorder::{EndReason, Note};
use tocsin_signalling::sdp::{Direction, Media, Sdp};
use tocsin_signalling::sip::agent::{Clearing, Event, Invite, Peer, SessionId};
use tocsin_signalling::sip::siprec::Metadata;

use super::channel::ChannelId;
use super::description::Versions;
use crate::dial_plan::Marks;
use crate::engine::calls::{CallKey, Control};
use crate::engine::{Engine, Refusal};
use crate::random;
use crate::sip::note_of;

/// One `m=` line.
struct Stream {
    leg: LegId,
    label: Option<String>,
    /// Whose voice it is, as an index into the metadata's participants.
    speaker: Option<usize>,
    is_caller: Option<bool>,
    is_live: bool,
}

pub(super) struct Copied {
    call: CallKey,
    shard: ShardId,
    client: IpAddr,
    said: Versions,
    streams: Vec<Option<Stream>>,
    metadata: Metadata,
    /// What the recording was last told of the call's Call-ID and Session-ID.
    noted: Option<[Option<String>; 2]>,
}

impl Engine {
    pub(super) fn start_copy(&mut self, session: SessionId, invite: Invite) {
        let answer = match invite.peer {
            Peer::Trunk(_) | Peer::Allowed => {
                self.open_copy(session, invite).map_err(|refusal| self.clearing_for(&refusal))
            }
            _ => Err(Clearing::FORBIDDEN),
        };
        match answer {
            Ok(sdp) => self.switch.agent.accept(session, sdp),
            Err(clearing) => self.switch.agent.hang_up(session, clearing),
        }
    }

    fn open_copy(&mut self, session: SessionId, invite: Invite) -> Result<Vec<u8>, Refusal> {
        let offer = Sdp::parse(invite.offer.as_deref().unwrap_or_default())?;
        let address = offer.media.iter().find(|media| media.is_relayed()).and_then(|media| media.address);
        let (said, shard) = (Versions::new(self.interface_for(invite.peer, invite.flow, address)?), self.admit_call()?);
        let call_id = self.switch.agent.dialog(session).unwrap_or_default().0;
        // Until the metadata says better.
        let numbers = [invite.caller.number, Some(invite.called)];
        let call = self.open_own_call(Control::Copier, call_id, shard, numbers, Marks::default());
        let client = invite.flow.remote.ip();
        let mut copied = Box::new(Copied {
            call,
            shard,
            client,
            said,
            streams: Vec::new(),
            metadata: Metadata::default(),
            noted: None,
        });
        invite.facts.into_iter().for_each(|fact| self.take_fact(&mut copied, fact));
        let answer = self.take_streams(session, &mut copied, &offer);
        self.arrange(&mut copied);
        self.announce(call);
        match answer {
            Ok(_) => drop(self.switch.copies.insert(session, copied)),
            Err(_) => self.end_call(call, EndReason::Failed),
        }
        answer
    }

    pub(super) fn handle_copy(&mut self, session: SessionId, event: Event) {
        let Some(mut copied) = self.switch.copies.remove(&session) else { return };
        let legs: Vec<LegId> = copied.streams.iter().flatten().map(|stream| stream.leg).collect();
        let is_over = match event {
            Event::Ended(_) => true,
            Event::Lapsed => !self.is_still_there(&legs),
            Event::Offer(offer) => {
                let answer = match offer {
                    Some(offer) => Sdp::parse(&offer)
                        .map_err(Refusal::from)
                        .and_then(|offer| self.take_streams(session, &mut copied, &offer)),
                    // It may be asking to resume, which the answer to an inactive stream could not.
                    None => {
                        let mut sections = copied.said.sections.clone();
                        let taken = sections.iter_mut().filter(|section| section.port != 0);
                        taken.for_each(|section| section.direction = Some(Direction::RecvOnly));
                        Ok(copied.said.revise(sections))
                    }
                };
                self.switch.agent.reply(session, answer.ok());
                false
            }
            // A client may pause, or resume, in its answer to Tocsin's refresh.
            Event::Answer(sdp) => {
                drop(Sdp::parse(&sdp).map(|sdp| self.take_streams(session, &mut copied, &sdp)));
                false
            }
            Event::Referred(_) => {
                self.switch.agent.answer_referral(session, Err(403));
                false
            }
            fact => {
                self.take_fact(&mut copied, fact);
                false
            }
        };
        self.arrange(&mut copied);
        self.switch.copies.insert(session, copied);
        if is_over {
            self.end_copy(session);
        }
    }

    pub(super) fn end_copy(&mut self, session: SessionId) {
        self.switch.agent.hang_up(session, Clearing::NORMAL);
        self.switch.copies.remove(&session).into_iter().for_each(|copied| self.end_call(copied.call, EndReason::Ended));
    }

    /// Metadata is kept as it came, whether or not it can be read.
    fn take_fact(&mut self, copied: &mut Copied, event: Event) {
        let note = match event {
            Event::Fact(fact) => note_of(fact),
            Event::Metadata(content_type, text) => {
                if let Err(error) = copied.metadata.update(&text) {
                    tracing::warn!(
                        "a call from the recording client {} is recorded without its parties: {error}",
                        copied.client
                    );
                }
                Some(Note::Document { content_type, text })
            }
            _ => None,
        };
        note.zip(self.calls.by_key.get(&copied.call)).into_iter().for_each(|(note, call)| call.note(note));
    }

    /// Answers an offer. A stream that cannot be taken is refused alone, so that the others are still recorded.
    fn take_streams(&mut self, session: SessionId, copied: &mut Copied, offer: &Sdp) -> Result<Vec<u8>, Refusal> {
        copied.streams.resize_with(copied.streams.len().max(offer.media.len()), || None);
        let (mut sections, mut refusal) = (Vec::new(), None);
        for (index, media) in offer.media.iter().enumerate() {
            let taken = (media.is_rtp() && media.is_relayed()).then(|| self.take_stream(session, copied, index, media));
            let section = taken.and_then(|taken| taken.map_err(|error| refusal = Some(error)).ok());
            copied.streams[index]
                .iter_mut()
                .for_each(|stream| stream.is_live = section.is_some() && media.direction.unwrap_or_default().sends());
            sections.push(section.unwrap_or_else(|| media.refused()));
        }
        match refusal.filter(|_| sections.iter().all(|section| section.port == 0)) {
            Some(refusal) => Err(refusal),
            None => Ok(copied.said.revise(sections)),
        }
    }

    fn take_stream(
        &mut self,
        session: SessionId,
        copied: &mut Copied,
        index: usize,
        media: &Media,
    ) -> Result<Media, Refusal> {
        self.check_destination(media, copied.said.interface.address)?;
        let stream = match &mut copied.streams[index] {
            Some(stream) => stream,
            empty => {
                let leg = self.open_leg(copied.shard, copied.said.interface.address, &media.kind)?;
                self.switch.owners.insert(leg, ChannelId::Sip(session));
                empty.insert(Stream { leg, label: None, speaker: None, is_caller: None, is_live: false })
            }
        };
        stream.label = media.label().map(str::to_owned);
        let port = SocketAddr::new(copied.said.interface.advertised(), self.plane.address(stream.leg).port());
        let leg = self.leg_mut(stream.leg);
        (leg.signalled_from, leg.messages) = (Some(copied.client), leg.messages.wrapping_add(1));
        Ok(leg.end.listen(media, port, &mut random::bytes)?)
    }

    /// Puts each stream on its party's side, as far as the metadata now says, and pauses the recording while none is sent.
    fn arrange(&mut self, copied: &mut Copied) {
        let Copied { metadata, streams, noted, .. } = copied;
        let name =
            |index: usize| metadata.participants[index].number.clone().or(metadata.participants[index].name.clone());
        let caller = metadata.caller();
        let called = (0..metadata.participants.len()).find(|index| Some(*index) != caller);
        self.change_call(copied.call, |engine, call| {
            let ids = [metadata.call_id.clone(), metadata.session_id.clone()];
            if noted.replace(ids.clone()).as_ref() != Some(&ids) {
                let [call_id, session_id] = ids;
                call.note(Note::Copied { call_id });
                session_id.into_iter().for_each(|id| call.note(Note::ControlId { id }));
            }
            for (party, index) in call.parties.iter_mut().zip([caller, called]) {
                party.label = index.and_then(name).or(party.label.take());
            }
            for (index, stream) in
                streams.iter_mut().enumerate().filter_map(|(index, stream)| Some((index, stream.as_mut()?)))
            {
                let speaker = metadata.speaker(stream.label.as_deref(), index).or(stream.speaker);
                // One who takes over a stream is on the side of the one before.
                let was_handed_on = stream.speaker.zip(speaker).is_some_and(|(old, new)| old != new && new > 1);
                if was_handed_on {
                    call.note(Note::Transfer { target: speaker.and_then(name).unwrap_or_default() });
                }
                let stays =
                    stream.is_caller.filter(|_| was_handed_on || (speaker == stream.speaker && speaker > Some(1)));
                let is_caller = stays.unwrap_or(if speaker.is_some() { speaker == caller } else { index == 0 });
                (stream.speaker, stream.is_caller) = (speaker, Some(is_caller));
                engine.leg_mut(stream.leg).label = speaker.and_then(name).or(stream.label.clone());
                engine.put_leg(call, is_caller, index, stream.leg);
            }
            call.mark_answered();
            let is_paused = streams.iter().flatten().all(|stream| !stream.is_live);
            call.recording.iter().for_each(|recording| recording.set_paused(is_paused));
        });
    }
}
