//! From an unbroken row of tones to one, two or three addresses.
//!
//! A row is cut only where every part has the length of a call, five to seven tones by default, and a tone that is
//! no digit stands between them. The repeat tone and the group tone are also used inside addresses, so they separate
//! only parts of equal length, or when the repeat tone comes twice. Any other row is one address, however long.

use std::ops::Range;

use super::Code;
use super::system::{GROUP, REPEAT};

/// Stands for a tone that the system does not have. It may separate, but never be part of an address.
pub(super) const FOREIGN: u8 = b'?';
pub(super) const LONGEST_GROUP: usize = 7;

/// The places in `symbols` of the addresses. Those that are not needed are empty.
pub(super) fn split(symbols: &[u8], fewest: usize) -> [Range<usize>; 3] {
    let count = symbols.len();
    let sizes = fewest..=fewest.max(LONGEST_GROUP);
    let separates = |at: usize, equal_parts: bool| match symbols[at] {
        REPEAT => symbols[at + 1] != REPEAT && (equal_parts || symbols[at - 1] == REPEAT),
        GROUP | FOREIGN => equal_parts,
        symbol => !symbol.is_ascii_digit() && (equal_parts || !count.is_multiple_of(LONGEST_GROUP)),
    };
    for first in sizes.clone() {
        let rest = count.saturating_sub(first + 1);
        if sizes.contains(&rest) && separates(first, rest == first) {
            return [0..first, first + 1..count, 0..0];
        }
        for second in sizes.clone() {
            let (third, end) = (rest.saturating_sub(second + 1), first + 1 + second);
            let equal_parts = first == second && second == third;
            if sizes.contains(&third) && separates(first, equal_parts) && separates(end, equal_parts) {
                return [0..first, first + 1..end, end + 1..count];
            }
        }
    }
    [0..count, 0..0, 0..0]
}

/// The address that `symbols` send, unless no encoder would send them.
pub(super) fn spell(symbols: &[u8]) -> Option<Code> {
    let (mut code, mut before) = (Code::EMPTY, REPEAT);
    for &symbol in symbols {
        if symbol == FOREIGN || symbol == before {
            return None;
        }
        code = code.followed_by(if symbol == REPEAT { before } else { symbol })?;
        before = symbol;
    }
    Some(code)
}
