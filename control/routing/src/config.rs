//! A centre's queues and overflow rules. Names have become numbers by the time they get here.

use serde::Deserialize;

use crate::{HelperId, Nanos, SECOND};

/// A set of groups and skills, a bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Skills(u128);

impl Skills {
    /// The empty set.
    pub const NONE: Self = Self(0);
    /// How many different ones a centre can have.
    pub const MAX: usize = 128;

    /// The set of just the one with this index, which is less than [`Skills::MAX`].
    pub fn one(index: usize) -> Self {
        assert!(index < Self::MAX, "there is no skill {index}");
        Self(1 << index)
    }

    /// `places` has the new index for each old one.
    pub(crate) fn renumbered(self, places: &[Option<usize>]) -> Self {
        let held = places.iter().enumerate().filter(|(old, _)| self.0 >> old & 1 == 1);
        held.filter_map(|(_, new)| new.map(Self::one)).collect()
    }

    pub(crate) fn count(self) -> u32 {
        self.0.count_ones()
    }
}

impl std::ops::BitOr for Skills {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl FromIterator<Skills> for Skills {
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        sets.into_iter().fold(Self::NONE, |all, set| all | set)
    }
}

/// Which agents will do. By default, all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Need {
    any: Skills,
    all: Skills,
}

impl Need {
    /// Those who have one of `any`, unless that is empty, and each of `all`.
    pub fn new(any: Skills, all: Skills) -> Self {
        Self { any, all }
    }

    /// Those of them who also have each of `skills`.
    #[must_use]
    pub fn with(self, skills: Skills) -> Self {
        Self { all: self.all | skills, ..self }
    }

    /// `None` if all of which it wanted one are gone.
    pub(crate) fn renumbered(self, places: &[Option<usize>]) -> Option<Self> {
        let new = Self { any: self.any.renumbered(places), all: self.all.renumbered(places) };
        (new.any != Skills::NONE || self.any == Skills::NONE).then_some(new)
    }

    /// Whether an agent with `skills` will do.
    pub fn is_met_by(self, skills: Skills) -> bool {
        (self.any.0 == 0 || self.any.0 & skills.0 != 0) && self.all.0 & !skills.0 == 0
    }
}

/// Which of several free agents is rung. In a tie, it is the one who has been free longest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Choice {
    /// The one who has been free longest.
    #[default]
    LongestAvailable,
    /// The one who has answered the fewest calls.
    FewestCalls,
    /// The one whose last offer is longest ago.
    RoundRobin,
    /// The one with the fewest skills, which keeps the versatile free.
    FewestSkills,
    /// The one who was added first.
    InOrder,
}

/// How calls are spread over helping centres. One that is dead or overloaded is left out, and the rest get its share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Spread {
    /// One helper is drawn by weight. If that is busy, the step is over.
    #[default]
    Proportional,
    /// The first is drawn by weight. What one refuses goes to the next in the list, and the last ends the step.
    Chain,
    /// All go to the first, a shared response centre. If that is busy, the step is over. Any others stand by, in order.
    Shared,
}

/// A helper's part in a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Share {
    /// Who helps.
    pub helper: HelperId,
    /// Usually the number of its agents.
    pub weight: u32,
}

impl Share {
    /// The most that one step can have.
    pub const MAX: usize = 64;

    /// `helper`, with `weight`.
    pub fn new(helper: HelperId, weight: u32) -> Self {
        Self { helper, weight }
    }
}

/// What is done with a call that has found no agent.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// From now on agents of another role will do too, while more than `reserve` of them are free.
    Role {
        /// Who they are.
        need: Need,
        /// How many are kept for their own calls.
        reserve: u32,
    },
    /// It is offered to other centres.
    Centres {
        /// Who they are.
        shares: Vec<Share>,
        /// Which of them is asked.
        spread: Spread,
    },
    /// It is sent to a number, such as that of the service's own control room.
    Number,
    /// It waits for so long.
    Wait(Nanos),
    /// It ends with an announcement.
    Announcement,
}

/// One step of a queue's overflow.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// What is done.
    pub action: Action,
    /// It is passed over unless the centre is in surge mode.
    pub only_in_surge: bool,
    /// It is passed over if the queue has any agent who is ready, in a call or not.
    pub only_unstaffed: bool,
    /// How long a centre or a number may ring.
    pub ring: Nanos,
}

impl Step {
    /// The most that one queue can have.
    pub const MAX: usize = 32;

    /// A step that always applies.
    pub fn new(action: Action) -> Self {
        Self { action, only_in_surge: false, only_unstaffed: false, ring: 30 * SECOND }
    }
}

/// Where the calls of one line or service wait.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Queue {
    /// Whose calls they are.
    pub need: Need,
    /// A free agent gets the waiting call with the highest.
    pub priority: i32,
    /// A call gains a point of priority each time it has waited this long; with 0, never.
    pub ageing: Nanos,
    /// Which free agent is rung.
    pub choice: Choice,
    /// How long an agent's phone may ring.
    pub ring: Nanos,
    /// How long an agent is left alone after a call.
    pub wrap_up: Nanos,
    /// Another centre's call is taken only while more agents than this are free.
    pub reserve: u32,
    /// In order. A call that is still here after the last one waits.
    pub overflow: Vec<Step>,
    /// How long it waits then, before it goes through them again.
    pub retry: Nanos,
}

impl Default for Queue {
    fn default() -> Self {
        Self {
            need: Need::default(),
            priority: 0,
            ageing: 0,
            choice: Choice::default(),
            ring: 15 * SECOND,
            wrap_up: 0,
            reserve: 0,
            overflow: Vec::new(),
            retry: 10 * SECOND,
        }
    }
}

/// When surge mode begins by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Surge {
    /// It begins when more calls than this arrive within `interval`. Other centres' calls do not count.
    pub calls: u32,
    /// See `calls`.
    pub interval: Nanos,
    /// It ends this long after the last such call.
    pub hold: Nanos,
}

impl Surge {
    /// More than `calls` within `interval`, and then for `hold`.
    pub fn new(calls: u32, interval: Nanos, hold: Nanos) -> Self {
        Self { calls, interval, hold }
    }
}

/// One centre.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// A [`crate::QueueId`] is a place in this list.
    pub queues: Vec<Queue>,
    /// Without it, surge mode is only set by hand.
    pub surge: Option<Surge>,
    /// How long a helper that is overloaded or fails is left out.
    pub exclusion: Nanos,
    /// How long an agent who did not answer is left out.
    pub missed: Nanos,
}

impl Default for Config {
    fn default() -> Self {
        Self { queues: Vec::new(), surge: None, exclusion: 30 * SECOND, missed: 10 * SECOND }
    }
}
