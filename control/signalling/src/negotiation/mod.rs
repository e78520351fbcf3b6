//! Offer and answer (RFC 3264) for one stream, as a relay between two parties or as an end of its own.
//!
//! Each party has an [`End`]. A message changes the ends and yields the section to send on; the ends' [`Terms`] then
//! say what the media plane must do.

mod codecs;
mod own;
mod rules;
mod security;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::codecs::Offered;
pub use self::own::Wishes;
pub use self::rules::{CodecRule, Rules};
use self::security::OwnKeys;
pub use self::security::{KeyMaker, Security};
use crate::sdp::{Codec, Direction, Media, Sdp};

/// Why a stream cannot be set up as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message explains it")]
pub enum NegotiationError {
    #[error("Tocsin cannot transcode {0}: it has PCMA, PCMU, G722, opus and L16")]
    CannotTranscode(String),
    #[error("the offer has none of the codecs PCMA, PCMU, G722, opus and L16")]
    NoCommonCodec,
    #[error("the offer uses every dynamic payload type")]
    NoFreePayloadType,
    #[error("Tocsin cannot convert to {0}: it has RTP, and SRTP with SDES")]
    Protocol(String),
    #[error("Tocsin needs an a=crypto line with AES_CM_128_HMAC_SHA1_80 or _32 and no MKI; it does not end DTLS")]
    NoUsableKey,
    #[error("the answer has a stream that was not offered")]
    NotOffered,
}

/// What holds between Tocsin and one party.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Terms {
    /// The party's RTP address. It stays what it was while the party names the address zero.
    pub rtp: Option<SocketAddr>,
    /// Its RTCP address, or `None` when RTCP shares the RTP port.
    pub rtcp: Option<SocketAddr>,
    /// The direction that it stated; with the address zero, it does not receive.
    pub direction: Direction,
    /// It named the address zero: hold as in RFC 2543.
    pub is_unreachable: bool,
    /// The protocol of its `m=` line.
    pub protocol: String,
    /// Whether that is RTP at all.
    pub is_rtp: bool,
    /// How its media is protected.
    pub security: Security,
    /// The payload types that it may send.
    pub receives: Vec<Codec>,
    /// The payload types that it takes, the preferred one first.
    pub sends: Vec<Codec>,
    /// The packet time that it wants.
    pub ptime: Option<u32>,
    /// Tocsin is its far end, and does not just stand between it and another party.
    pub is_own: bool,
}

impl Terms {
    /// Whether media does not flow both ways.
    pub fn is_on_hold(&self) -> bool {
        self.is_unreachable || self.direction != Direction::SendRecv
    }
}

/// An offer that a party was sent, kept for each answer to it.
#[derive(Debug, Serialize, Deserialize)]
struct Sent {
    original: Media,
    onward: Media,
    codecs: Offered,
    #[serde(default, skip_serializing_if = "Rules::is_default")]
    rules: Rules,
    /// How many descriptions the offerer had sent, with this one.
    number: u32,
}

fn store_sent<S: Serializer>(sent: &Option<Arc<Sent>>, serializer: S) -> Result<S::Ok, S::Error> {
    sent.as_deref().serialize(serializer)
}

fn load_sent<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Arc<Sent>>, D::Error> {
    Ok(Option::<Sent>::deserialize(deserializer)?.map(Arc::new))
}

/// One party's side of one stream.
///
/// It is stored, keys included, so that a call outlives a restart. A field that is added to it or to its parts needs
/// `#[serde(default)]`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct End {
    terms: Terms,
    keys: OwnKeys,
    /// How many descriptions the party has sent.
    descriptions: u32,
    #[serde(serialize_with = "store_sent", deserialize_with = "load_sent")]
    sent: Option<Arc<Sent>>,
    may_transcode: bool,
    forced_ptime: Option<u32>,
}

/// Tocsin is no ICE agent, and candidates or bundles left in would lead the media past it.
fn leads_past_the_relay(name: &[u8]) -> bool {
    name.starts_with(b"ice-")
        || matches!(
            name,
            b"candidate"
                | b"remote-candidates"
                | b"end-of-candidates"
                | b"altc"
                | b"rtcp-mux-only"
                | b"bundle-only"
                | b"group"
        )
}

