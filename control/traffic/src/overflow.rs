//! A centre in a surge, and equal helper centres that share what it cannot answer.

use crate::error::{check_count, check_load, check_target, require};
use crate::search::{largest_load, least};
use crate::{Error, Group, Helper, MAX_AGENTS, MAX_EXACT_AGENTS, MAX_LOAD};

/// How the overflow is taken to arrive at a helper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// Evenly. Quick at any size, but too hopeful.
    Poisson,
    /// In the bursts in which it does come.
    Exact,
}

/// What a helper turns away.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Loss {
    /// The share of the overflow calls that it is offered.
    pub overflow: f64,
    /// The share of its own calls.
    pub own: f64,
}

/// A surge centre and its helpers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Network {
    /// In the surge centre.
    pub agents: u32,
    /// How many helper centres there are.
    pub helpers: u32,
    /// In each helper, if not as many as in the surge centre.
    pub helper_agents: Option<u32>,
    /// Each helper's own load.
    pub own_load: f64,
    /// A helper takes overflow only while more than this many of its agents are free.
    pub reserve: u32,
}

impl Network {
    /// Equal centres without a reserve.
    pub fn new(agents: u32, helpers: u32, own_load: f64) -> Self {
        Self { agents, helpers, helper_agents: None, own_load, reserve: 0 }
    }

    /// Each of the helpers.
    pub fn helper(&self) -> Result<Helper, Error> {
        check_count("agents", self.agents)?;
        check_count("helpers", self.helpers)?;
        Helper::new(self.helper_agents.unwrap_or(self.agents), self.own_load, self.reserve)
    }

    /// The surge centre, offered `surge_load`.
    pub fn surge(&self, surge_load: f64) -> Result<Group, Error> {
        check_load("surge load", surge_load)?;
        Group::new(self.agents, surge_load)
    }

    /// The losses while the surge centre is offered `surge_load`.
    pub fn loss(&self, surge_load: f64, model: Model) -> Result<Loss, Error> {
        self.helper()?.loss(self.surge(surge_load)?, 1.0 / f64::from(self.helpers), model)
    }

    fn holds(&self, surge_load: f64, target: f64, model: Model) -> Result<bool, Error> {
        check_target(target)?;
        Ok(self.loss(surge_load, model)?.overflow <= target)
    }

    /// Fails if the helpers would miss `target` with no surge at all.
    fn check_room(&self, target: f64, model: Model) -> Result<(), Error> {
        check_target(target)?;
        let least = self.loss(0.0, model)?.overflow;
        if least < target {
            return Ok(());
        }
        Err(Error::OutOfReach(format!(
            "with their own load alone the helpers refuse {least:.6} of overflow calls, and the target is {target}; \
             give them more agents or a smaller reserve"
        )))
    }

    /// The largest surge load that keeps the overflow loss within `target`.
    pub fn max_surge_load(&self, target: f64, model: Model) -> Result<f64, Error> {
        self.check_room(target, model)?;
        let loss = |load| self.loss(load, model).map_or(1.0, |loss| loss.overflow);
        let most = largest_load(2.0 * f64::from(self.agents), target, loss);
        require(most < MAX_LOAD, || {
            format!("the target holds beyond {MAX_LOAD} erlangs, the largest load there can be")
        })?;
        Ok(most)
    }

    /// This network with the fewest agents that keep the overflow loss within `target`.
    pub fn with_least_agents(self, surge_load: f64, target: f64, model: Model) -> Result<Self, Error> {
        let (low, high) = (
            if self.helper_agents.is_some() { 1 } else { self.reserve.max(1) },
            if model == Model::Exact { MAX_EXACT_AGENTS } else { MAX_AGENTS },
        );
        if self.helper_agents.is_some() {
            Self { agents: low, ..self }.check_room(target, model)?;
        }
        match least(low, high, |agents| Self { agents, ..self }.holds(surge_load, target, model))? {
            Some(agents) => Ok(Self { agents, ..self }),
            None if model == Model::Exact => Err(Error::TooLargeForExact),
            None => Err(Error::OutOfReach(format!("this needs more than {MAX_AGENTS} agents a centre"))),
        }
    }

    /// This network with the fewest helpers that keep the overflow loss within `target`.
    pub fn with_least_helpers(self, surge_load: f64, target: f64, model: Model) -> Result<Self, Error> {
        self.surge(surge_load)?;
        Self { helpers: 1, ..self }.check_room(target, model)?;
        let helpers = least(1, MAX_AGENTS, |helpers| Self { helpers, ..self }.holds(surge_load, target, model))?;
        let none = || Error::OutOfReach(format!("this needs more than {MAX_AGENTS} helpers"));
        Ok(Self { helpers: helpers.ok_or_else(none)?, ..self })
    }

    /// This network with the largest reserve that keeps the overflow loss within `target`.
    pub fn with_largest_reserve(self, surge_load: f64, target: f64, model: Model) -> Result<Self, Error> {
        let staff = self.helper_agents.unwrap_or(self.agents);
        let fails = |reserve| Ok(!Self { reserve, ..self }.holds(surge_load, target, model)?);
        match least(0, staff, fails)?.unwrap_or(staff).checked_sub(1) {
            Some(reserve) => Ok(Self { reserve, ..self }),
            None => Err(Error::OutOfReach(format!(
                "even without a reserve the overflow loss is {:.6}, and the target is {target}; add agents or helpers",
                Self { reserve: 0, ..self }.loss(surge_load, model)?.overflow
            ))),
        }
    }

    /// The load that a resilience of 1 stands for: `normal_load`, or else a helper's own.
    pub fn normal_load(&self, normal_load: Option<f64>) -> Result<f64, Error> {
        let load = normal_load.unwrap_or(self.own_load);
        check_load(if normal_load.is_some() { "normal load" } else { "own load" }, load)?;
        require(load > 0.0, || "resilience is a multiple of the normal load, so give one above 0".into())?;
        Ok(load)
    }
}
