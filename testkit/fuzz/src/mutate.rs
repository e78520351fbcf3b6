//! Kinds of damage. Most keep the input's shape, so that it gets past the first check.

use std::ops::Range;

use fastrand::Rng;

use crate::{join, parts};

/// What a repeated piece may grow to. It fits a datagram, and is enough to show quadratic time.
const LONG: usize = 60_000;
const NUMBERS: &str = "0 1 -1 2 7 00 127 128 255 256 999 1000 32767 65535 65536 86400 1000000 2147483647 2147483648 \
    -2147483648 4294967295 4294967296 9007199254740993 9223372036854775807 -9223372036854775808 18446744073709551615 \
    18446744073709551616 0.5 -0.0 1e9 1e18 1e308 -1e308 1e-320 NaN inf 9999 0001";
/// Signs that mean something to some parser, and letters that are several bytes long or change length with their case.
const SIGNS: &str = "\0| |\t|\r|\n|\r\n|\"|'|\\|%|%00|%c3|,|;|:|=|/|.|..|...|-|+|*|#|@|&|?|<|>|[|]|{|}|(|)|null|[]|{}|\
    é|ß|İ|ё|€|…|\u{a0}|\u{feff}|\u{202e}|٣|😀|\\u0000|\\ud800";
const INTEGERS: [u64; 12] =
    [0, 1, 0x7f, 0x80, 0xff, 0x7fff, 0x8000, 0xffff, 0x7fff_ffff, 0x8000_0000, u64::MAX >> 1, u64::MAX];

pub(crate) struct Mutator {
    random: Rng,
    /// Every message of every seed.
    donors: Vec<Vec<u8>>,
    words: Vec<Vec<u8>>,
}

fn is_in_word(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | 0x80..)
}

/// The first run of bytes that fit, from a random place on.
fn run_of(bytes: &[u8], fits: impl Fn(&u8) -> bool, random: &mut Rng) -> Range<usize> {
    let from = random.usize(..=bytes.len());
    let Some(within) = (from..bytes.len()).chain(0..from).find(|at| fits(&bytes[*at])) else { return from..from };
    let start = bytes[..within].iter().rposition(|byte| !fits(byte)).map_or(0, |before| before + 1);
    start..within + bytes[within..].iter().take_while(|byte| fits(byte)).count()
}

/// A word, a line, an element of a list or a few bytes.
fn piece_of(bytes: &[u8], random: &mut Rng) -> Range<usize> {
    let end = match random.u8(..6) {
        0 | 1 => return run_of(bytes, is_in_word, random),
        2 => b'\n',
        3 => random.choice(*b",;&>").unwrap_or(b','),
        _ => {
            let start = random.usize(..=bytes.len());
            return start..bytes.len().min(start + random.usize(1..=16));
        }
    };
    let run = run_of(bytes, |byte| *byte != end, random);
    run.start..bytes.len().min(run.end + 1)
}

impl Mutator {
    pub(crate) fn new(seeds: &[Vec<u8>], words: Vec<Vec<u8>>, random: Rng) -> Self {
        Self { random, words, donors: seeds.iter().flat_map(|seed| parts(seed)).map(<[u8]>::to_vec).collect() }
    }

    pub(crate) fn damage(&mut self, input: &[u8]) -> Vec<u8> {
        let mut messages: Vec<Vec<u8>> = parts(input).into_iter().map(<[u8]>::to_vec).collect();
        for _ in 0..[1, 1, 1, 2, 2, 3, 6][self.random.usize(..7)] {
            let (one, other) = (self.random.usize(..messages.len()), self.random.usize(..messages.len()));
            match if messages.len() > 1 { self.random.u8(..24) } else { u8::MAX } {
                0 => drop(messages.remove(one)),
                1 => messages.insert(other, messages[one].clone()),
                2 => messages.swap(one, other),
                3 => messages.insert(one, self.donors[self.random.usize(..self.donors.len())].clone()),
                _ if self.random.u8(..4) > 0 && self.change_json(&mut messages[one]).is_some() => {}
                _ => self.change(&mut messages[one]),
            }
        }
        join(messages)
    }

