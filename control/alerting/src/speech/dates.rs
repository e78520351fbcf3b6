//! Dates and times, said as a mask orders their parts.

use jiff::civil::DateTime;

use super::{Case, Form, Gender, Grammar, Language, Numerals, Unit, Words, czech, english, german, russian, word};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Field {
    Weekday,
    Day,
    Month,
    Year,
    Hour,
    Minute,
    Second,
}

fn fields(mask: &str) -> Result<Vec<Field>, String> {
    let field = |letter| match letter {
        'w' | 'н' => Ok(Field::Weekday),
        'd' | 'д' => Ok(Field::Day),
        'M' | 'М' => Ok(Field::Month),
        'y' | 'г' => Ok(Field::Year),
        'h' | 'H' | 'ч' => Ok(Field::Hour),
        'm' | 'м' => Ok(Field::Minute),
        's' | 'с' => Ok(Field::Second),
        _ => Err(format!("the mask {mask:?} has {letter:?}; it takes w, d, M, y, h, m and s")),
    };
    let mut fields: Vec<_> = mask.chars().filter(|c| c.is_alphanumeric()).map(field).collect::<Result<_, _>>()?;
    fields.dedup();
    if fields.windows(2).any(|pair| pair == [Field::Day, Field::Minute]) {
        return Err(format!("in the mask {mask:?}, m is the minute; write M for the month"));
    }
    Ok(if fields.is_empty() { vec![Field::Day, Field::Month, Field::Hour, Field::Minute] } else { fields })
}

/// Reads `31.01.2026 14:05:00` or `2026-01-31 14:05`. The time, or its seconds, may be left out.
pub fn parse_date(text: &str) -> Result<DateTime, String> {
    let read = || {
        let parts = text.split(['.', '-', ':', ' ', 'T']).filter(|part| !part.is_empty());
        let numbers: Vec<i16> = parts.map(|part| part.parse().ok()).collect::<Option<_>>()?;
        let (year, month, day) = match numbers[..] {
            [year @ 1000..=9999, month, day, ..] | [day, month, year @ 1000..=9999, ..] => (year, month, day),
            _ => return None,
        };
        let time = |index: usize| i8::try_from(numbers.get(index).copied().unwrap_or(0)).ok();
        let date = DateTime::new(year, month.try_into().ok()?, day.try_into().ok()?, time(3)?, time(4)?, time(5)?, 0);
        date.ok().filter(|_| numbers.len() <= 6)
    };
    read().ok_or_else(|| format!("{text:?} is not a date; write it as 31.01.2026 14:05:00 or 2026-01-31 14:05"))
}

fn weekday(language: Language, day: u64, case: Case) -> String {
    let names = match language {
        Language::Ru => return russian::weekday(day, case),
        Language::En => "Monday Tuesday Wednesday Thursday Friday Saturday Sunday",
        Language::De => "Montag Dienstag Mittwoch Donnerstag Freitag Samstag Sonntag",
        Language::Fr => "lundi mardi mercredi jeudi vendredi samedi dimanche",
        Language::It => "lunedì martedì mercoledì giovedì venerdì sabato domenica",
        Language::Cs => return czech::weekday(day, case),
    };
    word(names, day).into()
}

fn month(language: Language, month: u64, case: Case) -> String {
    let names = match language {
        Language::Ru => return russian::month(month, case),
        Language::En => "January February March April May June July August September October November December",
        Language::De => "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
        Language::Fr => "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
        Language::It => "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
        Language::Cs => return czech::month(month, case),
    };
    word(names, month).into()
}

/// `mask` has `w` for the weekday, `d`, `M`, `y`, `h`, `m` and `s`, or their Russian letters. Empty, it is `dMhm`.
pub fn date(language: Language, at: DateTime, mask: &str, case: Case) -> Result<Words, String> {
    let (fields, all) = (fields(mask)?, Numerals::of(language));
    let small = |number: i8| u64::from(number.unsigned_abs());
    let (day, year) = (small(at.day()), u64::from(at.year().unsigned_abs()));
    let after = |field| if fields.contains(&field) { Case::Genitive } else { case };
    let say = |(index, field): (usize, &Field)| match (field, language) {
        (Field::Weekday, _) => weekday(language, small(at.weekday().to_monday_zero_offset()), case),
        (Field::Day, Language::Ru) => (all.ordinal)(day, Form { case, gender: Some(Gender::Neuter), ..Form::PLAIN }),
        (Field::Day, Language::De) => german::day(day, case),
        (Field::Day, Language::Cs) => (all.ordinal)(day, Form { case: czech::case_of_date(case), ..Form::PLAIN }),
        (Field::Day, Language::En) if fields.get(index + 1) == Some(&Field::Month) => {
            (all.ordinal)(day, Form::PLAIN) + " of"
        }
        (Field::Day, _) if day == 1 || language == Language::En => (all.ordinal)(day, Form::PLAIN),
        (Field::Day, _) => (all.cardinal)(day, Form::PLAIN),
        (Field::Month, Language::Cs) if fields.contains(&Field::Day) => {
            month(language, small(at.month() - 1), czech::case_of_date(case))
        }
        (Field::Month, _) => month(language, small(at.month() - 1), after(Field::Day)),
        (Field::Year, Language::Ru) => {
            let grammar = Grammar { case: after(Field::Month), unit: Some(Unit::Year), ..Grammar::default() };
            (all.ordinal)(year, all.form(grammar))
        }
        (Field::Year, Language::En) => english::year(year),
        (Field::Year, Language::De) => german::year(year),
        (Field::Year, _) => (all.cardinal)(year, Form::PLAIN),
        (Field::Hour, Language::De) => german::hour(small(at.hour())),
        (Field::Hour, _) => all.count(small(at.hour()), case, Unit::Hour),
        (Field::Minute, _) => all.count(small(at.minute()), case, Unit::Minute),
        (Field::Second, _) => all.count(small(at.second()), case, Unit::Second),
    };
    Ok(Words(fields.iter().enumerate().map(say).collect::<Vec<_>>().join(" ")))
}
