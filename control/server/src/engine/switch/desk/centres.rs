//! The other centres: what a call takes along to one, their death, being cut off from all, and the pair's agents.

use jiff::{SignedDuration, Timestamp};
use tocsin_routing::HelperId;
use tocsin_routing::record::CallRecord;
use tocsin_signalling::sip::agent::Clearing;

use super::super::SECOND;
use super::super::channel::Stage;
use crate::dial_plan::{Origin, TrunkId};
use crate::engine::Engine;
use crate::routing::peers::Seated;
use crate::routing::plan::is_same;

/// A call with another centre that has had no media for this long makes that centre suspect.
const SILENCE: u64 = 2 * SECOND;
/// A pair that has not answered for this long, and answers no ping either, is taken to be gone.
const PAIR_GONE: u64 = 3 * SECOND;
const MAX_FIELD: usize = 200;

/// The `Tocsin-Overflow` header, which is written like a query string.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Handoff {
    pub(super) from: String,
    pub(super) conversation: Option<String>,
    pub(super) region: Option<String>,
    pub(super) routing_number: Option<String>,
    pub(super) is_masked: bool,
}

impl Handoff {
    pub(super) fn of(record: &CallRecord) -> Self {
        let CallRecord { centre, conversation, region, routing_number, is_masked, .. } = record.clone();
        Self { from: centre, conversation: Some(conversation), region, routing_number, is_masked }
    }

    pub(super) fn write(self) -> String {
        let fields = [
            ("from", Some(self.from)),
            ("id", self.conversation),
            ("region", self.region),
            ("rn", self.routing_number),
            ("masked", self.is_masked.then(|| "1".into())),
        ];
        let given = fields.into_iter().filter_map(|(name, value)| Some((name, value?)));
        form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish()
    }

    /// Whatever it holds, the call has overflowed once and will not again.
    pub(super) fn read(header: &str) -> Self {
        let field = |wanted: &str| {
            let (_, value) = form_urlencoded::parse(header.as_bytes()).find(|(name, _)| name == wanted)?;
            Some(value.chars().filter(|c| !c.is_control()).take(MAX_FIELD).collect::<String>())
        };
        Self {
            from: field("from").unwrap_or_default(),
            conversation: field("id"),
            region: field("region"),
            routing_number: field("rn"),
            is_masked: field("masked").is_some(),
        }
    }
}

#[derive(Default)]
pub(super) struct Neighbours {
    /// Since when no other centre has answered.
    silent_since: Option<u64>,
    pub(super) is_cut_off: bool,
    /// Those who were last known to be signed in at the pair, and when that was.
    standby: Vec<Seated>,
    heard_at: u64,
    is_pair_offline: bool,
    /// The sign-ins there that have been taken over, so that an agent who signs out here stays out.
    taken: Vec<(String, Timestamp)>,
}

impl Engine {
    fn is_dead(&self, TrunkId(trunk): TrunkId) -> bool {
        let state = self.switch.agent.trunk(trunk);
        state.flow.is_none() || state.pinged == Some(408)
    }

    pub(super) fn watch_centres(&mut self, now: u64) {
        let settings = self.shared.settings.clone();
        let plan = &settings.routing;
        for (index, centre) in plan.centres.iter().enumerate() {
            let is_up = self.is_trunk_up(centre.trunk) && !self.switch.trunks.is_offline(centre.trunk);
            self.desk().router.set_helper_up(HelperId(index), is_up);
            self.drop_dead_calls(centre.trunk, now);
        }
        let is_silent = !plan.centres.is_empty() && plan.centres.iter().all(|centre| self.is_dead(centre.trunk));
        let neighbours = &mut self.switch.desk.neighbours;
        neighbours.silent_since = is_silent.then(|| neighbours.silent_since.unwrap_or(now));
        let is_cut_off = neighbours.silent_since.is_some_and(|since| now >= since + plan.cut_off_after);
        if std::mem::replace(&mut neighbours.is_cut_off, is_cut_off) != is_cut_off {
            plan.offline_when_cut_off.iter().for_each(|trunk| self.withdraw_trunk(*trunk, is_cut_off));
            let does =
                if plan.offline_when_cut_off.is_empty() { "works alone" } else { "has taken its trunks offline" };
            match is_cut_off {
                true => {
                    self.shared.alarms.raise("cut_off", &plan.centre, format!("no other centre answers, so it {does}"))
                }
                false => self.shared.alarms.clear("cut_off", &plan.centre),
            }
        }
        let neighbours = &self.switch.desk.neighbours;
        let is_gone = |pair: usize| now >= neighbours.heard_at + PAIR_GONE && self.is_dead(plan.centres[pair].trunk);
        if plan.pair.is_some_and(|pair| neighbours.is_pair_offline || is_gone(pair)) && !self.is_offline() {
            self.take_over_seats();
        }
    }

