//! `query` and `list`, in the shape that Kamailio reads.

use std::net::SocketAddr;

use tocsin_media::{LegId, LegStats};
use tocsin_signalling::negotiation::Security;
use tocsin_signalling::ng::{Request, Value};

use super::{Call, Party};
use crate::engine::recording::wall_time;
use crate::engine::{Engine, Refusal};

/// What is left of a datagram for Call-IDs.
const LIST_BYTES: usize = 60_000;

fn seconds(at: u64) -> Value {
    (wall_time(at).0 / 1_000_000_000).into()
}

fn counts([packets, bytes, errors]: [u64; 3]) -> Value {
    Value::dict([("packets", packets.into()), ("bytes", bytes.into()), ("errors", errors.into())])
}

fn rtp_counts(stats: &LegStats) -> [u64; 3] {
    [stats.packets, stats.bytes, stats.errors + stats.strangers]
}

fn rtcp_counts(stats: &LegStats) -> [u64; 3] {
    [stats.rtcp_packets, stats.rtcp_bytes, stats.rtcp_errors]
}

fn endpoint(address: Option<SocketAddr>) -> Value {
    Value::dict(address.into_iter().flat_map(|address| {
        let family = if address.is_ipv4() { "IPv4" } else { "IPv6" };
        [
            ("family", family.into()),
            ("address", address.ip().to_string().into()),
            ("port", u64::from(address.port()).into()),
        ]
    }))
}

impl Engine {
    pub(crate) fn query(&self, request: &Request) -> Result<Value, Refusal> {
        Ok(self.figures(&self.calls.by_key[&self.calls.find(request)?]))
    }

    /// The Call-IDs of the oldest calls, and whether more were asked for than fit into a reply.
    pub(crate) fn list(&self, request: &Request) -> (Value, bool) {
        let asked = self.calls.by_key.values().take(request.limit.unwrap_or(32) as usize);
        let mut bytes = 0;
        let fitting = asked.take_while(|call| {
            bytes += call.call_id.len() + 8;
            bytes <= LIST_BYTES
        });
        (fitting.map(|call| call.call_id.as_str()).collect(), bytes > LIST_BYTES)
    }

    pub(super) fn figures(&self, call: &Call) -> Value {
        let stats: Vec<LegStats> = call.legs().into_iter().map(|id| self.plane.stats(id)).collect();
        let total = |part: fn(&LegStats) -> [u64; 3]| {
            counts([0, 1, 2].map(|index| stats.iter().map(|leg| part(leg)[index]).sum()))
        };
        let tag_of = |party: &Party| party.tags.last().cloned().unwrap_or_default();
        // Branches that have not answered share the empty tag; the first stands for them.
        let is_shown = |(number, party): &(usize, &Party)| !party.tags.is_empty() || *number == call.partner;
        let tags = call.parties.iter().enumerate().filter(is_shown).map(|(number, party)| {
            let medias =
                party.streams.iter().zip(1..).filter_map(|(id, index)| Some(self.media_figures((*id)?, index)));
            let figures = Value::dict([("tag", tag_of(party).into()), ("created", seconds(call.created_at))])
                .with("in dialogue with", tag_of(&call.parties[call.opposite(number)]))
                .with("medias", medias.collect::<Value>());
            (tag_of(party), party.label.iter().fold(figures, |figures, label| figures.with("label", label.as_str())))
        });
        let figures = Value::dict([
            ("created", seconds(call.created_at)),
            ("last signal", seconds(call.signalled_at)),
            ("tags", Value::dict(tags)),
            ("totals", Value::dict([("RTP", total(rtp_counts)), ("RTCP", total(rtcp_counts))])),
        ]);
        call.recording.iter().fold(figures, |figures, recording| figures.with("recording id", recording.id.to_string()))
    }

    fn media_figures(&self, id: LegId, index: u64) -> Value {
        let (leg, stats, port) = (&self.legs[&id], self.plane.stats(id), u64::from(self.plane.address(id).port()));
        let terms = leg.end.terms();
        let stream = |kind: &str, port: u64, to, advertised, last: Option<u64>, numbers| {
            Value::dict([
                ("local port", port.into()),
                ("endpoint", endpoint(to)),
                ("advertised endpoint", endpoint(advertised)),
            ])
            .with("last packet", last.map_or(0.into(), seconds))
            .with("flags", [kind].into_iter().collect::<Value>())
            .with("stats", counts(numbers))
        };
        let mut rtp = stream("RTP", port, stats.destination, terms.rtp, stats.last_packet_at, rtp_counts(&stats))
            .with("packets lost", stats.lost)
            .with("jitter", stats.jitter_ms.round() as u64);
        if let Security::Sdes(key, _) = &terms.security {
            rtp = rtp.with("crypto suite", key.suite());
        }
        let rtcp = stream("RTCP", port + 1, terms.rtcp, terms.rtcp, stats.last_rtcp_at, rtcp_counts(&stats));
        let flags = [
            ("initialized", terms.rtp.is_some()),
            ("rtcp-mux", terms.rtp.is_some() && terms.rtcp.is_none()),
            ("SDES", matches!(terms.security, Security::Sdes(..))),
            ("passthrough", terms.security == Security::Sealed),
            ("transcoding", !self.plane.plan(id).transcode_from.is_empty()),
        ];
        Value::dict([
            ("index", index.into()),
            ("type", leg.kind.as_str().into()),
            ("protocol", terms.protocol.as_str().into()),
        ])
        .with("flags", flags.into_iter().filter_map(|(flag, is_set)| is_set.then_some(flag)).collect::<Value>())
        .with("streams", Value::List(vec![rtp, rtcp]))
    }
}
