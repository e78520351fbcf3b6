//! Copies of one call from several nodes, files or ways in: finding them, judging them, and weaving them into one.
//!
//! Every copy is first sealed as it came, as an *original*. The [`index`] then names the originals that may be its
//! twins, [`judge`] compares their packets, and [`weave`] makes the union of those that are one call. The union is
//! always made from the originals and never from an earlier union, so it depends only on which copies there are, and
//! not on the order in which they came. Nothing here touches a disk.

mod align;
mod card;
mod gather;
mod index;
mod judge;
mod notes;
mod original;
mod packed_set;
mod payloads;
mod renumber;
mod weave;
mod withheld;

pub(crate) use card::{Card, Clue};
pub(crate) use gather::{Desk, Shelves, Union, gather};
pub(crate) use index::{Hour, Index, Neighbours, hour_of};
use judge::{Verdict, judge};
use original::Original;
use weave::Weave;

use crate::timeline::SECOND;

/// How far apart two nodes' clocks may be.
const MAX_SKEW: i64 = 60 * SECOND;
/// How long a relay may take to pass a packet on.
const RELAY_DELAY: i64 = SECOND / 10;
