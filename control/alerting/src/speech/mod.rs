//! Numbers, dates and spelled characters as words, in six languages.
//!
//! Russian and Czech decline numbers and units in six cases. German declines `ein`, ordinals and units. The others take
//! only the gender.

mod czech;
mod dates;
mod english;
mod french;
mod german;
mod italian;
mod phrases;
mod russian;
mod spelling;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::dates::{date, parse_date};
pub use self::phrases::Phrase;
pub use self::spelling::spell;

/// Marks where a compound may be put together from separate recordings.
const JOINT: char = '\u{ad}';
const LIMIT: u64 = 1_000_000_000_000;
const MAX_DECIMALS: usize = 6;

/// A language, by its ISO 639-1 code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Language {
    #[default]
    En,
    De,
    Fr,
    It,
    Ru,
    Cs,
}

impl Language {
    /// In the order of the keys 1 to 6, by which a caller or an SMS chooses one.
    pub const BY_KEY: [Self; 6] = [Self::De, Self::Fr, Self::It, Self::En, Self::Ru, Self::Cs];

    /// Such as `de`.
    pub fn code(self) -> &'static str {
        ["en", "de", "fr", "it", "ru", "cs"][self as usize]
    }

    pub(crate) fn for_key(key: &str) -> Option<Self> {
        Self::BY_KEY.get(key.parse::<usize>().ok()?.checked_sub(1)?).copied()
    }
}

/// A grammatical case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Case {
    #[default]
    Nominative,
    Genitive,
    Dative,
    Accusative,
    Instrumental,
    #[serde(alias = "locative")]
    Prepositional,
}

impl Case {
    fn is_direct(self) -> bool {
        matches!(self, Self::Nominative | Self::Accusative)
    }
}

/// What stands before a German ordinal, and decides its ending. It is not said.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Article {
    #[default]
    Definite,
    Indefinite,
    None,
}

/// A grammatical gender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Gender {
    #[default]
    Masculine,
    Feminine,
    Neuter,
}

/// What a number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Unit {
    #[serde(alias = "rouble")]
    Ruble,
    Kopeck,
    Dollar,
    Euro,
    Cent,
    Percent,
    Degree,
    #[serde(alias = "meter")]
    Metre,
    #[serde(alias = "kilometer")]
    Kilometre,
    Second,
    Minute,
    Hour,
    Day,
    Year,
}

/// Each language has a row for each unit: its gender's first letter and its forms, between commas.
type Units = [&'static str; 14];

#[derive(Clone, Copy)]
struct Noun(&'static str);

impl Noun {
    fn gender(self) -> Gender {
        match &self.0[..1] {
            "f" => Gender::Feminine,
            "n" => Gender::Neuter,
            _ => Gender::Masculine,
        }
    }

    /// A noun that does not change lists one form.
    fn form(self, index: usize) -> &'static str {
        self.0.split(',').skip(1).take(index + 1).last().unwrap_or_default()
    }
}

/// What a number agrees with.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Grammar {
    /// Of the whole.
    pub case: Case,
    /// Where there is no unit to take it from.
    pub gender: Option<Gender>,
    /// It is said after the number.
    pub unit: Option<Unit>,
    /// Of a German ordinal.
    pub article: Article,
}

/// The same, in one language.
#[derive(Clone, Copy)]
struct Form {
    case: Case,
    gender: Option<Gender>,
    noun: Option<Noun>,
    article: Article,
}

impl Form {
    const PLAIN: Self = Self { case: Case::Nominative, gender: None, noun: None, article: Article::Definite };

    fn gender(self) -> Gender {
        self.gender.unwrap_or_default()
    }

    /// `number`, and the noun in the form with this index.
    fn with_noun(self, number: &str, index: usize) -> String {
        self.noun.map_or(number.to_owned(), |noun| format!("{number} {}", noun.form(index)))
    }
}

/// One language's numbers.
struct Numerals {
    cardinal: fn(u64, Form) -> String,
    ordinal: fn(u64, Form) -> String,
    /// From the whole part, and the digits after the point.
    decimal: fn(u64, &str, Form) -> String,
    minus: &'static str,
    units: Units,
}

