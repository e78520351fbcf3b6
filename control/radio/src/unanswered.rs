//! The calls that a console has not answered: one row a subscriber, the oldest first.

use crate::{ChannelId, Party};

#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub(crate) party: Party,
    pub(crate) is_emergency: bool,
    /// What was heard. By this other consoles know the same call.
    pub(crate) code: String,
    /// Where it was last heard, or for an emergency ever.
    pub(crate) channels: Vec<ChannelId>,
    pub(crate) unix_ms: u64,
    pub(crate) calls: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Unanswered(Vec<Row>);

impl Unanswered {
    pub(crate) fn rows(&self) -> &[Row] {
        &self.0
    }

    pub(crate) fn get(&self, number: &str) -> Option<&Row> {
        self.0.iter().find(|row| row.party.number == number)
    }

    pub(crate) fn first_emergency(&self) -> Option<&Row> {
        self.0.iter().find(|row| row.is_emergency)
    }

    /// Beyond `most` routine calls, the oldest goes. Emergencies do not count, and stay as they are.
    ///
    /// Two with different codes may be from two radios, where the calls have no address or are of two fleets.
    pub(crate) fn add(&mut self, new: Row, most: usize) {
        let is_other = |row: &Row| row.is_emergency && new.is_emergency && row.code != new.code;
        match self.0.iter_mut().find(|row| row.party.number == new.party.number && !is_other(row)) {
            Some(row) if row.is_emergency => {
                row.calls = row.calls.saturating_add(new.calls);
                new.channels.into_iter().for_each(|channel| include(&mut row.channels, channel));
            }
            Some(row) => *row = Row { calls: row.calls.saturating_add(new.calls), ..new },
            None => self.0.push(new),
        }
        let routine = || self.0.iter().enumerate().filter(|(_, row)| !row.is_emergency);
        if let Some((oldest, _)) = routine().min_by_key(|(_, row)| row.unix_ms).filter(|_| routine().count() > most) {
            self.0.remove(oldest);
        }
    }

    pub(crate) fn add_channel(&mut self, number: &str, channel: ChannelId) {
        let rows = self.0.iter_mut().filter(|row| row.party.number == number);
        rows.for_each(|row| include(&mut row.channels, channel));
    }

    pub(crate) fn remove(&mut self, is_it: impl Fn(&Row) -> bool) -> Option<Row> {
        self.0.iter().position(is_it).map(|place| self.0.remove(place))
    }
}

pub(crate) fn include<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}
