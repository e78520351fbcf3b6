//! The SDP between Tocsin and the party of a SIP channel (RFC 3264): one audio stream, with the others refused.

use std::net::{IpAddr, SocketAddr};

use tocsin_media::{LegId, ShardId};
use tocsin_signalling::negotiation::Wishes;
use tocsin_signalling::sdp::{Media, Sdp};
use tocsin_signalling::sip::agent::{Flow, KeyMessage, Peer};

use super::channel::{ChannelId, Stage};
use crate::config::Interface;
use crate::engine::{Engine, Refusal};
use crate::random;

/// What Tocsin has said in one session.
pub(super) struct Versions {
    id: u32,
    version: u32,
    pub(super) interface: Interface,
    pub(super) sections: Vec<Media>,
}

impl Versions {
    pub(super) fn new(interface: Interface) -> Self {
        Self { id: fastrand::u32(..), version: 0, interface, sections: Vec::new() }
    }

    /// The version goes up only with a change (RFC 3264, 8).
    pub(super) fn revise(&mut self, sections: Vec<Media>) -> Vec<u8> {
        self.version += u32::from(sections != self.sections);
        self.sections.clone_from(&sections);
        Sdp::revised(self.id.into(), self.version, self.interface.advertised(), sections).to_bytes()
    }

    pub(super) fn repeat(&mut self) -> Vec<u8> {
        self.revise(self.sections.clone())
    }
}

pub(super) struct Description {
    said: Versions,
    wishes: Wishes,
    /// How it takes keys, if not in the media.
    pub(super) keys: Option<KeyMessage>,
    /// The offer in its INVITE, until that is answered.
    offer: Option<Sdp>,
    pub(super) is_reliable: bool,
}

impl Description {
    /// The first reliable response to an INVITE without an offer must bring one (RFC 3262, 5).
    pub(super) fn must_offer_early(&self) -> bool {
        self.is_reliable && self.offer.is_none() && self.said.sections.is_empty()
    }

    pub(super) fn can_describe_early(&self) -> bool {
        self.is_reliable || self.offer.is_some()
    }
}

/// The place of the audio stream that Tocsin takes: the first that it has a codec and a key for.
fn audio_in(sdp: &Sdp, wishes: &Wishes) -> Result<usize, Refusal> {
    let (mut refusal, anywhere) =
        (Refusal::Invalid("the offer has no audio stream".into()), SocketAddr::from(([0; 4], 0)));
    for (index, media) in sdp.media.iter().enumerate().filter(|(_, media)| media.is_audio()) {
        match tocsin_signalling::negotiation::End::default().accept(media, anywhere, wishes, &mut || [0; _]) {
            Ok(_) => return Ok(index),
            Err(error) => refusal = error.into(),
        }
    }
    Err(refusal)
}

impl Engine {
    /// The interface for a peer's media, which comes from `address` if that is known.
    pub(super) fn interface_for(&self, peer: Peer, flow: Flow, address: Option<IpAddr>) -> Result<Interface, Refusal> {
        let (sip, interfaces) = (&self.shared.settings.sip, &self.shared.settings.interfaces);
        let own = if let Peer::Trunk(trunk) = peer { sip.trunk[trunk].interface.as_deref() } else { None };
        let choose = |ipv6| interfaces.choose(own.or(sip.interface.as_deref()), ipv6);
        let chosen = match address {
            Some(address) => choose(Some(address.is_ipv6())),
            None => choose(Some(flow.remote.is_ipv6())).or_else(|_| choose(None)),
        };
        chosen.cloned().map_err(Refusal::Invalid)
    }

    /// Opens the leg for a session with `peer`. An offer that could not be answered is refused here, before anyone rings.
    pub(super) fn open_sip_leg(
        &mut self,
        shard: ShardId,
        peer: Peer,
        flow: Flow,
        offer: Option<&[u8]>,
    ) -> Result<(LegId, Description), Refusal> {
        let sip = &self.shared.settings.sip;
        let (secure, keys) = match peer {
            Peer::Phone(phone) => (sip.phone[phone].srtp, sip.phone[phone].dtmf.message()),
            Peer::Trunk(trunk) => (sip.trunk[trunk].srtp, sip.trunk[trunk].dtmf.message()),
            _ => (false, None),
        };
        let mut wishes = Wishes::default();
        (wishes.more, wishes.no_events, wishes.secure) = (sip.codecs(), keys.is_some(), secure);
        let offer = offer.map(Sdp::parse).transpose()?;
        let audio =
            offer.as_ref().map(|offer| audio_in(offer, &wishes).map(|index| &offer.media[index])).transpose()?;
        let interface = self.interface_for(peer, flow, audio.and_then(|audio| audio.address))?;
        audio.into_iter().try_for_each(|audio| self.check_destination(audio, interface.address))?;
        let leg = self.open_leg(shard, interface.address, "audio")?;
        self.leg_mut(leg).signalled_from = Some(flow.remote.ip());
        Ok((leg, Description { said: Versions::new(interface), wishes, keys, offer, is_reliable: false }))
    }

