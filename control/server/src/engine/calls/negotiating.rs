//! `offer` and `answer`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use tocsin_media::{Learning, LegId};
use tocsin_recorder::EndReason;
use tocsin_signalling::negotiation::{self, End};
use tocsin_signalling::ng::{Learn, Request};
use tocsin_signalling::sdp::{Media, Sdp};

use super::{CALLER, Call, CallKey, Control, MAX_PARTIES, Party, Role, required};
use crate::engine::{Engine, Refusal};
use crate::random;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Offer,
    Answer,
}

/// The request's SDP, with the addresses that its media will really come from.
pub(super) fn read_sdp(request: &Request) -> Result<Sdp, Refusal> {
    let mut sdp = Sdp::parse(required(&request.sdp, "sdp")?)?;
    if let Some(source) = request.received_from.filter(|_| request.sip_source_address) {
        for media in sdp.media.iter_mut().filter(|media| media.is_relayed() && !names_zero(media)) {
            (media.address, media.rtcp) = (Some(source), media.rtcp.map(|(port, _)| (port, None)));
        }
    }
    Ok(sdp)
}

fn names_zero(media: &Media) -> bool {
    media.address.is_some_and(|address| address.is_unspecified())
}

impl Engine {
    /// Returns the SDP to send on.
    pub(crate) fn offer(&mut self, request: &Request) -> Result<Vec<u8>, Refusal> {
        required(&request.from_tag, "from-tag")?;
        let Some(sdp) = self.unless_looped(request)? else { return Ok(request.sdp.clone().unwrap_or_default()) };
        let running = self.calls.by_tags(request)?;
        let key = running.map_or_else(|| self.open_call(request, &sdp), Ok)?;
        let result = self.with_call(key, |engine, call| {
            let (offerer, recipient) = engine.offer_parties(call, request)?;
            let before = call.legs().into_iter().map(|id| (id, engine.legs[&id].end.clone()));
            let before = (call.is_answered && request.to_tag.is_some()).then(|| before.collect());
            let sdp = engine.exchange(call, Step::Offer, [offerer, recipient], request, sdp)?;
            call.before_reoffer = call.before_reoffer.take().or(before);
            (call.parties[recipient].offered_by, call.parties[recipient].owes_answer) = (Some(offerer), true);
            Ok(sdp)
        });
        match (&result, running) {
            (_, Some(_)) => {}
            (Ok(_), None) => self.announce(key),
            (Err(_), None) => self.discard_call(key, EndReason::Ended),
        }
        result
    }

    /// Returns the SDP to send on.
    pub(crate) fn answer(&mut self, request: &Request) -> Result<Vec<u8>, Refusal> {
        let Some(sdp) = self.unless_looped(request)? else { return Ok(request.sdp.clone().unwrap_or_default()) };
        let key = self.calls.by_tags(request)?.ok_or_else(|| Refusal::NotFound("Unknown call-id".into()))?;
        self.with_call(key, |engine, call| {
            let (answerer, offerer, tag) = answer_parties(call, request)?;
            let is_other_fork =
                answerer != CALLER && call.parties[call.partner].tags.last().is_some_and(|live| live != tag);
            if call.is_confirmed && is_other_fork && request.sip_code.is_some_and(|code| code < 200) {
                return Err(Refusal::Conflict("another fork has answered the call for good".into()));
            }
            let partner = std::mem::replace(&mut call.partner, if answerer == CALLER { offerer } else { answerer });
            call.parties[answerer].answer_to(tag);
            let sdp = engine
                .exchange(call, Step::Answer, [answerer, offerer], request, sdp)
                .inspect_err(|_| call.partner = partner)?;
            (call.before_reoffer, call.parties[answerer].owes_answer) = (None, false);
            call.is_confirmed |= request.sip_code.is_some_and(|code| code >= 200);
            call.mark_answered();
            Ok(sdp)
        })
    }

    /// The request's SDP, or `None` if `loop-protect` shows that it has been through this server already.
    fn unless_looped(&self, request: &Request) -> Result<Option<Sdp>, Refusal> {
        let mut sdp = read_sdp(request)?;
        Ok((!request.loop_protect || sdp.mark(&self.loop_mark)).then_some(sdp))
    }

