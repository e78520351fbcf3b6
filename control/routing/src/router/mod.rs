//! One centre's decisions. Once its lists have grown to the load, nothing here allocates.
//!
//! No agent is free while a call waits that the agent could take. So there are two decisions: a call looks for an
//! agent (`calls`), and an agent who becomes free looks for a call (`agents`). A centre alone rings its own agents, so
//! two centres never seize one; and it never passes another centre's call on, so there are no loops.

mod agents;
mod calls;
mod helpers;
mod reconfigure;
mod surge;

use std::collections::VecDeque;

use self::agents::Agent;
pub use self::agents::{Activity, AgentId};
use self::calls::Slot;
pub use self::calls::{Arrival, CallId, Failure};
use self::helpers::Helper;
pub use self::helpers::HelperId;
pub use self::reconfigure::Renumbering;
use self::surge::Detector;
use crate::{Action, Config, Nanos, Share, Step};

const NEVER: Nanos = Nanos::MAX;

/// A place in [`Config::queues`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct QueueId(pub usize);

/// What the owner of a [`Router`] must do, or may want to know.
///
/// `Ring`, `Overflow` and `Dial` are attempts. Each ends with [`Router::handle_answered`], [`Router::handle_failed`],
/// [`Router::handle_abandoned`] or a `Cancel`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's text names its fields")]
pub enum Command {
    /// Ring `agent` for `call`. `step` is the place in the queue's overflow that brought in another role, if one did.
    Ring { call: CallId, agent: AgentId, step: Option<usize> },
    /// Offer `call` to the centre `helper`.
    Overflow { call: CallId, helper: HelperId },
    /// Send `call` to the number of this `step` of its queue's overflow.
    Dial { call: CallId, step: usize },
    /// Give up the attempt for `call`. What becomes of the call follows.
    Cancel { call: CallId },
    /// Let `call` wait.
    Wait { call: CallId },
    /// End `call` with the announcement of this `step`. The router has forgotten it.
    Announce { call: CallId, step: usize },
    /// Give `call` back to the centre that sent it, and say whether this one `is_overloaded` or only busy. The router
    /// has forgotten it.
    Refuse { call: CallId, is_overloaded: bool },
    /// `agent` has begun `activity`.
    Changed { agent: AgentId, activity: Activity },
    /// Surge mode has begun or ended.
    Surge(bool),
}

/// One centre. The time never goes back, and [`Router::poll_command`] is drained after each event.
#[derive(Debug)]
pub struct Router {
    config: Config,
    now: Nanos,
    agents: Vec<Agent>,
    /// The one who has been free longest is first.
    free: VecDeque<AgentId>,
    slots: Vec<Slot>,
    vacant: Vec<u32>,
    waiting: Vec<CallId>,
    offered: u64,
    helpers: Vec<Helper>,
    detector: Detector,
    commands: VecDeque<Command>,
    /// Nothing is due before this. Most deadlines are called off, so none is looked for until it has passed.
    wake_at: Nanos,
    random: fastrand::Rng,
}

impl Router {
    /// `seed` decides which helpers are drawn.
    ///
    /// # Panics
    /// If a queue has more than [`Step::MAX`] steps, or a step more than [`Share::MAX`] helpers.
    pub fn new(config: Config, seed: u64) -> Self {
        let mut helpers = 0;
        for queue in &config.queues {
            assert!(queue.overflow.len() <= Step::MAX, "a queue has too many steps");
            for step in &queue.overflow {
                if let Action::Centres { shares, .. } = &step.action {
                    assert!(shares.len() <= Share::MAX, "a step has too many helpers");
                    helpers = shares.iter().fold(helpers, |most, share| most.max(share.helper.0 + 1));
                }
            }
        }
        Self {
            detector: Detector::new(config.surge),
            config,
            now: 0,
            agents: Vec::new(),
            free: VecDeque::new(),
            slots: Vec::new(),
            vacant: Vec::new(),
            waiting: Vec::new(),
            offered: 0,
            helpers: vec![Helper::default(); helpers],
            commands: VecDeque::new(),
            wake_at: NEVER,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// What it was made with.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The next thing to do.
    #[inline]
    pub fn poll_command(&mut self) -> Option<Command> {
        self.commands.pop_front()
    }

    /// When to call [`Router::handle_timeout`]. It may turn out that nothing is due then.
    #[inline]
    pub fn poll_timeout(&self) -> Option<Nanos> {
        (self.wake_at != NEVER).then_some(self.wake_at)
    }

    /// Acts on all that is due.
    pub fn handle_timeout(&mut self, now: Nanos) {
        self.now = now;
        if now >= self.wake_at {
            self.wake_at = NEVER;
            self.time_out_surge();
            self.time_out_agents();
            self.time_out_calls();
        }
    }

    fn wake(&mut self, at: Nanos) -> Nanos {
        self.wake_at = self.wake_at.min(at);
        at
    }

    fn after(&self, span: Nanos) -> Nanos {
        self.now.saturating_add(span)
    }
}
