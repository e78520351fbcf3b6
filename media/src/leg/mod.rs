//! One party's pair of ports or timeslot, and all that a shard keeps about it.

pub(crate) mod egress;
pub(crate) mod hearing;
mod keyring;
pub(crate) mod keys;
pub(crate) mod mask;
pub(crate) mod progress;
pub(crate) mod source;

use std::net::UdpSocket;
use std::sync::Arc;

use arrayvec::ArrayVec;
use tocsin_dsp::codec::{Decoder, Format};

use self::egress::Egress;
use self::hearing::Hearing;
use self::keyring::Keyring;
use self::keys::Keypad;
use self::mask::Mask;
use self::progress::Progress;
use self::source::Source;
use crate::conference::Member;
use crate::counters::LegCounters;
use crate::e1::timeslot::{Inlet, Tenancy};
use crate::plan::MAX_TAPS;
use crate::radio::{self, Pipe};
use crate::rtp::reception::Reception;
use crate::rtp::report::Reporter;
use crate::srtp::{Inbound, Outbound};
use crate::transcode::Transcoder;
use crate::{Filter, LegId, LegPlan, MAX_TARGETS, Payload, RoomId, Tap, Transport};

/// A new plan, with the parts that it needs built already. `None` keeps a part, and `Some(None)` removes it.
#[derive(Default)]
pub(crate) struct Setup {
    pub(crate) plan: LegPlan,
    pub(crate) srtp_in: Option<Option<Box<Inbound>>>,
    pub(crate) srtp_out: Option<Option<Box<Outbound>>>,
    pub(crate) transcoder: Option<Option<Box<Transcoder>>>,
    pub(crate) decoders: Option<Vec<(Format, Decoder)>>,
    pub(crate) mask: Option<Box<Mask>>,
    pub(crate) member: Option<Box<Member>>,
    pub(crate) radio: Option<Box<radio::Port>>,
    pub(crate) resumed: Option<Box<Progress>>,
}

/// Where a leg's audio comes from and goes to.
#[derive(Clone)]
pub(crate) enum Attachment {
    /// For RTP and RTCP.
    Sockets(Arc<[UdpSocket; 2]>),
    Timeslot(Tenancy),
    Pipe(Box<Pipe>),
}

impl Attachment {
    pub(crate) fn pipe(&self) -> Option<&Pipe> {
        if let Self::Pipe(pipe) = self { Some(pipe) } else { None }
    }

    pub(crate) fn sockets(&self) -> Option<&[UdpSocket; 2]> {
        if let Self::Sockets(sockets) = self { Some(sockets) } else { None }
    }
}

/// Why a leg is leaving its shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Departure {
    Close,
    Move,
}

/// The fields that every packet touches come first, to share few cache lines.
#[repr(C)]
pub(crate) struct Leg {
    pub(crate) counters: Arc<LegCounters>,
    pub(crate) srtp: Option<Keyring>,
    pub(crate) mask: Option<Box<Mask>>,
    pub(crate) radio: Option<Box<radio::Port>>,
    /// The payload type of the previous packet.
    latest: Option<Payload>,
    pub(crate) transport: Transport,
    pub(crate) filter: Filter,
    pub(crate) id: LegId,
    pub(crate) reception: Reception,
    /// Its conference, and the format that the mixer takes from it.
    pub(crate) seat: Option<(RoomId, Format)>,
    pub(crate) targets: ArrayVec<LegId, MAX_TARGETS>,
    pub(crate) taps: ArrayVec<Tap, MAX_TAPS>,
    pub(crate) hearing: Hearing,
    pub(crate) source: Source,
    pub(crate) egress: Egress,
    receives: Vec<Payload>,
    pub(crate) keypad: Keypad,
    pub(crate) reporter: Reporter,
    pub(crate) attachment: Attachment,
    /// On a timeslot.
    pub(crate) inlet: Option<Box<Inlet>>,
    pub(crate) opened_at: u64,
    /// The kernel notes when its packets come, so they can wait in their sockets.
    pub(crate) is_stamped: bool,
    /// Packets put in quarantine since the last plan.
    pub(crate) held: u32,
    /// While it leaves: why, and how many of its sockets the kernel has yet to release.
    pub(crate) departure: Option<(Departure, u8)>,
}

impl Leg {
    /// How far the fields that every packet touches reach.
    pub(crate) const HOT_BYTES: usize = std::mem::offset_of!(Self, source) + size_of::<Option<std::net::SocketAddr>>();

    pub(crate) fn new(id: LegId, attachment: Attachment, counters: Arc<LegCounters>, now: u64) -> Box<Self> {
        let tenancy = if let Attachment::Timeslot(tenancy) = &attachment { Some(tenancy.clone()) } else { None };
        Box::new(Self {
            counters,
            srtp: None,
            mask: None,
            radio: None,
            latest: None,
            transport: Transport::Rtp,
            filter: Filter::default(),
            id,
            reception: Reception::default(),
            seat: None,
            targets: ArrayVec::new(),
            taps: ArrayVec::new(),
            hearing: Hearing::default(),
            egress: Egress::new(id, tenancy.clone(), attachment.pipe().cloned()),
            source: Source::default(),
            receives: Vec::new(),
            keypad: Keypad::default(),
            reporter: Reporter::default(),
            attachment,
            inlet: tenancy.map(Inlet::new),
            opened_at: now,
            is_stamped: false,
            held: 0,
            departure: None,
        })
    }

    /// Takes on all of `setup` that does not involve the shard's mixers and detectors.
    pub(crate) fn apply(&mut self, setup: &mut Setup) {
        self.egress.apply(setup);
        if let Some(progress) = &setup.resumed {
            self.resume(progress, setup.plan.peer);
        }
        let plan = &mut setup.plan;
        self.source.set_peer(plan.peer);
        self.follow_source();
        (self.transport, self.filter, self.latest) = (plan.transport, plan.filter, None);
        self.targets = plan.targets.iter().copied().take(MAX_TARGETS).collect();
        self.taps = plan.taps.iter().copied().take(MAX_TAPS).collect();
        std::mem::swap(&mut self.receives, &mut plan.receives);
        if let Some(srtp) = setup.srtp_in.take() {
            self.srtp = srtp.map(|key| Keyring::after(self.srtp.take(), key));
        }
        self.mask = setup.mask.take().or(self.mask.take()).filter(|_| plan.filter.hides_keys());
    }

    /// Sends to wherever the source rule now says.
    pub(crate) fn follow_source(&mut self) {
        self.egress.aim(self.source.destination());
        self.counters.set_destination(self.source.destination());
    }

    pub(crate) fn format_of(&mut self, payload_type: u8) -> Format {
        if let Some(latest) = self.latest
            && latest.number == payload_type
        {
            return latest.format;
        }
        let described = self.receives.iter().find(|payload| payload.number == payload_type);
        // Phones do send a static type that they never negotiated, and what it means is fixed (RFC 3551).
        let format = described.map(|payload| payload.format).unwrap_or(match payload_type {
            0 => Format::PCMU,
            8 => Format::PCMA,
            9 => Format::G722,
            13 => Format::new(tocsin_dsp::codec::Codec::ComfortNoise, 8000, 1),
            _ => Format::UNKNOWN,
        });
        self.latest = Some(Payload::new(payload_type, format));
        format
    }
}