    /// The codecs that the channel's party has, the one in use first.
    pub(super) fn codecs_of(&self, id: ChannelId) -> Vec<tocsin_signalling::sdp::Codec> {
        let channel = &self.switch.channels[&id];
        let offered = channel
            .description
            .as_ref()
            .and_then(|description| description.offer.as_ref()?.media.iter().find(|media| media.is_audio()));
        offered.map_or_else(|| self.legs[&channel.leg].end.terms().sends.clone(), |audio| audio.codecs.clone())
    }

    /// Tocsin's offer for a leg, in which the codecs of the party that it is to talk with come first.
    pub(super) fn propose(
        &mut self,
        leg: LegId,
        description: &mut Description,
        partner: Option<ChannelId>,
    ) -> Result<Vec<u8>, Refusal> {
        description.wishes.preferred = partner.map(|partner| self.codecs_of(partner)).unwrap_or_default();
        let port = SocketAddr::new(description.said.interface.advertised(), self.plane.address(leg).port());
        let audio = self.leg_mut(leg).end.propose(port, &description.wishes, &mut random::bytes)?;
        let mut sections = description.said.sections.clone();
        match sections.iter_mut().find(|section| section.port != 0) {
            Some(section) => *section = audio,
            None => sections.push(audio),
        }
        Ok(description.said.revise(sections))
    }

    fn accept(&mut self, leg: LegId, description: &mut Description, offer: &Sdp) -> Result<Vec<u8>, Refusal> {
        let index = audio_in(offer, &description.wishes)?;
        self.check_destination(&offer.media[index], description.said.interface.address)?;
        let port = SocketAddr::new(description.said.interface.advertised(), self.plane.address(leg).port());
        let mut sections: Vec<Media> = offer.media.iter().map(Media::refused).collect();
        sections[index] =
            self.leg_mut(leg).end.accept(&offer.media[index], port, &description.wishes, &mut random::bytes)?;
        Ok(description.said.revise(sections))
    }

    /// Lends `act` the channel's leg and description, and then puts the leg's new terms into force.
    fn negotiate<T>(
        &mut self,
        id: ChannelId,
        act: impl FnOnce(&mut Self, LegId, &mut Description) -> Result<T, Refusal>,
    ) -> Option<T> {
        let (leg, mut description) = (self.channel(id).leg, self.channel(id).description.take()?);
        let result = act(self, leg, &mut description);
        self.channel(id).description = Some(description);
        let result = result.inspect_err(|refusal| tracing::debug!("SDP is refused: {refusal}")).ok()?;
        let state = self.leg_mut(leg);
        (state.messages, state.expected_since) = (state.messages.wrapping_add(1), tocsin_media::now());
        match self.call_of(id) {
            Some(key) => self.change_call(key, |_, _| {}),
            // A party that has answered is held back until it is in its call, or its first words would go unrecorded.
            None if self.channel(id).stage <= Stage::Proceeding => {}
            None => self.replan_or_warn(leg),
        }
        self.resume_comfort(id);
        Some(result)
    }

    /// The SDP for a response to the party's INVITE. It is the same in each, once it has been given.
    pub(super) fn describe(&mut self, id: ChannelId) -> Option<Vec<u8>> {
        let partner = self.partner_of(id).map(|(partner, _)| partner);
        self.negotiate(id, |engine, leg, description| match description.offer.take() {
            Some(offer) => {
                description.wishes.preferred = partner.map(|partner| engine.codecs_of(partner)).unwrap_or_default();
                engine.accept(leg, description, &offer)
            }
            None if description.said.sections.is_empty() => engine.propose(leg, description, partner),
            None => Ok(description.said.repeat()),
        })
    }

    /// The answer to a new offer in a running call, or an offer if it asks for one.
    pub(super) fn renegotiate(&mut self, id: ChannelId, offer: Option<&[u8]>) -> Option<Vec<u8>> {
        self.negotiate(id, |engine, leg, description| {
            let Some(offer) = offer else { return engine.propose(leg, description, None) };
            description.wishes.preferred = engine.legs[&leg].end.terms().sends.clone();
            engine.accept(leg, description, &Sdp::parse(offer)?)
        })
    }

    /// Takes the answer to Tocsin's offer. `None` if it cannot be used.
    pub(super) fn settle(&mut self, id: ChannelId, answer: &[u8]) -> Option<()> {
        self.negotiate(id, |engine, leg, description| {
            let (answer, said) = (Sdp::parse(answer)?, &description.said);
            let pair = said
                .sections
                .iter()
                .find(|section| section.port != 0)
                .zip(answer.media.iter().find(|media| media.is_audio()));
            let (offer, answer) = pair.ok_or_else(|| Refusal::Invalid("the answer has no audio stream".into()))?;
            engine.check_destination(answer, said.interface.address)?;
            Ok(engine.leg_mut(leg).end.settle(offer, answer, &mut random::bytes)?)
        })
    }
}