impl Numerals {
    fn of(language: Language) -> &'static Self {
        [&english::ALL, &german::ALL, &french::ALL, &italian::ALL, &russian::ALL, &czech::ALL][language as usize]
    }

    fn form(&self, Grammar { case, gender, unit, article }: Grammar) -> Form {
        let noun = unit.map(|unit| Noun(self.units[unit as usize]));
        Form { case, gender: noun.map(Noun::gender).or(gender), noun, article }
    }

    fn count(&self, number: u64, case: Case, unit: Unit) -> String {
        (self.cardinal)(number, self.form(Grammar { case, unit: Some(unit), ..Grammar::default() }))
    }

    fn digits(&self, digits: &str) -> String {
        let words = digits.bytes().map(|digit| (self.cardinal)((digit - b'0').into(), Form::PLAIN));
        words.collect::<Vec<_>>().join(" ")
    }
}

/// The word with this index, in a row of words.
fn word(row: &'static str, index: u64) -> &'static str {
    row.split(' ').nth(index as usize).expect("the row is long enough")
}

/// The groups of three digits that are not zero, from the highest: each with its power of a thousand.
fn groups(number: u64) -> impl Iterator<Item = (u64, usize)> {
    (0..4).rev().map(move |power| (number / 1000u64.pow(power) % 1000, power as usize)).filter(|(group, _)| *group > 0)
}

/// Something to say.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Words(String);

impl Words {
    /// What it is put together from. There are a few hundred such pieces in a language, whatever the number.
    pub fn pieces(&self) -> impl Iterator<Item = &str> {
        self.0.split([' ', JOINT]).filter(|piece| !piece.is_empty())
    }
}

impl std::fmt::Display for Words {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.replace(JOINT, ""))
    }
}

/// Whether it is negative, its whole part, and its decimals without the closing zeros.
fn amount(text: &str) -> Result<(bool, u64, String), String> {
    let bare: String = text.chars().filter(|c| !c.is_whitespace()).collect();
    let digits = bare.strip_prefix(['-', '−', '+']).unwrap_or(&bare);
    let (whole, decimals) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    let is_grouped = decimals.len() == 3 && (digits.contains(',') || decimals.ends_with('0'));
    if is_grouped && whole.len() <= 3 && !whole.starts_with('0') {
        return Err(format!("{text:?} may have thousands or decimals; write it as 1250 or 1.25"));
    }
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let whole = whole.parse().ok().filter(|number| *number < LIMIT && is_digits(whole));
    let decimals = decimals.trim_end_matches('0');
    match whole.filter(|_| is_digits(decimals) && decimals.len() <= MAX_DECIMALS) {
        Some(whole) => Ok((bare.starts_with(['-', '−']), whole, decimals.to_owned())),
        None => Err(format!("{text:?} is not a number; write up to 12 digits and 6 decimals, as in 12 or -3.5")),
    }
}

/// How many. Money with one or two decimals is said in its two units.
pub fn cardinal(language: Language, number: &str, grammar: Grammar) -> Result<Words, String> {
    let ((is_negative, whole, decimals), all) = (amount(number)?, Numerals::of(language));
    let coin = match grammar.unit {
        Some(Unit::Ruble) => Some(Unit::Kopeck),
        Some(Unit::Dollar | Unit::Euro) => Some(Unit::Cent),
        _ => None,
    };
    let whole_words = (all.cardinal)(whole, all.form(grammar));
    let words = match coin.filter(|_| decimals.len() <= 2) {
        _ if decimals.is_empty() => whole_words,
        Some(coin) => {
            let coins = format!("{decimals:0<2}").parse().expect("two digits");
            format!("{whole_words} {}", all.count(coins, grammar.case, coin))
        }
        None => (all.decimal)(whole, &decimals, all.form(grammar)),
    };
    Ok(Words(if is_negative { format!("{} {words}", all.minus) } else { words }))
}

/// Which in a row.
pub fn ordinal(language: Language, number: &str, grammar: Grammar) -> Result<Words, String> {
    let all = Numerals::of(language);
    match amount(number)? {
        (false, whole, decimals) if decimals.is_empty() => Ok(Words((all.ordinal)(whole, all.form(grammar)))),
        _ => Err(format!("{number:?} has no ordinal; give a whole number from 0")),
    }
}
