//! Takes a call through the steps of its route, until someone has it or none is left.

use std::collections::VecDeque;

use tocsin_media::ShardId;
use tocsin_signalling::sip::agent::{Caller, Clearing};

use super::SECOND;
use super::channel::{ChannelId, Stage};
use super::comfort::Sound;
use super::desk::News;
use crate::dial_plan::{Origin, Route, Step, Target, TrunkId};
use crate::engine::Engine;

/// How long a step rings unless its rule says: when another follows, and when none does.
const RING_S: [u32; 2] = [30, 300];
/// How often one call may be forwarded.
const MAX_FORWARDS: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct HuntId(u64);

/// A call that the API placed, and where it goes once it is taken.
pub(super) struct Errand {
    pub(super) call_id: String,
    pub(super) then: String,
    /// With whose rights.
    pub(super) origin: Origin,
}

pub(super) struct Hunt {
    /// There is none in a call that the API placed.
    pub(super) caller: Option<ChannelId>,
    pub(super) errand: Option<Errand>,
    /// Who the called party is told is calling.
    pub(super) shown: Caller,
    pub(super) shard: ShardId,
    pub(super) steps: VecDeque<Step>,
    /// The channel that transferred the caller. It gets the call back if nobody takes it.
    pub(super) referrer: Option<(ChannelId, Origin)>,
    /// Routing has started it and is told how it ends, so its caller is not hung up on if it fails.
    pub(super) is_watched: bool,
    /// Alerting has placed it, and is told how it ends.
    pub(super) alert: Option<tocsin_alerting::CallId>,
    pub(super) branches: Vec<ChannelId>,
    /// What is left of the present step: the trunks that follow the one being tried.
    pub(super) alternatives: Option<Step>,
    /// When the step began, and how long it may ring.
    since: u64,
    ring_s: u32,
    forwards: u8,
    /// Why the latest step failed.
    failure: Clearing,
}

impl Hunt {
    pub(super) fn new(shown: Caller, shard: ShardId, steps: VecDeque<Step>) -> Box<Self> {
        Box::new(Self {
            caller: None,
            errand: None,
            shown,
            shard,
            steps,
            referrer: None,
            is_watched: false,
            alert: None,
            branches: Vec::new(),
            alternatives: None,
            since: 0,
            ring_s: 0,
            forwards: 0,
            failure: Clearing::UNAVAILABLE,
        })
    }

    fn has_more(&self) -> bool {
        !self.steps.is_empty() || self.referrer.is_some() || self.is_watched
    }
}

impl Engine {
    pub(super) fn hunt(&mut self, id: HuntId) -> &mut Hunt {
        self.switch.hunts.get_mut(&id).expect("the hunt is on")
    }

    /// Sends a channel where the dial plan says, with the rights of `origin`.
    pub(super) fn dial(&mut self, id: ChannelId, number: &str, origin: Origin) {
        match self.shared.settings.dial_plan.route(number, origin) {
            Ok(route) => {
                self.switch.desk.tell(News::Dialled(id, number.to_owned()));
                self.follow_route(id, number, route, None);
            }
            Err(clearing) => {
                self.open_call_from(id, Some(number.to_owned()));
                self.hang_up_channel(id, clearing);
            }
        }
    }

    pub(super) fn follow_route(
        &mut self,
        id: ChannelId,
        number: &str,
        route: Route,
        referrer: Option<(ChannelId, Origin)>,
    ) {
        match route.steps.iter().find(|step| matches!(step.target, Target::Queue(_))) {
            Some(Step { target: Target::Queue(queues), number, .. }) => {
                _ = self.screen(id, queues, number, &route.marks)
            }
            _ => self.mark(id, route.marks),
        }
        // One who dials into a conference is recorded there, and needs no call.
        if !matches!(route.steps.front(), Some(Step { target: Target::Conference(_), .. })) {
            self.open_call_from(id, Some(number.to_owned()));
        }
        let mut hunt = Hunt::new(self.shown(id), self.legs[&self.switch.channels[&id].leg].shard, route.steps);
        (hunt.caller, hunt.referrer) = (Some(id), referrer);
        self.start_hunt(hunt);
    }

    pub(super) fn shown(&self, id: ChannelId) -> Caller {
        let channel = &self.switch.channels[&id];
        let mut shown = channel.party.clone();
        if channel.marks.is_masked {
            (shown.number, shown.name, shown.is_restricted) = (None, None, true);
        }
        shown
    }

    pub(super) fn start_hunt(&mut self, hunt: Box<Hunt>) -> HuntId {
        self.switch.hunted += 1;
        let id = HuntId(self.switch.hunted);
        hunt.caller.into_iter().for_each(|caller| self.channel(caller).hunt = Some(id));
        self.switch.hunts.insert(id, hunt);
        self.take_next_step(id);
        id
    }

