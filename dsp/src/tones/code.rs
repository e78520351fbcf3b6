//! The text of a five-tone call, held inline so that reporting one allocates nothing.

use std::fmt;

/// The digits and letters of a call, with repeat tones expanded.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Code {
    symbols: [u8; Self::MAX_LEN],
    len: u8,
}

impl Code {
    /// The longest code: three groups of seven, sent without a break.
    pub const MAX_LEN: usize = 21;

    pub(super) const EMPTY: Self = Self { symbols: [0; Self::MAX_LEN], len: 0 };

    /// The code as text.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.symbols[..usize::from(self.len)]).expect("the symbols of a tone system are ASCII")
    }

    /// The code with one more symbol, unless it is full.
    pub(super) fn followed_by(mut self, symbol: u8) -> Option<Self> {
        *self.symbols.get_mut(usize::from(self.len))? = symbol;
        self.len += 1;
        Some(self)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}