    fn open_call(&mut self, request: &Request, sdp: &Sdp) -> Result<CallKey, Refusal> {
        let shard = self.admit_call()?;
        let is_ipv6 =
            sdp.media.iter().find(|media| media.is_relayed()).and_then(|media| media.address).map(|ip| ip.is_ipv6());
        let interface = self.shared.settings.interfaces.choose(request.direction[0].as_deref(), is_ipv6);
        let caller = Party::new(Role::Caller, interface.map_err(Refusal::Invalid)?);
        let called = self.called_party(request, &caller)?;
        Ok(self.calls.open(Control::Proxy, required(&request.call_id, "call-id")?.clone(), shard, [caller, called]))
    }

    /// A party in the address family asked for; else in the caller's, if the interface has that.
    pub(super) fn called_party(&self, request: &Request, caller: &Party) -> Result<Party, Refusal> {
        let choose = |ipv6| self.shared.settings.interfaces.choose(request.direction[1].as_deref(), ipv6);
        let interface = match request.wants_ipv6 {
            Some(ipv6) => choose(Some(ipv6)),
            None => choose(Some(caller.interface.address.is_ipv6())).or_else(|_| choose(None)),
        };
        Ok(Party {
            branch: request.via_branch.clone(),
            ..Party::new(Role::Called, interface.map_err(Refusal::Invalid)?)
        })
    }

    /// Who offers, and to whom. An offer from the caller on a new branch adds a party.
    fn offer_parties(&mut self, call: &mut Call, request: &Request) -> Result<(usize, usize), Refusal> {
        let (from, to) = (call.party(request.from_tag.as_deref()), call.party(request.to_tag.as_deref()));
        let offerer = from.or(to.map(|to| call.opposite(to))).unwrap_or(CALLER);
        let by_branch =
            call.parties.iter().position(|party| party.role == Role::Called && party.branch == request.via_branch);
        let recipient = match to.filter(|to| *to != offerer) {
            _ if offerer != CALLER => CALLER,
            Some(to) => to,
            None if request.via_branch.is_none() || (request.to_tag.is_some() && call.is_answered) => call.partner,
            None if let Some(known) = by_branch => known,
            None if call.parties.len() >= MAX_PARTIES => {
                return Err(Refusal::Invalid(format!("the call has {MAX_PARTIES} parties already")));
            }
            None => {
                call.parties.push(self.called_party(request, &call.parties[CALLER])?);
                call.parties.len() - 1
            }
        };
        if [offerer, recipient].iter().any(|party| matches!(call.parties[*party].role, Role::Subscriber(_))) {
            return Err(Refusal::Invalid("a subscriber is set up with `subscribe request`, not with `offer`".into()));
        }
        for (party, tag) in [(offerer, &request.from_tag), (recipient, &request.to_tag)] {
            if let Some(tag) = tag.as_deref().filter(|tag| call.party(Some(tag)).is_none()) {
                call.parties[party].answer_to(tag);
            }
        }
        Ok((offerer, recipient))
    }

    /// Passes the SDP of `parties[0]` on to `parties[1]`. If any section is refused, the streams stay as they were.
    fn exchange(
        &mut self,
        call: &mut Call,
        step: Step,
        parties: [usize; 2],
        request: &Request,
        mut sdp: Sdp,
    ) -> Result<Vec<u8>, Refusal> {
        let [author, reader] = parties;
        let address = request.media_address.unwrap_or(call.parties[reader].interface.advertised());
        let mut changed: Vec<(LegId, End)> = Vec::new();
        let mut disabled = Vec::new();
        for (index, media) in sdp.media.iter_mut().enumerate() {
            let existing = parties.map(|party| call.parties[party].stream(index));
            if !media.is_relayed() {
                // A refused stream must not show the other side an address that it has no use for.
                media.address = if media.port == 0 { Some(address) } else { media.address };
                disabled.extend(existing.into_iter().flatten());
                continue;
            }
            self.check_destination(media, call.parties[author].interface.address)?;
            let [from, to] = match (step, existing) {
                (_, [Some(from), Some(to)]) => [from, to],
                (Step::Offer, _) => {
                    [self.leg_for(call, author, index, &media.kind)?, self.leg_for(call, reader, index, &media.kind)?]
                }
                (Step::Answer, _) => return Err(negotiation::NegotiationError::NotOffered.into()),
            };
            let [mut author_end, mut reader_end] = [from, to].map(|id| self.legs[&id].end.clone());
            let port = SocketAddr::new(address, self.plane.address(to).port());
            let keeps_zero = names_zero(media) && !request.replace_zero_address;
            *media = match step {
                Step::Offer => author_end.offer(&mut reader_end, media, port, &request.rules, &mut random::bytes)?,
                Step::Answer => author_end.answer(&mut reader_end, media, port, &request.rules, &mut random::bytes)?,
            };
            if keeps_zero {
                media.address = Some(if address.is_ipv4() {
                    IpAddr::V4(Ipv4Addr::UNSPECIFIED)
                } else {
                    Ipv6Addr::UNSPECIFIED.into()
                });
            }
            changed.extend([(from, author_end), (to, reader_end)]);
        }
        sdp.address = sdp
            .address
            .and(sdp.media.iter().find(|media| media.is_relayed()).and_then(|media| media.address).or(Some(address)));
        negotiation::clean_session(&mut sdp);
        if request.replace_origin {
            sdp.replace_origin(address);
        }

        for (id, end) in changed {
            self.leg_mut(id).end = end;
            self.leg_mut(id).call.iter_mut().for_each(|place| place.is_disabled = false);
        }
        // A stream is gone only once the answer agrees.
        for id in disabled.into_iter().filter(|_| step == Step::Answer) {
            self.leg_mut(id).call.iter_mut().for_each(|place| place.is_disabled = true);
        }
        self.take_options(call, author, request);
        self.set_recording(call, request.record);
        self.rewire(call)?;
        Ok(sdp.to_bytes())
    }

