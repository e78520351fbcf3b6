//! Czech numerals. Rows are laid out as the Russian ones, with the locative for the prepositional. Every unit is
//! inanimate, and so is the masculine of a number that has none.

use super::{Case, Form, Gender, JOINT, Noun, Numerals, groups, word};

/// A noun's row, from its stem and the endings of its paradigm.
macro_rules! declined {
    (hrad $stem:literal) => {
        declined!("m", $stem, "" "u" "u" "" "em" "u" "y" "ů" "ům" "y" "y" "ech")
    };
    (zena $stem:literal) => {
        declined!("f", $stem, "a" "y" "ě" "u" "ou" "ě" "y" "" "ám" "y" "ami" "ách")
    };
    (mesto $stem:literal) => {
        declined!("n", $stem, "o" "a" "u" "o" "em" "u" "a" "" "ům" "a" "y" "ech")
    };
    ($gender:literal, $stem:literal, $($ending:literal)+) => {
        concat!($gender, $(",", $stem, $ending),+)
    };
}

pub(super) const ALL: Numerals = Numerals {
    cardinal,
    ordinal,
    decimal,
    minus: "minus",
    units: [
        declined!(hrad "rubl"),
        declined!("f", "kopěj", "ka" "ky" "ce" "ku" "kou" "ce" "ky" "ek" "kám" "ky" "kami" "kách"),
        declined!(hrad "dolar"),
        declined!(mesto "eur"),
        declined!(hrad "cent"),
        declined!(mesto "procent"),
        declined!("m", "stup", "eň" "ně" "ni" "eň" "něm" "ni" "ně" "ňů" "ňům" "ně" "ni" "ních"),
        declined!(hrad "metr"),
        declined!(hrad "kilometr"),
        declined!(zena "sekund"),
        declined!(zena "minut"),
        declined!(zena "hodin"),
        "m,den,dne,dni,den,dnem,dni,dny,dní,dnům,dny,dny,dnech",
        "m,rok,roku,roku,rok,rokem,roce,roky,let,letům,roky,lety,letech",
    ],
};

const PLURAL: usize = 6;
const GENITIVE: usize = Case::Genitive as usize;
/// From 5 to 19, and from 20 to 90.
const ONES: &str = "pět šest sedm osm devět deset jedenáct dvanáct třináct čtrnáct patnáct šestnáct sedmnáct osmnáct \
    devatenáct";
const TENS: &str = "dvacet třicet čtyřicet padesát šedesát sedmdesát osmdesát devadesát";
const FIRST: &str = "nultý první druhý třetí čtvrtý pátý šestý sedmý osmý devátý desátý";
const HUNDRED: Noun = Noun("n,sto,sta,stu,sto,stem,stu,sta,set,stům,sta,sty,stech");
const SCALES: [Noun; 3] = [
    Noun(declined!("m", "tisíc", "" "e" "i" "" "em" "i" "e" "" "ům" "e" "i" "ích")),
    Noun(declined!(hrad "milion")),
    Noun(declined!(zena "miliard")),
];
const WHOLE: Noun = Noun(declined!("f", "cel", "á" "é" "é" "ou" "ou" "é" "é" "ých" "ým" "é" "ými" "ých"));
const FRACTIONS: [&str; 6] = [
    declined!(zena "desetin"),
    declined!(zena "setin"),
    declined!(zena "tisícin"),
    declined!(zena "desetitisícin"),
    declined!(zena "stotisícin"),
    declined!(zena "miliontin"),
];

/// A number below 20, or a round one below 100.
fn simple(number: u64, case: Case, gender: Gender) -> String {
    let row = |row| word(row, case as u64).to_owned();
    let plain = match (number, gender) {
        (0, _) => return row("nula nuly nule nulu nulou nule"),
        (1, Gender::Masculine) => return row("jeden jednoho jednomu jeden jedním jednom"),
        (1, Gender::Feminine) => return row("jedna jedné jedné jednu jednou jedné"),
        (1, Gender::Neuter) => return row("jedno jednoho jednomu jedno jedním jednom"),
        (2, Gender::Masculine) => return row("dva dvou dvěma dva dvěma dvou"),
        (2, _) => return row("dvě dvou dvěma dvě dvěma dvou"),
        (3, _) => return row("tři tří třem tři třemi třech"),
        (4, _) => return row("čtyři čtyř čtyřem čtyři čtyřmi čtyřech"),
        (5..20, _) => word(ONES, number - 5),
        _ => word(TENS, number / 10 - 2),
    };
    if case.is_direct() { plain.into() } else { plain.replace("devět", "devít") + "i" }
}

/// The form of a noun after `number`. Thousands and above are nouns themselves, and govern the genitive.
fn governed(number: u64, case: Case) -> usize {
    match number {
        1 => case as usize,
        2..=4 => PLURAL + case as usize,
        _ if case.is_direct() || number.is_multiple_of(1000) => PLURAL + GENITIVE,
        _ => PLURAL + case as usize,
    }
}

