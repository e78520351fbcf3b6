//! German numerals.

use super::{Case, Form, JOINT, Numerals, groups, word};

/// A unit has its singular, its plural, its genitive singular and its dative plural.
pub(super) const ALL: Numerals = Numerals {
    cardinal,
    ordinal,
    decimal: |whole, decimals, form| {
        form.with_noun(&format!("{} Komma {}", bare(whole), ALL.digits(decimals)), plural(form.case))
    },
    minus: "minus",
    units: [
        "m,Rubel,Rubel,Rubels,Rubel",
        "f,Kopeke,Kopeken,Kopeke,Kopeken",
        "m,Dollar,Dollar,Dollars,Dollar",
        "m,Euro,Euro,Euros,Euro",
        "m,Cent,Cent,Cents,Cent",
        "n,Prozent,Prozent,Prozents,Prozent",
        "n,Grad,Grad,Grades,Grad",
        "m,Meter,Meter,Meters,Metern",
        "m,Kilometer,Kilometer,Kilometers,Kilometern",
        "f,Sekunde,Sekunden,Sekunde,Sekunden",
        "f,Minute,Minuten,Minute,Minuten",
        "f,Stunde,Stunden,Stunde,Stunden",
        "m,Tag,Tage,Tages,Tagen",
        "n,Jahr,Jahre,Jahres,Jahren",
    ],
};

const ONES: &str = "null ein zwei drei vier fünf sechs sieben acht neun zehn elf zwölf dreizehn vierzehn fünfzehn \
    sechzehn siebzehn achtzehn neunzehn";
const TENS: &str = "zwanzig dreißig vierzig fünfzig sechzig siebzig achtzig neunzig";
/// An adjective's weak, mixed and strong endings, for each gender: nominative, genitive, dative and accusative.
const ENDINGS: [[&str; 3]; 3] = [
    ["e en en en", "e en en e", "e en en e"],
    ["er en en en", "e en en e", "es en en es"],
    ["er en em en", "e er er e", "es en em es"],
];

/// The dative stands in for the two cases that German lacks.
fn column(case: Case) -> u64 {
    [0, 1, 2, 3, 2, 2][case as usize]
}

fn singular(case: Case) -> usize {
    if case == Case::Genitive { 2 } else { 0 }
}

fn plural(case: Case) -> usize {
    if column(case) == 2 { 3 } else { 1 }
}

/// With `ein` for a closing one.
fn stem(number: u64) -> String {
    let compound = |size: u64, name: &str| match number % size {
        0 => format!("{}{JOINT}{name}", stem(number / size)),
        rest => format!("{}{JOINT}{name}{JOINT}{}", stem(number / size), stem(rest)),
    };
    match number {
        0..20 => word(ONES, number).into(),
        20..100 if number.is_multiple_of(10) => word(TENS, number / 10 - 2).into(),
        20..100 => format!("{}und{}", stem(number % 10), word(TENS, number / 10 - 2)),
        100..1000 => compound(100, "hundert"),
        1000..1_000_000 => compound(1000, "tausend"),
        _ => {
            let large = groups(number).filter(|(_, power)| *power > 1).map(|(group, power)| {
                let name = [["Million", "Millionen"], ["Milliarde", "Milliarden"]][power - 2][usize::from(group > 1)];
                format!("{}{} {name}", stem(group), if group % 100 == 1 { "e" } else { "" })
            });
            let rest = Some(number % 1_000_000).filter(|rest| *rest > 0).map(stem);
            large.chain(rest).collect::<Vec<_>>().join(" ")
        }
    }
}

fn bare(number: u64) -> String {
    stem(number) + if number % 100 == 1 { "s" } else { "" }
}

fn cardinal(number: u64, form: Form) -> String {
    let Some(gender) = form.gender.filter(|_| number == 1) else {
        let million = format!(" {} Milli", word("eine einer einer eine", column(form.case)));
        let words = format!(" {}", bare(number)).replace(" eine Milli", &million);
        return form.with_noun(words.trim_start(), plural(form.case));
    };
    let row = ["ein eines einem einen", "eine einer einer eine", "ein eines einem ein"][gender as usize];
    form.with_noun(word(row, column(form.case)), singular(form.case))
}

fn ordinal(number: u64, form: Form) -> String {
    let changed = |old: &str, new: &str| stem(number).strip_suffix(old).unwrap_or_default().to_owned() + new;
    let words = match (number % 100, groups(number).last()) {
        (_, Some((group, power @ 2..))) => {
            let above = Some(number - group * 1000u64.pow(power as u32)).filter(|above| *above > 0);
            let (above, name) = (above.map(|above| stem(above) + " "), word("millionst milliardst", power as u64 - 2));
            format!("{}{}{JOINT}{name}", above.unwrap_or_default(), stem(group))
        }
        (1, _) => changed("ein", "erst"),
        (3, _) => changed("drei", "dritt"),
        (7, _) => changed("sieben", "siebt"),
        (8, _) => stem(number),
        (2..20, _) | (_, None) => stem(number) + "t",
        _ => stem(number) + "st",
    };
    let endings = ENDINGS[form.article as usize][form.gender() as usize];
    form.with_noun(&(words + word(endings, column(form.case))), singular(form.case))
}

/// A day of the month, which has no article.
pub(super) fn day(day: u64, case: Case) -> String {
    ordinal(day, Form::PLAIN) + if case == Case::Nominative { "r" } else { "n" }
}

pub(super) fn year(year: u64) -> String {
    match (year / 100, year % 100) {
        (century @ 11..20, 0) => format!("{}{JOINT}hundert", stem(century)),
        (century @ 11..20, rest) => format!("{}{JOINT}hundert{JOINT}{}", stem(century), bare(rest)),
        _ => bare(year),
    }
}

pub(super) fn hour(hour: u64) -> String {
    stem(hour) + " Uhr"
}
