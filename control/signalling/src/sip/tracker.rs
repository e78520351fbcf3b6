//! Finds each message's call. A call is a Call-ID with the caller's tag, however many hops it is seen on.

use std::collections::{BTreeSet, HashMap};

use super::address::Address;
use super::call::{Call, Seen};
use super::{CallKey, Event, Headers, Message, text};

/// Why a message, or a part of it, could not be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// It lacks Call-ID, From, To or CSeq.
    Malformed,
    /// Its SDP cannot be read. The rest of it counted.
    BadSdp,
    /// It would open a call beyond the limit.
    TooManyCalls,
}

/// A Call-ID and a tag.
type Name = (String, String);

/// Follows calls. Times are nanoseconds on the capture's clock.
pub struct Tracker {
    headers: Headers,
    max_calls: usize,
    opened: u64,
    names: HashMap<Name, CallKey>,
    calls: HashMap<CallKey, (Name, Call)>,
    deadlines: BTreeSet<(u64, CallKey)>,
}

impl Tracker {
    /// `max_calls` includes those that ended in the last half minute.
    pub fn new(headers: Headers, max_calls: usize) -> Self {
        let (names, calls, deadlines) = Default::default();
        Self { headers, max_calls, opened: 0, names, calls, deadlines }
    }

    /// Returns the message's call, if it has one.
    pub fn handle(
        &mut self,
        message: &Message<'_>,
        now: u64,
        out: &mut impl FnMut(CallKey, Event),
    ) -> Result<Option<CallKey>, Refusal> {
        let header = |name| message.entity.get(name).filter(|value| !value.is_empty()).ok_or(Refusal::Malformed);
        let (cseq, method) = message.cseq().ok_or(Refusal::Malformed)?;
        let (from, to) = (Address::parse(header("From")?), Address::parse(header("To")?));
        let (seen, call_id) = (Seen { message, from, to, cseq, method, now }, text(header("Call-ID")?));
        let name_by = |address: Address<'_>| (call_id.clone(), text(address.tag().unwrap_or_default()));
        let name = name_by(from);
        let by_to_tag = || self.names.get(&name_by(to)).filter(|_| !seen.is_first_invite());
        let known = self.names.get(&name).or_else(by_to_tag).copied();
        let key = match known.filter(|key| !seen.is_first_invite() || self.calls[key].1.takes(&seen)) {
            Some(key) => key,
            None if method != b"INVITE" || !matches!(seen.status(), None | Some(101..300)) => return Ok(None),
            None if self.calls.len() >= self.max_calls => return Err(Refusal::TooManyCalls),
            None => {
                self.opened += 1;
                let key = CallKey(self.opened);
                let call = Call::open(key, &call_id, &seen, &mut |event| out(key, event));
                self.names.insert(name.clone(), key);
                self.calls.insert(key, (name, call));
                key
            }
        };
        let Some((_, call)) = self.calls.get_mut(&key) else { return Ok(None) };
        call.deadline().map(|at| self.deadlines.remove(&(at, key)));
        let was_read = call.handle(&seen, &self.headers, &mut |event| out(key, event));
        self.deadlines.extend(call.deadline().map(|at| (at, key)));
        if was_read { Ok(Some(key)) } else { Err(Refusal::BadSdp) }
    }

    /// Closes the calls that have ended and can no longer be tried again.
    pub fn handle_timeout(&mut self, now: u64, out: &mut impl FnMut(CallKey, Event)) {
        while let Some(&(due, key)) = self.deadlines.first().filter(|(due, _)| *due <= now) {
            self.deadlines.pop_first();
            let Some((_, call)) = self.calls.get_mut(&key) else { continue };
            if call.close(due, &mut |event| out(key, event)) {
                self.deadlines.extend(call.deadline().map(|at| (at, call.key)));
            } else {
                self.forget(key);
            }
        }
    }

    /// Drops a call whose end was never seen.
    pub fn forget(&mut self, key: CallKey) {
        let Some((name, call)) = self.calls.remove(&key) else { return };
        call.deadline().map(|at| self.deadlines.remove(&(at, key)));
        if self.names.get(&name) == Some(&key) {
            self.names.remove(&name);
        }
    }
}
