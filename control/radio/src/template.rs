//! Call templates: the fixed symbols of a fleet's calls, with `K` where the subscriber's digits stand.

use std::fmt;
use std::str::FromStr;

const ADDRESS: u8 = b'K';
const UNUSED: char = 'X';
const MAX_GROUPS: usize = 3;
const MAX_GROUP: usize = 7;
pub(crate) const MAX_DIGITS: usize = 4;

/// Why some text is no template.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message explains it")]
pub enum TemplateError {
    #[error("it has no symbols; write digits, with K for each address digit, such as 47KKK3")]
    Empty,
    #[error(
        "{0:?} is no symbol; write digits, the letters of tones, K for each address digit and X for an unused place"
    )]
    Symbol(char),
    #[error("it has {0} groups, and a call has at most 3")]
    Groups(usize),
    #[error("the group {0} has more than 7 symbols; part the groups with spaces")]
    LongGroup(String),
    #[error("it has {0} address digits (K), and an address has at most 4")]
    Digits(usize),
}

/// One to three groups of one to seven symbols.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Template {
    symbols: Vec<u8>,
    /// Where each group ends.
    ends: Vec<usize>,
}

/// The Latin capital that `letter` is, or looks like.
fn latin(letter: char) -> char {
    let capital = letter.to_uppercase().next().unwrap_or(letter);
    "КХАВСЕ".chars().zip("KXABCE".chars()).find(|(cyrillic, _)| *cyrillic == capital).map_or(capital, |pair| pair.1)
}

impl FromStr for Template {
    type Err = TemplateError;

    fn from_str(text: &str) -> Result<Self, TemplateError> {
        let (mut symbols, mut ends) = (Vec::new(), Vec::new());
        for typed in text.split(|letter: char| letter.is_whitespace() || letter == '-') {
            if let Some(letter) = typed.chars().find(|letter| !latin(*letter).is_ascii_alphanumeric()) {
                return Err(TemplateError::Symbol(letter));
            }
            let group: String = typed.chars().map(latin).filter(|letter| *letter != UNUSED).collect();
            if group.len() > MAX_GROUP {
                return Err(TemplateError::LongGroup(group));
            } else if !group.is_empty() {
                symbols.extend(group.bytes());
                ends.push(symbols.len());
            }
        }
        let template = Self { symbols, ends };
        match (template.ends.len(), template.digits()) {
            (0, _) => Err(TemplateError::Empty),
            (groups, _) if groups > MAX_GROUPS => Err(TemplateError::Groups(groups)),
            (_, digits) if digits > MAX_DIGITS => Err(TemplateError::Digits(digits)),
            _ => Ok(template),
        }
    }
}

impl fmt::Display for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.spell(std::iter::repeat(ADDRESS)))
    }
}

fn fits(wanted: u8, sent: u8) -> bool {
    if wanted == ADDRESS { sent.is_ascii_digit() } else { wanted == sent }
}

impl Template {
    /// How many `K`s it has. One without any is fixed.
    pub fn digits(&self) -> usize {
        self.symbols.iter().filter(|symbol| **symbol == ADDRESS).count()
    }

    /// The number of symbols in its shortest group.
    pub fn shortest_group(&self) -> usize {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, end)| end - start).min().unwrap_or(0)
    }

    /// The digits under the `K`s, if `parts` are the whole call. A radio may send groups without a break between them.
    pub fn read(&self, parts: &[&str]) -> Option<String> {
        let mut ends = parts.iter().scan(0, |end, part| {
            *end += part.len();
            Some(*end)
        });
        let is_whole = ends.clone().last() == Some(self.symbols.len()) && ends.all(|end| self.ends.contains(&end));
        let places = || self.symbols.iter().copied().zip(parts.iter().flat_map(|part| part.bytes()));
        let digits = places().filter(|place| place.0 == ADDRESS).map(|place| char::from(place.1));
        (is_whole && places().all(|(wanted, sent)| fits(wanted, sent))).then(|| digits.collect())
    }

    /// Which of `templates` the latest of `heard`, which came one after the other, completes, and its address.
    ///
    /// The longest wins, then a fixed one over one with an address, then the first.
    pub fn best<'a>(templates: impl IntoIterator<Item = &'a Self>, heard: &[&str]) -> Option<(usize, String)> {
        let readings = templates.into_iter().enumerate().filter_map(|(index, template)| {
            let address = (0..heard.len()).find_map(|first| template.read(&heard[first..]))?;
            Some(((std::cmp::Reverse(template.symbols.len()), address.len(), index), address))
        });
        readings.min().map(|((_, _, index), address)| (index, address))
    }

    /// The call to `address`, with spaces between its groups. `None` if the address has another length than it takes.
    pub fn fill(&self, address: &str) -> Option<String> {
        [0, address.len()].contains(&self.digits()).then(|| self.spell(address.bytes()))
    }

    fn spell(&self, mut digits: impl Iterator<Item = u8>) -> String {
        let mut text = String::new();
        for (place, &symbol) in self.symbols.iter().enumerate() {
            text.extend(self.ends.contains(&place).then_some(' '));
            text.push(if symbol == ADDRESS { digits.next().unwrap_or(symbol) } else { symbol }.into());
        }
        text
    }

    pub(crate) fn tones(&self) -> impl Iterator<Item = char> {
        self.symbols.iter().filter(|symbol| **symbol != ADDRESS).map(|symbol| char::from(*symbol))
    }

    /// Whether some call fits both.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.symbols.len() == other.symbols.len() && self.agrees_with(other)
    }

    /// Whether the first groups of one of `other`'s calls may be a whole call of this.
    pub(crate) fn begins(&self, other: &Self) -> bool {
        self.symbols.len() < other.symbols.len() && other.ends.contains(&self.symbols.len()) && self.agrees_with(other)
    }

    fn agrees_with(&self, other: &Self) -> bool {
        self.symbols
            .iter()
            .zip(&other.symbols)
            .all(|(&one, &other)| one == other || fits(one, other) || fits(other, one))
    }
}
