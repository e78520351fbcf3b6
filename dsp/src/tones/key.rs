//! The sixteen keys of ITU-T Q.23.

use std::fmt::{self, Write};

pub(super) const ROWS_HZ: [f32; 4] = [697.0, 770.0, 852.0, 941.0];
pub(super) const COLUMNS_HZ: [f32; 4] = [1209.0, 1336.0, 1477.0, 1633.0];

const KEYPAD: &[u8; 16] = b"123A456B789C*0#D";
/// In the order of their codes in RFC 4733, section 3.2.
const EVENTS: &[u8; 16] = b"0123456789*#ABCD";

/// A DTMF key: `0` to `9`, `*`, `#`, or `A` to `D`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    /// The index into [`KEYPAD`].
    place: u8,
}

impl Key {
    /// The key with this label, in either case.
    pub fn from_char(label: char) -> Option<Self> {
        let label = u8::try_from(label).ok()?.to_ascii_uppercase();
        KEYPAD.iter().position(|&key| key == label).map(|place| Self { place: place as u8 })
    }

    /// The key with this RFC 4733 event code.
    pub fn from_event(event: u8) -> Option<Self> {
        Self::from_char(char::from(*EVENTS.get(usize::from(event))?))
    }

    /// The key's label.
    pub fn to_char(self) -> char {
        char::from(KEYPAD[usize::from(self.place)])
    }

    /// The key's RFC 4733 event code.
    pub fn event(self) -> u8 {
        EVENTS.iter().take_while(|&&label| char::from(label) != self.to_char()).count() as u8
    }

    /// The low and the high tone, in hertz.
    pub fn frequencies(self) -> [f32; 2] {
        [ROWS_HZ[usize::from(self.place / 4)], COLUMNS_HZ[usize::from(self.place % 4)]]
    }

    pub(super) const fn at(row: usize, column: usize) -> Self {
        Self { place: (row * 4 + column) as u8 }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char(self.to_char())
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({self})")
    }
}