    /// What a message says besides its SDP, of its author and of the call.
    pub(super) fn take_options(&mut self, call: &mut Call, author: usize, request: &Request) {
        let now = tocsin_media::now();
        (call.signalled_at, call.ends_at, call.doubted_at, call.sent_fork_away_at) = (now, None, None, None);
        call.metadata = request.metadata.clone().or(call.metadata.take());
        call.dtmf_to = request.dtmf_log_dest.or(call.dtmf_to);
        let party = &mut call.parties[author];
        party.label = request.set_label.clone().or(request.label.clone()).or(party.label.take());
        party.filter.hide_keys_from_others |= request.block_dtmf;
        party.filter.hide_keys_from_recording |= request.block_dtmf && request.hide_from_recording;
        for id in party.legs() {
            let leg = self.leg_mut(id);
            leg.messages = leg.messages.wrapping_add(1);
            leg.signalled_from = request.received_from.or(leg.signalled_from);
            leg.learning = match request.learn {
                Some(Learn::Never) => Learning::Never,
                Some(Learn::Asymmetric) if leg.learning != Learning::Never => Learning::Asymmetric,
                _ => leg.learning,
            };
        }
        for id in call.legs() {
            let leg = self.leg_mut(id);
            (leg.tos, leg.expected_since) = (request.tos.or(leg.tos), now);
            leg.detect_dtmf |= request.detect_dtmf;
        }
    }
}

/// Who answers, whose offer, and the answerer's tag.
fn answer_parties<'a>(call: &Call, request: &'a Request) -> Result<(usize, usize, &'a str), Refusal> {
    let (from_tag, to_tag) = (required(&request.from_tag, "from-tag")?, required(&request.to_tag, "to-tag")?);
    let (from, to) = (call.party(Some(from_tag)), call.party(Some(to_tag)));
    // The answer to an offer in a 200 comes in the ACK, whose From is the answerer; not every proxy swaps the tags.
    let from_answers = from.is_some_and(|from| call.parties[from].owes_answer);
    let by_branch =
        || call.parties.iter().position(|party| party.branch.is_some() && party.branch == request.via_branch);
    let latest_offered =
        || call.parties.iter().rposition(|party| party.offered_by.is_some() && party.offered_by == from);
    let (answerer, tag) = match (from, to) {
        (_, Some(to)) if call.parties[to].owes_answer => (Some(to), to_tag),
        (Some(from), Some(_)) if from_answers => (Some(from), from_tag),
        (_, Some(to)) if call.parties[to].offered_by.is_some() => (Some(to), to_tag),
        (None, Some(to)) => (Some(call.opposite(to)), from_tag),
        _ => (by_branch().or_else(latest_offered), to_tag),
    };
    let parties = answerer.and_then(|answerer| Some((answerer, call.parties[answerer].offered_by?, tag.as_str())));
    parties.ok_or_else(|| Refusal::Conflict("no offer of this call is waiting for that answer".into()))
}
