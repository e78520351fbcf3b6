//! Which other centre is asked to take a call.

use super::Router;
use crate::{Nanos, Share, Spread};

/// Another centre. They are numbered from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HelperId(pub usize);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Helper {
    is_down: bool,
    excluded_until: Nanos,
}

/// How far one call has come among the helpers of one step.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Round {
    /// A bit for each place in the list.
    asked: u64,
    latest: u8,
    /// The place of the last one that was busy.
    refused: Option<u8>,
}

impl Round {
    pub(super) fn note_refusal(&mut self) {
        self.refused = Some(self.latest);
    }

    pub(super) fn next(
        &mut self,
        shares: &[Share],
        spread: Spread,
        helpers: &[Helper],
        now: Nanos,
        random: &mut fastrand::Rng,
    ) -> Option<HelperId> {
        let (asked, start) = (self.asked, self.refused.map_or(0, |place| usize::from(place) + 1));
        let open = || {
            shares.iter().enumerate().skip(start).filter(|(place, share)| {
                let helper = helpers[share.helper.0];
                asked >> place & 1 == 0 && !helper.is_down && now >= helper.excluded_until
            })
        };
        let total = match (spread, self.refused) {
            (Spread::Proportional | Spread::Shared, Some(_)) => return None,
            (Spread::Proportional | Spread::Chain, None) => open().map(|(_, share)| u64::from(share.weight)).sum(),
            (Spread::Chain | Spread::Shared, _) => 0,
        };
        let (place, share) = if total == 0 {
            open().next()?
        } else {
            let (lot, mut passed) = (random.u64(..total), 0);
            open().find(|(_, share)| {
                passed += u64::from(share.weight);
                lot < passed
            })?
        };
        (self.asked, self.latest) = (asked | 1 << place, place as u8);
        Some(share.helper)
    }
}

impl Router {
    /// Whether `helper` answers pings. One that does not is left out until it does.
    pub fn set_helper_up(&mut self, helper: HelperId, is_up: bool) {
        self.helpers.get_mut(helper.0).into_iter().for_each(|helper| helper.is_down = !is_up);
    }

    /// Whether `helper` is left out for a while, because it was overloaded or failed a call.
    pub fn is_excluded(&self, now: Nanos, helper: HelperId) -> bool {
        self.helpers.get(helper.0).is_some_and(|helper| now < helper.excluded_until)
    }

    pub(super) fn exclude(&mut self, helper: HelperId) {
        self.helpers[helper.0].excluded_until = self.after(self.config.exclusion);
    }
}
