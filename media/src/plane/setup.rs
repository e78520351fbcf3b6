//! Builds what a changed plan needs, so that the shard only has to swap it in.

use tocsin_dsp::codec::{Codec, Decoder, Format};

use crate::conference::Member;
use crate::leg::mask::Mask;
use crate::leg::{Setup, hearing};
use crate::radio::Port;
use crate::srtp::{Inbound, Outbound};
use crate::transcode::Transcoder;
use crate::{Error, LegPlan};

pub(super) fn prepare(old: &LegPlan, new: &LegPlan) -> Result<Box<Setup>, Error> {
    let mut setup = Box::new(Setup { plan: new.clone(), ..Setup::default() });
    if old.key_in != new.key_in {
        setup.srtp_in = Some(new.key_in.as_ref().map(Inbound::new));
    }
    if old.key_out != new.key_out {
        setup.srtp_out = Some(new.key_out.as_ref().map(Outbound::new));
    }
    let output = |plan: &LegPlan| (plan.voice().map_or(Format::UNKNOWN, |voice| voice.format), plan.packet_ms());
    let (format, packet_ms) = output(new);
    let same_output = output(old) == output(new);
    if new.transcode_from.is_empty() {
        setup.transcoder = (!old.transcode_from.is_empty()).then_some(None);
    } else if old.transcode_from != new.transcode_from || !same_output {
        setup.transcoder = Some(Some(Transcoder::new(&new.transcode_from, format, packet_ms)?));
    }
    if let Some(seat) = new.seat
        && (old.seat.map(|seat| seat.room) != Some(seat.room) || !same_output)
    {
        setup.member = Some(Member::new(format, packet_ms)?);
    }
    if decoded_for_tones(old) != decoded_for_tones(new) {
        // A format that cannot be decoded is still relayed and recorded; only its tones go unheard.
        let decoder = |format| Some((format, Decoder::new(format, hearing::RATE).ok()?));
        setup.decoders = Some(decoded_for_tones(new).into_iter().filter_map(decoder).collect());
    }
    if new.filter.hides_keys() && !old.filter.hides_keys() {
        setup.mask = Some(Mask::new());
    }
    setup.radio = new.radio.as_deref().filter(|_| old.radio.is_none()).map(Port::new).transpose()?;
    Ok(setup)
}

/// The detectors read G.711 themselves.
fn decoded_for_tones(plan: &LegPlan) -> Vec<Format> {
    const MOST: usize = 4;
    let listens = plan.detect_dtmf || plan.detect_five_tone || plan.filter.hides_keys();
    let needs_decoder =
        |format: &Format| format.codec.is_audio() && ![Codec::Pcma, Codec::Pcmu].contains(&format.codec);
    let formats = plan.receives.iter().map(|payload| payload.format).filter(needs_decoder);
    formats.take(if listens && plan.peer.is_some() { MOST } else { 0 }).collect()
}