    /// Changes one value, so that the whole is still JSON.
    fn change_json(&mut self, bytes: &mut Vec<u8>) -> Option<()> {
        let is_value = |at: &usize| bytes[..*at].ends_with(b"\":") || matches!(bytes[*at - 1], b'[');
        let places: Vec<usize> = (1..bytes.len()).filter(is_value).collect();
        let start = self.random.choice(places).filter(|_| bytes.trim_ascii_end().ends_with(b"}"))?;
        let start = bytes.len() - bytes[start..].trim_ascii_start().len();
        let (place, new) = match bytes[start..].split_first()? {
            (b'"', rest) => {
                let len = (0..rest.len()).find(|at| rest[*at] == b'"' && !rest[..*at].ends_with(b"\\"))?;
                let mut text = rest[..len].to_vec();
                self.change(&mut text);
                let escaped = |letter: char| match letter {
                    '"' | ..' ' => format!("\\u{:04x}", u32::from(letter)),
                    _ => letter.into(),
                };
                (start + 1..start + 1 + len, String::from_utf8_lossy(&text).chars().map(escaped).collect())
            }
            (b'[' | b'{' | b']', _) => return None,
            (first, rest) => {
                let len = 1 + rest.iter().position(|byte| b",]}".contains(byte))?;
                let all: Vec<&str> =
                    if b"tf".contains(first) { vec!["true", "false"] } else { NUMBERS.split(' ').collect() };
                (start..start + len, self.random.choice(all)?.to_owned())
            }
        };
        bytes.splice(place, String::into_bytes(new));
        Some(())
    }

    fn change(&mut self, bytes: &mut Vec<u8>) {
        let Self { random, donors, words } = self;
        let is_text = str::from_utf8(bytes).is_ok();
        // Headers come first.
        let reach = if !is_text && random.bool() { bytes.len().min(64) } else { bytes.len() };
        let at = random.usize(..=reach);
        let choose = |list: &'static str, separator: char, random: &mut Rng| {
            let all: Vec<&str> = list.split(separator).collect();
            all[random.usize(..all.len())].as_bytes().to_vec()
        };
        let kind = match (is_text, random.u8(..4)) {
            (true, 0) => 3,
            (false, 0 | 1) => random.u8(..3),
            _ => random.u8(..14),
        };
        let (place, new) = match kind {
            _ if !words.is_empty() && random.u8(..if is_text { 4 } else { 16 }) == 0 => {
                (run_of(bytes, is_in_word, random), words[random.usize(..words.len())].clone())
            }
            0 => (at..at + 1, vec![bytes.get(at).unwrap_or(&0) ^ 1 << random.u8(..8)]),
            1 => (at..at + 1, vec![random.u8(..)]),
            2 => {
                let (integer, len) = (INTEGERS[random.usize(..INTEGERS.len())], 1 << random.u8(..4));
                let mut new = integer.to_le_bytes()[..len].to_vec();
                if random.bool() {
                    new.reverse();
                }
                (at..at + len, new)
            }
            3 => (run_of(bytes, u8::is_ascii_digit, random), choose(NUMBERS, ' ', random)),
            4 | 5 => (at..at, choose(SIGNS, '|', random)),
            6 => (run_of(bytes, is_in_word, random), choose(SIGNS, '|', random)),
            7 => (piece_of(bytes, random), Vec::new()),
            8 | 9 => {
                let donor = &donors[random.usize(..donors.len())];
                (run_of(bytes, is_in_word, random), donor[run_of(donor, is_in_word, random)].to_vec())
            }
            10 | 11 => {
                let (donor, start) = (&donors[random.usize(..donors.len())], piece_of(bytes, random).start);
                (start..start, donor[piece_of(donor, random)].to_vec())
            }
            12 => {
                let piece = piece_of(bytes, random);
                let room = if random.u8(..8) == 0 { LONG.saturating_sub(bytes.len()) } else { random.usize(..600) };
                (piece.start..piece.start, bytes[piece.clone()].repeat((room / piece.len().max(1)).max(1)))
            }
            _ => (random.usize(..=bytes.len())..bytes.len(), Vec::new()),
        };
        bytes.splice(place.start..place.end.min(bytes.len()), new);
    }
}
