//! New phones, trunks and timers for an agent that has calls.

use super::trunks::Upkeep;
use super::{Agent, Config, Peer};

impl Agent {
    /// Sessions go on; the peer of one whose phone or trunk is gone becomes a stranger. A phone that keeps its number
    /// keeps its devices. `trunks` has the new index for each old one. A trunk that is new, or that `is_changed`, must
    /// be located, and is then pinged and registered with at once. No event may be waiting.
    pub fn reconfigure(&mut self, config: Config, trunks: &[Option<usize>], is_changed: impl Fn(usize) -> bool) {
        let phones: Vec<_> = self.config.phones.iter().map(|phone| config.phone(&phone.number)).collect();
        let moved = |peer| match peer {
            Peer::Phone(phone) => phones[phone].map_or(Peer::Stranger, Peer::Phone),
            Peer::Trunk(trunk) => trunks[trunk].map_or(Peer::Stranger, Peer::Trunk),
            other => other,
        };
        let kept_up = |trunk: usize| trunks[trunk].filter(|new| !is_changed(*new));
        self.sessions.values_mut().for_each(|session| session.peer = moved(session.peer));
        self.transactions.renumber(moved, kept_up);

        let bindings = std::mem::replace(&mut self.bindings, vec![Vec::new(); config.phones.len()]);
        for (bindings, new) in bindings.into_iter().zip(&phones).filter_map(|(it, new)| Some((it, (*new)?))) {
            self.bindings[new] = bindings;
        }
        let upkeeps = std::mem::replace(&mut self.trunks, config.trunks.iter().map(|_| Upkeep::default()).collect());
        for (old, upkeep) in upkeeps.into_iter().enumerate() {
            match (kept_up(old), trunks[old]) {
                (Some(new), _) => self.trunks[new] = upkeep,
                (None, Some(new)) => self.trunks[new].state.is_offline = upkeep.state.is_offline,
                (None, None) => {}
            }
        }
        self.config = config;
    }
}
