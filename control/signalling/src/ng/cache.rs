//! Answers a request that is sent again as it was answered before, without carrying it out twice.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// Kamailio gives up after five tries a second apart.
const LIFETIME: Duration = Duration::from_secs(15);
const MAX_BYTES: usize = 16 << 20;
/// What an entry costs besides its reply.
const OVERHEAD: usize = 96;

/// What is known of a request.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Repeat<'a> {
    /// It is new. Pass the key to [`ReplyCache::store`] with the reply.
    No(u64),
    /// It is being carried out, and its reply will come.
    InProgress,
    /// It was answered with this.
    Answered(&'a [u8]),
}

/// Recent replies, by their sender's host and the whole request, so that a reused cookie never gets a stale one.
#[derive(Debug, Default)]
pub struct ReplyCache {
    hasher: RandomState,
    replies: foldhash::HashMap<u64, Option<Box<[u8]>>>,
    ages: VecDeque<(Instant, u64)>,
    bytes: usize,
}

impl ReplyCache {
    /// Looks `request` up, and notes it as in progress if it is new.
    pub fn check(&mut self, from: IpAddr, request: &[u8], now: Instant) -> Repeat<'_> {
        self.expire(now);
        let key = self.hasher.hash_one((from, request));
        if let std::collections::hash_map::Entry::Vacant(entry) = self.replies.entry(key) {
            entry.insert(None);
            self.ages.push_back((now, key));
            self.bytes += OVERHEAD;
            return Repeat::No(key);
        }
        self.replies[&key].as_deref().map_or(Repeat::InProgress, Repeat::Answered)
    }

    /// Keeps the reply to the request that got `key`.
    pub fn store(&mut self, key: u64, reply: &[u8]) {
        if let Some(slot @ None) = self.replies.get_mut(&key) {
            *slot = Some(reply.into());
            self.bytes += reply.len();
        }
    }

    /// Forgets what is too old, or too much.
    pub fn expire(&mut self, now: Instant) {
        while let Some((_, key)) = self.ages.pop_front_if(|(at, _)| self.bytes > MAX_BYTES || *at + LIFETIME <= now) {
            self.bytes -= OVERHEAD + self.replies.remove(&key).flatten().map_or(0, |reply| reply.len());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROXY: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

    #[test]
    fn a_repeat_gets_the_first_reply_until_that_expires() {
        let (mut cache, start) = (ReplyCache::default(), Instant::now());
        let Repeat::No(key) = cache.check(PROXY, b"1 offer", start) else { panic!() };
        assert_eq!(cache.check(PROXY, b"1 offer", start), Repeat::InProgress);
        cache.store(key, b"1 ok");
        assert_eq!(cache.check(PROXY, b"1 offer", start + Duration::from_secs(5)), Repeat::Answered(b"1 ok"));
        assert!(matches!(cache.check(PROXY, b"1 delete", start), Repeat::No(_)));
        assert_eq!(cache.check(PROXY, b"1 offer", start + LIFETIME), Repeat::No(key));
    }

    #[test]
    fn a_flood_stays_within_the_limit() {
        let (mut cache, now) = (ReplyCache::default(), Instant::now());
        for n in 0..1000u32 {
            let Repeat::No(key) = cache.check(PROXY, &n.to_be_bytes(), now) else { panic!() };
            cache.store(key, &[0; 60000]);
            assert!(cache.bytes <= MAX_BYTES + 60000 + OVERHEAD);
        }
    }
}