/// Takes from a session what must not be passed on, once its sections have been.
pub fn clean_session(sdp: &mut Sdp) {
    let is_sealed = sdp.media.iter().any(|media| security::is_sealed(media) || !media.is_rtp());
    sdp.remove_attributes(|name| leads_past_the_relay(name) || (!is_sealed && security::is_keying_attribute(name)));
}

impl End {
    /// What holds with this party now.
    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    /// The codecs that must be transcoded for this party when `source` sends to it; empty if packets pass as they are.
    pub fn transcodes_from<'a>(&self, source: &'a End) -> Vec<&'a Codec> {
        if !self.may_transcode {
            return Vec::new();
        }
        let passes = |codec: &Codec| {
            self.terms.sends.iter().any(|own| own.is_same(codec) && own.payload_type == codec.payload_type)
        };
        let sent = source.terms.sends.iter().filter(|codec| codec.is_supported() || codec.is_events());
        let same_events =
            self.terms.sends.iter().any(Codec::is_events) == source.terms.sends.iter().any(Codec::is_events);
        let needed = self.forced_ptime.is_some() || !same_events || !sent.clone().all(passes);
        let possible = self.terms.sends.iter().any(Codec::is_supported);
        sent.filter(|codec| needed && possible && !codec.is_events()).collect()
    }

    /// Takes this party's offer, and returns the one for `recipient`, who is to send to `port`.
    pub fn offer(
        &mut self,
        recipient: &mut End,
        offer: &Media,
        port: SocketAddr,
        rules: &Rules,
        fresh: KeyMaker<'_>,
    ) -> Result<Media, NegotiationError> {
        let differed = recipient.terms.is_rtp && self.terms.is_rtp && recipient.terms.protocol != self.terms.protocol;
        let protocol = security::onward_protocol(offer, rules, differed.then_some(&recipient.terms.protocol))?;
        let is_sealed = security::is_sealed(offer);
        let established: &[Codec] = if recipient.may_transcode { &recipient.terms.sends } else { &[] };
        let codecs = if offer.kind == "audio" && offer.is_rtp() {
            Offered::new(&offer.codecs, rules, established)?
        } else {
            Offered::new(&offer.codecs, &Rules::default(), &[])?
        };
        if is_sealed && codecs.may_transcode {
            return Err(NegotiationError::NoUsableKey);
        }

        let mut onward = passed_on(offer, port, is_sealed);
        (onward.protocol, onward.codecs) = (protocol, codecs.onward.clone());
        onward.rtcp_mux = offer.is_rtp() && rules.offer_mux.unwrap_or(offer.rtcp_mux);
        onward.ptime = rules.ptime.or(recipient.forced_ptime).or(offer.ptime);
        announce_rtcp(&mut onward, port, rules, false);
        let key = security::usable_key(offer).filter(|_| !is_sealed);
        let is_optional =
            key.is_some() && onward.protocol.eq_ignore_ascii_case(&offer.protocol) && rules.protocol.is_none();
        if !is_sealed && offer.is_rtp() && (security::is_secure(&onward.protocol) || (is_optional && !rules.no_sdes)) {
            onward.crypto = recipient.keys.offer(fresh);
        }

        // The offerer may send at once, and in a running call it does; how its offer ends is settled by the answer.
        let was_multiplexed = self.terms.rtp.is_some() && self.terms.rtcp.is_none();
        let was_encrypted = matches!(self.terms.security, Security::Sdes(..));
        self.hear(offer, offer.rtcp_mux && was_multiplexed);
        self.terms.security = match key.filter(|_| was_encrypted || security::is_secure(&offer.protocol)) {
            Some(key) => self.keys.accept(key, fresh),
            None if is_sealed => Security::Sealed,
            None => Security::Clear,
        };
        self.expect(&offer.codecs);
        if self.terms.sends.is_empty() {
            self.terms.sends = codecs.original.clone();
        }
        self.descriptions += 1;
        recipient.expect(&onward.codecs);
        recipient.sent = Some(Arc::new(Sent {
            original: offer.clone(),
            onward: onward.clone(),
            codecs,
            rules: rules.clone(),
            number: self.descriptions,
        }));
        Ok(onward)
    }

    /// Takes this party's answer, and returns the one for `offerer`, who is to send to `port`. An offer may be
    /// answered many times: by 183 and by 200, or by several forks.
    pub fn answer(
        &mut self,
        offerer: &mut End,
        answer: &Media,
        port: SocketAddr,
        rules: &Rules,
        fresh: KeyMaker<'_>,
    ) -> Result<Media, NegotiationError> {
        let sent = self
            .sent
            .clone()
            .filter(|sent| sent.onward.is_rtp() == answer.is_rtp())
            .ok_or(NegotiationError::NotOffered)?;
        let Sent { original, onward, codecs, rules: offer_rules, number } = &*sent;
        let is_sealed = security::is_sealed(original);
        let key = security::usable_key(answer).filter(|_| !is_sealed && !onward.crypto.is_empty());
        self.terms.security = match key {
            Some(key) => self.keys.accept(key, fresh),
            None if is_sealed => Security::Sealed,
            None if answer.is_rtp() && security::is_secure(&answer.protocol) => {
                return Err(NegotiationError::NoUsableKey);
            }
            None => Security::Clear,
        };
        self.descriptions += 1;
        self.hear(answer, answer.rtcp_mux && onward.rtcp_mux);
        self.agree(&answer.codecs, &onward.codecs, &answer.codecs);

        let mut reply = passed_on(answer, port, is_sealed);
        (reply.protocol, reply.codecs) = (original.protocol.clone(), codecs.answer(&answer.codecs));
        if rules.single_codec
            && let Some(first) = reply.codecs.iter().find(|codec| codec.is_primary())
        {
            reply.codecs = codecs::with_events(first, &reply.codecs);
        }
        reply.rtcp_mux = original.rtcp_mux && rules.accept_mux.or(offer_rules.accept_mux).unwrap_or(answer.rtcp_mux);
        announce_rtcp(&mut reply, port, rules, true);
        // The 200 to an INVITE may repeat an answer after an UPDATE has overtaken its offer.
        if offerer.descriptions != *number {
            if let Security::Sdes(_, own) = &offerer.terms.security {
                reply.crypto = vec![own.clone()];
            }
            return Ok(reply);
        }
        offerer.hear(original, reply.rtcp_mux);
        offerer.agree(&reply.codecs, &reply.codecs, &original.codecs);
        if !is_sealed {
            let wanted =
                security::usable_key(original).filter(|_| key.is_some() || security::is_secure(&original.protocol));
            offerer.protect(wanted, &mut reply, fresh);
        }

        (self.may_transcode, offerer.may_transcode) = (codecs.may_transcode, codecs.may_transcode);
        for (end, ptime) in [(&mut *self, offer_rules.ptime), (&mut *offerer, offer_rules.ptime_reverse)] {
            end.forced_ptime = ptime.or(end.forced_ptime).filter(|_| codecs.may_transcode);
            end.terms.ptime = end.forced_ptime.or(end.terms.ptime);
        }
        if codecs.may_transcode {
            reply.ptime = offerer.terms.ptime.or(reply.ptime);
        }
        Ok(reply)
    }

    /// The offer of a copy of this party's media, to send to `listener`.
    pub fn offer_copy(
        &self,
        listener: &mut End,
        kind: &str,
        port: SocketAddr,
        rules: &Rules,
        fresh: KeyMaker<'_>,
    ) -> Result<Media, NegotiationError> {
        if self.terms.security == Security::Sealed || !self.terms.is_rtp {
            return Err(NegotiationError::NoUsableKey);
        }
        // What came encrypted is not handed on in the clear unless call control says so.
        let mut copy = Media::new(kind, "RTP/AVP");
        let secure = rules.secure.or(Some(self.terms.security != Security::Clear));
        (copy.codecs, copy.ptime) = (self.terms.sends.clone(), self.terms.ptime);
        (copy.port, copy.direction) = (port.port(), Some(Direction::SendOnly));
        End::default().offer(listener, &copy, port, &Rules { secure, ..rules.clone() }, fresh)
    }

    /// Takes this listener's answer to [`End::offer_copy`]. What it refuses of the copy is transcoded.
    pub fn answer_copy(
        &mut self,
        answer: &Media,
        port: SocketAddr,
        fresh: KeyMaker<'_>,
    ) -> Result<(), NegotiationError> {
        self.answer(&mut End { descriptions: 1, ..End::default() }, answer, port, &Rules::default(), fresh)?;
        self.may_transcode = true;
        Ok(())
    }

    /// Notes where the party is and what it speaks.
    fn hear(&mut self, media: &Media, multiplexed: bool) {
        let terms = &mut self.terms;
        (terms.protocol, terms.is_rtp, terms.ptime) = (media.protocol.clone(), media.is_rtp(), media.ptime);
        terms.direction = media.direction.unwrap_or_default();
        let address = media.address.filter(|address| !address.is_unspecified());
        terms.is_unreachable = address.is_none();
        if let Some(address) = address {
            let (port, host) = media.rtcp.unwrap_or((media.port.saturating_add(1), None));
            terms.rtp = Some(SocketAddr::new(address, media.port));
            terms.rtcp = (!multiplexed)
                .then(|| SocketAddr::new(host.filter(|host| !host.is_unspecified()).unwrap_or(address), port));
        }
    }

    /// While an offer is open, the party may send what was agreed before and what is offered now.
    fn expect(&mut self, codecs: &[Codec]) {
        self.terms.receives.retain(|old| codecs.iter().all(|new| new.payload_type != old.payload_type));
        self.terms.receives.extend_from_slice(codecs);
    }

    /// `told` is what the party was sent, and `stated` what it said itself: it sends with the numbers of the first
    /// and takes those of the second (RFC 3264, 5.1 and 6.1).
    fn agree(&mut self, agreed: &[Codec], told: &[Codec], stated: &[Codec]) {
        let numbered_as = |list: &[Codec]| -> Vec<Codec> {
            let own = |codec: &Codec| {
                let same = list.iter().filter(|own| own.is_same(codec));
                same.min_by_key(|own| own.payload_type != codec.payload_type).unwrap_or(codec).clone()
            };
            // One party may have two numbers for a codec where the other has one.
            let mut codecs: Vec<Codec> = Vec::new();
            for codec in agreed.iter().map(own) {
                if codecs.iter().all(|known| known.payload_type != codec.payload_type) {
                    codecs.push(codec);
                }
            }
            codecs
        };
        self.terms.sends = numbered_as(stated);
        // Many phones send with their own numbers all the same.
        self.terms.receives = self.terms.sends.clone();
        self.expect(&numbered_as(told));
    }

    fn protect(&mut self, theirs: Option<&crate::sdp::Crypto>, reply: &mut Media, fresh: KeyMaker<'_>) {
        self.terms.security = theirs.map_or(Security::Clear, |theirs| self.keys.accept(theirs, fresh));
        if let Security::Sdes(_, own) = &self.terms.security {
            reply.crypto = vec![own.clone()];
        }
    }
}

/// `media` with Tocsin's port in place of the party's, and without the party's keys unless they are to pass through.
fn passed_on(media: &Media, port: SocketAddr, is_sealed: bool) -> Media {
    let mut onward = media.clone();
    (onward.address, onward.port, onward.rtcp) = (Some(port.ip()), port.port(), None);
    let keeps_keys = is_sealed || !media.is_rtp();
    onward.remove_attributes(|name| leads_past_the_relay(name) || (!keeps_keys && security::is_keying_attribute(name)));
    if !keeps_keys {
        onward.crypto.clear();
    }
    onward
}

fn announce_rtcp(media: &mut Media, port: SocketAddr, rules: &Rules, is_answer: bool) {
    if media.is_rtp() && !rules.omit_rtcp_attribute {
        media.rtcp = Some((port.port() + u16::from(!(is_answer && media.rtcp_mux)), None));
    }
}