    /// A centre that has died says no BYE. Its callers must not wait in silence, nor its calls keep agents.
    fn drop_dead_calls(&mut self, trunk: TrunkId, now: u64) {
        let channels = self.switch.channels.iter().filter(|(_, channel)| channel.origin == Origin::Trunk(trunk));
        let silent = channels.filter(|(_, channel)| {
            let leg = &self.legs[&channel.leg];
            let last = self.last_sign_of_life(&[channel.leg]).unwrap_or(0).max(leg.expected_since);
            now >= last + SILENCE && (channel.stage != Stage::Up || !leg.end.terms().is_on_hold())
        });
        let silent: Vec<_> = silent.map(|(id, _)| *id).collect();
        if self.is_dead(trunk) {
            silent.into_iter().for_each(|id| self.hang_up_channel(id, Clearing::TIMED_OUT));
        } else if !silent.is_empty() {
            self.doubt_trunk(trunk);
        }
    }

    fn is_offline(&self) -> bool {
        self.switch.desk.neighbours.is_cut_off && !self.shared.settings.routing.offline_when_cut_off.is_empty()
    }

    /// Seats each of the pair's agents whose phone has registered here, in the state that it had there.
    fn take_over_seats(&mut self) {
        for seated in self.switch.desk.neighbours.standby.clone() {
            let (desk, mark) = (&self.switch.desk, (seated.name.clone(), seated.signed_in_at));
            let phone = self.shared.settings.dial_plan.phones.binary_search(&seated.phone).ok();
            let is_here =
                |phone: usize| self.switch.agent.bindings(phone).next().is_some() && desk.seats.at(phone).is_none();
            if !phone.is_some_and(is_here)
                || desk.seats.named(&seated.name).is_some()
                || desk.neighbours.taken.contains(&mark)
            {
                continue;
            }
            // It must count as the later sign-in, whatever the two clocks say.
            let later = seated.signed_in_at.saturating_add(SignedDuration::from_millis(1)).unwrap_or(Timestamp::MAX);
            match self.reseat(Seated { signed_in_at: later.max(Timestamp::now()), ..seated }) {
                Ok(()) => tracing::info!("{} has moved here from the paired centre", mark.0),
                Err(refusal) => tracing::warn!("{} cannot move here from the paired centre: {refusal}", mark.0),
            }
            self.desk().neighbours.taken.push(mark);
            self.keep_seats();
        }
    }

    /// An agent who is signed in at both centres stays at the one where that was later.
    pub(crate) fn hear_from_pair(&mut self, seats: Vec<Seated>, is_offline: bool) {
        for seated in &seats {
            let own = self.switch.desk.seats.named(&seated.name);
            if let Some(id) = own.filter(|own| own.kept.signed_in_at < seated.signed_in_at).map(|own| own.id)
                && self.leave_seat(id).is_ok()
            {
                self.keep_seats();
            }
        }
        let neighbours = &mut self.switch.desk.neighbours;
        neighbours.taken.retain(|(name, at)| seats.iter().any(|it| it.signed_in_at == *at && is_same(&it.name, name)));
        (neighbours.standby, neighbours.is_pair_offline, neighbours.heard_at) =
            (seats, is_offline, tocsin_media::now());
    }

    /// Who is signed in, and whether the centre is offline.
    pub(crate) fn report_to_centre(&self) -> (Vec<Seated>, bool) {
        (self.switch.desk.seats.all().map(|seat| seat.kept.clone()).collect(), self.is_offline())
    }
}

#[cfg(test)]
mod fuzz {
    use super::Handoff;

    #[test]
    fn an_overflow_header_is_passed_on_as_it_was_read() {
        tocsin_fuzz::target(|fuzzer| {
            fuzzer.run(["from=north&id=c%2D17&region=Vyso%C4%8Dina+2&rn=9701&masked=1"], |input| {
                let read = || Handoff::read(&String::from_utf8_lossy(input));
                let header = read().write();
                assert!(header.bytes().all(|byte| byte.is_ascii_graphic()), "{header}");
                assert_eq!(Handoff::read(&header), read());
                !read().from.is_empty()
            });
        });
    }
}