    fn take_next_step(&mut self, id: HuntId) {
        while let Some(step) = self.hunt(id).steps.pop_front() {
            let hunt = self.hunt(id);
            (hunt.since, hunt.alternatives) = (tocsin_media::now(), None);
            hunt.ring_s = step.ring_s.unwrap_or(RING_S[usize::from(!hunt.has_more())]);
            let taken = match (&step.target, hunt.caller) {
                (Target::Phones(phones), _) => self.ring_phones(id, phones),
                (Target::Trunks(trunks), _) => self.try_trunks(id, trunks, &step),
                (Target::Conference(name), Some(caller)) => {
                    let entered = self.enter_conference(caller, name).map_err(|refusal| self.clearing_for(&refusal));
                    entered.map(|()| drop(self.conclude(id, 200)))
                }
                (Target::Announcement(file), Some(caller)) if self.switch.comforts.has(file) => {
                    self.conclude(id, 200);
                    self.pick_up(caller);
                    return self.play_comfort(caller, Some(Sound::Announcement(file.clone())));
                }
                (Target::Queue(queues), Some(caller)) => {
                    self.conclude(id, 200);
                    return self.enter_queue(caller, queues, &step.number);
                }
                (Target::Alerting(flow), Some(caller)) => {
                    self.conclude(id, 200);
                    return self.take_alert_call(caller, *flow, &step.number);
                }
                (Target::Conference(_) | Target::Announcement(_) | Target::Queue(_) | Target::Alerting(_), _) => {
                    Err(Clearing::UNAVAILABLE)
                }
            };
            match taken {
                Ok(()) => return,
                Err(clearing) => self.hunt(id).failure = clearing,
            }
        }
        let failure = self.hunt(id).failure;
        if !self.return_to_referrer(id, failure) {
            self.give_up(id, failure);
        } else if self.switch.hunts.contains_key(&id) {
            self.take_next_step(id);
        }
    }

    fn try_trunks(&mut self, id: HuntId, trunks: &[TrunkId], step: &Step) -> Result<(), Clearing> {
        let mut order: Vec<TrunkId> =
            trunks.iter().copied().filter(|trunk| !self.switch.trunks.is_offline(*trunk)).collect();
        // One that seems to be down is still better than none.
        order.sort_by_key(|trunk| !self.is_trunk_up(*trunk));
        let mut failure = Clearing::UNAVAILABLE;
        while !order.is_empty() {
            match self.call_trunk(id, order.remove(0), &step.number) {
                Ok(()) => {
                    self.hunt(id).alternatives =
                        (!order.is_empty()).then(|| Step { target: Target::Trunks(order), ..step.clone() });
                    return Ok(());
                }
                Err(clearing) => failure = clearing,
            }
        }
        Err(failure)
    }

    /// Ends the hunt. Whoever still rings is hung up on, and whoever transferred the call is told `status`.
    pub(super) fn conclude(&mut self, id: HuntId, status: u16) -> Box<Hunt> {
        let mut hunt = self.switch.hunts.remove(&id).expect("the hunt is on");
        self.switch.trunks.count_outcome(status);
        hunt.caller
            .and_then(|caller| self.switch.channels.get_mut(&caller))
            .into_iter()
            .for_each(|caller| caller.hunt = None);
        let clearing = if status == 200 { Clearing::ANSWERED_ELSEWHERE } else { Clearing::CANCELLED };
        self.drop_branches(std::mem::take(&mut hunt.branches), clearing);
        hunt.referrer.into_iter().for_each(|(referrer, _)| self.dismiss_referrer(referrer, status));
        hunt
    }

    fn drop_branches(&mut self, branches: Vec<ChannelId>, clearing: Clearing) {
        for branch in branches {
            let leg = self.channel(branch).leg;
            self.channel(branch).hunt = None;
            self.call_of(branch)
                .into_iter()
                .for_each(|key| self.change_call(key, |engine, call| engine.free_leg(call, leg)));
            self.hang_up_channel(branch, clearing);
        }
    }

    /// A phone that rings cannot be told to answer, so it is called anew and asked to answer by itself.
    pub(super) fn ring_to_be_answered(&mut self, id: HuntId, phone: usize) {
        let (channels, hunt) = (&self.switch.channels, self.switch.hunts.get_mut(&id).expect("the hunt is on"));
        let old = hunt.branches.extract_if(.., |branch| channels[branch].origin == Origin::Phone(phone)).collect();
        (hunt.since, hunt.shown.answers_itself) = (tocsin_media::now(), true);
        self.drop_branches(old, Clearing::ANSWERED_ELSEWHERE);
        let is_rung = self.ring_phones(id, &[phone]).is_ok();
        self.hunt(id).shown.answers_itself = false;
        if !is_rung && self.hunt(id).branches.is_empty() {
            self.take_next_step(id);
        }
    }

    /// The caller has hung up.
    pub(super) fn abandon(&mut self, id: HuntId) {
        if self.switch.hunts.contains_key(&id) {
            self.conclude(id, 487);
        }
    }