/// Without a `gender` it is before a noun with which it does not agree, as in `dvaceti jedna minutám`.
fn bare(number: u64, case: Case, gender: Option<Gender>) -> String {
    let joined =
        |head: String, rest: u64| if rest == 0 { head } else { format!("{head} {}", bare(rest, case, gender)) };
    match number {
        1 if gender.is_none() => "jedna".into(),
        0..20 => simple(number, case, gender.unwrap_or_default()),
        20..100 => joined(simple(number - number % 10, case, Gender::Masculine), number % 10),
        // Sto is declined only where nothing follows it.
        100 if gender.is_some() => HUNDRED.form(case as usize).into(),
        100..200 => joined("sto".into(), number % 100),
        200..300 if case.is_direct() => joined("dvě stě".into(), number % 100),
        200..1000 => joined(counted(number / 100, case, HUNDRED), number % 100),
        _ => {
            let named = |(group, power): (u64, usize)| match (group, power) {
                (_, 0) => bare(group, case, gender),
                (1, 1) => SCALES[0].form(case as usize).into(),
                _ => counted(group, case, SCALES[power - 1]),
            };
            groups(number).map(named).collect::<Vec<_>>().join(" ")
        }
    }
}

fn counted(number: u64, case: Case, noun: Noun) -> String {
    format!("{} {}", bare(number, case, (number < 5).then(|| noun.gender())), noun.form(governed(number, case)))
}

fn cardinal(number: u64, form: Form) -> String {
    form.noun.map_or_else(|| bare(number, form.case, Some(form.gender())), |noun| counted(number, form.case, noun))
}

/// As in `dvě celé pět desetin metru`.
fn decimal(whole: u64, decimals: &str, form: Form) -> String {
    let whole = match whole {
        0 => format!("{} {}", simple(0, form.case, Gender::Feminine), WHOLE.form(form.case as usize)),
        _ => counted(whole, form.case, WHOLE),
    };
    let part = counted(decimals.parse().unwrap_or(0), form.case, Noun(FRACTIONS[decimals.len() - 1]));
    form.with_noun(&format!("{whole} {part}"), GENITIVE)
}

/// What stays a cardinal, and the masculine adjectives that follow it.
fn ordinal_parts(number: u64) -> (u64, Vec<String>) {
    // The first half of a compound is a genitive, as in dvacetitisící.
    let prefixed = |count: u64, name: &str| match count {
        1 => name.to_owned(),
        _ => format!("{} {name}", bare(count, Case::Genitive, None)).replace(' ', &JOINT.to_string()),
    };
    let small = |number: u64| match number {
        0..=10 => word(FIRST, number).to_owned(),
        _ => simple(number, Case::Nominative, Gender::Masculine).replace("cet", "cát") + "ý",
    };
    match (number % 100, groups(number).last()) {
        (0, Some((group, 0))) => (number - group, vec![prefixed(group / 100, "stý")]),
        (0, Some((group, power))) => {
            let name = word("tisící miliontý miliardtý", power as u64 - 1);
            (number - group * 1000u64.pow(power as u32), vec![prefixed(group, name)])
        }
        (rest, _) if rest <= 20 || rest.is_multiple_of(10) => (number - rest, vec![small(rest)]),
        (rest, _) => (number - rest, vec![small(rest - rest % 10), small(rest % 10)]),
    }
}

/// Declines as mladý or as jarní.
fn adjective(plain: &str, form: Form) -> String {
    let (stem, endings) = match plain.strip_suffix('ý') {
        Some(stem) => (stem, ["ý ého ému ý ým ém", "á é é ou ou é", "é ého ému é ým ém"]),
        None => (plain.trim_end_matches('í'), ["í ího ímu í ím ím", "í í í í í í", "í ího ímu í ím ím"]),
    };
    stem.to_owned() + word(endings[form.gender() as usize], form.case as u64)
}

fn ordinal(number: u64, form: Form) -> String {
    let (before, adjectives) = ordinal_parts(number);
    let before = (before > 0).then(|| bare(before, Case::Nominative, None));
    let words: Vec<_> = before.into_iter().chain(adjectives.iter().map(|plain| adjective(plain, form))).collect();
    form.with_noun(&words.join(" "), form.case as usize)
}

/// The case that a day and its month share: `prvního ledna`, but `k prvnímu lednu`.
pub(super) fn case_of_date(case: Case) -> Case {
    if case.is_direct() { Case::Genitive } else { case }
}

/// From 0, for Monday.
pub(super) fn weekday(day: u64, case: Case) -> String {
    let stem = word("pondělí úterý střed čtvrt pát sobot neděl", day);
    let endings = match day {
        0 | 1 => "    m ",
        2 | 5 => "a y ě u ou ě",
        3 | 4 => "ek ku ku ek kem ku",
        _ => "e e i i í i",
    };
    stem.to_owned() + word(endings, case as u64)
}

/// From 0, for January.
pub(super) fn month(month: u64, case: Case) -> String {
    let stem = word("led únor břez dub květ červ červen srp září říj listopad prosin", month);
    let endings = match month {
        1 => " a u  em u",
        6 | 11 => "ec ce ci ec cem ci",
        8 => "    m ",
        10 => " u u  em u",
        _ => "en na nu en nem nu",
    };
    stem.to_owned() + word(endings, case as u64)
}