    pub(super) fn give_up(&mut self, id: HuntId, clearing: Clearing) {
        let hunt = self.conclude(id, clearing.status);
        hunt.errand.iter().for_each(|errand| self.publish_failure(&errand.call_id, clearing));
        hunt.alert.into_iter().for_each(|call| self.switch.alerts.handle_unanswered(call, clearing));
        match hunt.caller {
            _ if hunt.is_watched => self.switch.desk.tell(News::Failed(id, clearing)),
            Some(caller) if self.can_requeue(caller) => self.switch.desk.tell(News::Stranded(caller, clearing)),
            Some(caller) => self.hang_up_channel(caller, clearing),
            None => {}
        }
    }

    /// The called side says that it rings (180), or of other progress.
    pub(super) fn handle_branch_progress(&mut self, branch: ChannelId, status: u16, has_media: bool) {
        let channel = self.channel(branch);
        channel.stage = Stage::Proceeding;
        let Some(id) = channel.hunt else { return };
        let hunt = self.hunt(id);
        let Some(caller) = hunt.caller.filter(|_| status > 100) else { return };
        if has_media && hunt.branches.len() == 1 {
            self.connect(caller, branch);
            self.open_early_media(caller, status);
        } else if self.partner_of(caller).is_none() && (status == 180 || has_media) {
            self.ring_back(caller);
        }
    }

    pub(super) fn handle_branch_answered(&mut self, branch: ChannelId) {
        let Some(id) = self.channel(branch).hunt.take() else { return };
        self.hunt(id).branches.retain(|other| *other != branch);
        if self.hunt(id).is_watched {
            self.switch.desk.tell(News::Answered(id, branch));
        }
        let hunt = self.conclude(id, 200);
        match (hunt.caller, hunt.errand) {
            (Some(caller), _) => self.join(caller, branch),
            (None, Some(Errand { call_id, then, origin })) => {
                self.channel(branch).call_id = call_id;
                self.dial(branch, &then, origin);
            }
            (None, None) if let Some(call) = hunt.alert => self.handle_alert_answered(call, branch),
            (None, None) if hunt.is_watched => {}
            (None, None) => self.hang_up_channel(branch, Clearing::NORMAL),
        }
    }

    pub(super) fn handle_branch_ended(&mut self, id: HuntId, branch: ChannelId, clearing: Clearing) {
        let hunt = self.hunt(id);
        hunt.branches.retain(|other| *other != branch);
        hunt.failure = if clearing == Clearing::NORMAL { Clearing::NO_ANSWER } else { clearing };
        if hunt.branches.is_empty() {
            hunt.alternatives
                .take()
                .filter(|_| clearing.blames_the_way())
                .into_iter()
                .for_each(|step| hunt.steps.push_front(step));
            self.take_next_step(id);
        }
    }

    /// The called side sends the call on to `number`, for which its own rights count. One of several phones that ring
    /// together cannot, and nor can an agent's: an emergency must not end at a mailbox.
    pub(super) fn handle_branch_forwarded(&mut self, branch: ChannelId, number: &str) {
        let (origin, hunt) = (self.channel(branch).origin, self.channel(branch).hunt);
        let route = self.shared.settings.dial_plan.route(number, origin);
        if let Some((id, route)) = hunt.zip(route.ok())
            && let hunt = self.hunt(id)
            && hunt.branches.len() == 1
            && !hunt.is_watched
            && hunt.forwards < MAX_FORWARDS
        {
            hunt.forwards += 1;
            hunt.alternatives = None;
            route.steps.into_iter().rev().for_each(|step| hunt.steps.push_front(step));
            if let Some(caller) = hunt.caller {
                self.mark(caller, route.marks);
                self.hunt(id).shown = self.shown(caller);
            }
        }
        self.release(branch, Clearing::UNAVAILABLE);
    }

    pub(super) fn time_out_hunts(&mut self, now: u64) {
        let patience = u64::from(self.shared.settings.sip.failover_ms) * SECOND / 1000;
        let verdict = |hunt: &Hunt| {
            let is_silent = || hunt.branches.iter().all(|branch| self.switch.channels[branch].stage == Stage::Dialled);
            if now >= hunt.since + u64::from(hunt.ring_s) * SECOND {
                Some(Clearing::NO_ANSWER)
            } else {
                let has_more = hunt.has_more() || hunt.alternatives.is_some();
                (has_more && now >= hunt.since + patience && is_silent()).then_some(Clearing::TIMED_OUT)
            }
        };
        let due: Vec<(HuntId, Clearing)> =
            self.switch.hunts.iter().filter_map(|(id, hunt)| Some((*id, verdict(hunt)?))).collect();
        for (id, clearing) in due {
            for branch in self.switch.hunts.get(&id).map(|hunt| hunt.branches.clone()).unwrap_or_default() {
                if let Origin::Trunk(trunk) = self.channel(branch).origin {
                    self.doubt_trunk(trunk);
                }
                self.hang_up_channel(branch, clearing);
            }
        }
    }
}
