//! Russian numerals. Each row has the six cases, in the order of [`Case`]; a noun's has the plural after that.

use super::{Case, Form, Gender, Noun, Numerals, groups, word};

pub(super) const ALL: Numerals = Numerals {
    cardinal,
    ordinal,
    decimal,
    minus: "минус",
    units: [
        "m,рубль,рубля,рублю,рубль,рублём,рубле,рубли,рублей,рублям,рубли,рублями,рублях",
        "f,копейка,копейки,копейке,копейку,копейкой,копейке,копейки,копеек,копейкам,копейки,копейками,копейках",
        "m,доллар,доллара,доллару,доллар,долларом,долларе,доллары,долларов,долларам,доллары,долларами,долларах",
        "m,евро",
        "m,цент,цента,центу,цент,центом,центе,центы,центов,центам,центы,центами,центах",
        "m,процент,процента,проценту,процент,процентом,проценте,проценты,процентов,процентам,проценты,процентами,\
         процентах",
        "m,градус,градуса,градусу,градус,градусом,градусе,градусы,градусов,градусам,градусы,градусами,градусах",
        "m,метр,метра,метру,метр,метром,метре,метры,метров,метрам,метры,метрами,метрах",
        "m,километр,километра,километру,километр,километром,километре,километры,километров,километрам,километры,\
         километрами,километрах",
        "f,секунда,секунды,секунде,секунду,секундой,секунде,секунды,секунд,секундам,секунды,секундами,секундах",
        "f,минута,минуты,минуте,минуту,минутой,минуте,минуты,минут,минутам,минуты,минутами,минутах",
        "m,час,часа,часу,час,часом,часе,часы,часов,часам,часы,часами,часах",
        "m,день,дня,дню,день,днём,дне,дни,дней,дням,дни,днями,днях",
        "m,год,года,году,год,годом,году,годы,лет,годам,годы,годами,годах",
    ],
};

const PLURAL: usize = 6;
const GENITIVE: usize = Case::Genitive as usize;
const SCALES: [Noun; 3] = [
    Noun("f,тысяча,тысячи,тысяче,тысячу,тысячей,тысяче,тысячи,тысяч,тысячам,тысячи,тысячами,тысячах"),
    Noun(
        "m,миллион,миллиона,миллиону,миллион,миллионом,миллионе,миллионы,миллионов,миллионам,миллионы,миллионами,\
         миллионах",
    ),
    Noun(
        "m,миллиард,миллиарда,миллиарду,миллиард,миллиардом,миллиарде,миллиарды,миллиардов,миллиардам,миллиарды,\
         миллиардами,миллиардах",
    ),
];
/// From 5 to 19. They decline alike, and their ordinals have the same stems.
const STEMS: &str = "пят шест сем восем девят десят одиннадцат двенадцат тринадцат четырнадцат пятнадцат шестнадцат \
    семнадцат восемнадцат девятнадцат";

/// A number that is one word.
fn simple(number: u64, case: Case, gender: Gender) -> String {
    let row = |row| word(row, case as u64).to_owned();
    let soft = |stem: &str| stem.to_owned() + word("ь и и ь ью и", case as u64);
    match (number, gender) {
        (0, _) => row("ноль нуля нулю ноль нулём нуле"),
        (1, Gender::Masculine) => row("один одного одному один одним одном"),
        (1, Gender::Feminine) => row("одна одной одной одну одной одной"),
        (1, Gender::Neuter) => row("одно одного одному одно одним одном"),
        (2, Gender::Feminine) => row("две двух двум две двумя двух"),
        (2, _) => row("два двух двум два двумя двух"),
        (3, _) => row("три трёх трём три тремя трёх"),
        (4, _) => row("четыре четырёх четырём четыре четырьмя четырёх"),
        (8, _) => row("восемь восьми восьми восемь восемью восьми"),
        (5..20, _) => soft(word(STEMS, number - 5)),
        (20, _) => soft("двадцат"),
        (30, _) => soft("тридцат"),
        (40, _) => row("сорок сорока сорока сорок сорока сорока"),
        (50..90, _) => simple(number / 10, case, gender) + &row("десят десяти десяти десят десятью десяти"),
        (90, _) => row("девяносто девяноста девяноста девяносто девяноста девяноста"),
        (100, _) => row("сто ста ста сто ста ста"),
        (200, _) => row("двести двухсот двумстам двести двумястами двухстах"),
        (300 | 400, _) => simple(number / 100, case, gender) + &row("ста сот стам ста стами стах"),
        _ => simple(number / 100, case, gender) + &row("сот сот стам сот стами стах"),
    }
}

/// The one-word numbers that make up a group of three digits.
fn parts(group: u64) -> impl Iterator<Item = u64> {
    let rest = group % 100;
    let (tens, ones) = if rest < 20 { (0, rest) } else { (rest - rest % 10, rest % 10) };
    [group - rest, tens, ones].into_iter().filter(|part| *part > 0)
}

/// The form of a noun after `number`.
fn governed(number: u64, case: Case) -> usize {
    match parts(number % 1000).last() {
        None => PLURAL + GENITIVE,
        Some(1) => case as usize,
        Some(_) if !case.is_direct() => PLURAL + case as usize,
        Some(2..=4) => GENITIVE,
        Some(_) => PLURAL + GENITIVE,
    }
}

fn cardinal(number: u64, form: Form) -> String {
    let mut words = Vec::from_iter((number == 0).then(|| simple(0, form.case, form.gender())));
    for (group, power) in groups(number) {
        let scale = power.checked_sub(1).map(|index| SCALES[index]);
        words.extend(parts(group).map(|part| simple(part, form.case, scale.map_or(form.gender(), Noun::gender))));
        words.extend(scale.map(|scale| scale.form(governed(group, form.case)).to_owned()));
    }
    form.with_noun(&words.join(" "), governed(number, form.case))
}

/// A number as the first half of a compound, as in двухтысячный.
fn prefix(part: u64) -> String {
    match part {
        1 => "одно".into(),
        90 | 100 => simple(part, Case::Nominative, Gender::Masculine),
        _ => simple(part, Case::Genitive, Gender::Masculine),
    }
}

/// Declines an adjective, from its masculine nominative.
fn adjective(plain: &str, case: Case, gender: Gender) -> String {
    if gender == Gender::Masculine && case.is_direct() {
        return plain.to_owned();
    }
    let endings = match plain {
        "третий" => ["- ьего ьему - ьим ьем", "ья ьей ьей ью ьей ьей", "ье ьего ьему ье ьим ьем"],
        _ => ["- ого ому - ым ом", "ая ой ой ую ой ой", "ое ого ому ое ым ом"],
    };
    plain[..plain.len() - "ый".len()].to_owned() + word(endings[gender as usize], case as u64)
}

fn ordinal(number: u64, form: Form) -> String {
    let (group, power) = groups(number).last().unwrap_or_default();
    let last = if power > 0 { group } else { parts(group).last().unwrap_or(0) };
    let plain = match last {
        _ if power > 0 => {
            let count: String = parts(group).filter(|_| group > 1).map(prefix).collect();
            count + word("тысячный миллионный миллиардный", power as u64 - 1)
        }
        0..=8 => word("нулевой первый второй третий четвёртый пятый шестой седьмой восьмой", last).to_owned(),
        9..20 => word(STEMS, last - 5).to_owned() + "ый",
        20..=40 => word("двадцатый тридцатый сороковой", last / 10 - 2).to_owned(),
        50..90 => prefix(last / 10) + "десятый",
        90 => "девяностый".into(),
        100 => "сотый".into(),
        _ => prefix(last / 100) + "сотый",
    };
    let before = number - last * 1000u64.pow(power as u32);
    let before = if before > 0 { cardinal(before, Form::PLAIN) + " " } else { String::new() };
    form.with_noun(&(before + &adjective(&plain, form.case, form.gender())), form.case as usize)
}

/// As in две целых пять десятых метра.
fn decimal(whole: u64, decimals: &str, form: Form) -> String {
    let count = |number: u64, name: &str| {
        let words = cardinal(number, Form { gender: Some(Gender::Feminine), noun: None, ..form });
        let name = match governed(number, form.case) {
            _ if parts(number % 1000).last() == Some(1) => adjective(name, form.case, Gender::Feminine),
            index => name.replace("ый", word("ых ых ым ых ыми ых", index.saturating_sub(PLURAL) as u64)),
        };
        format!("{words} {name}")
    };
    let part = word("десятый сотый тысячный десятитысячный стотысячный миллионный", decimals.len() as u64 - 1);
    form.with_noun(&format!("{} {}", count(whole, "целый"), count(decimals.parse().unwrap_or(0), part)), GENITIVE)
}

/// From 0, for Monday.
pub(super) fn weekday(day: u64, case: Case) -> String {
    let stem = word("понедельник вторник сред четверг пятниц суббот воскресень", day);
    let endings = match day {
        2 | 5 => "а ы е у ой е",
        4 => "а ы е у ей е",
        6 => "е я ю е ем е",
        _ => " а у  ом е",
    };
    stem.to_owned() + word(endings, case as u64)
}

/// From 0, for January.
pub(super) fn month(month: u64, case: Case) -> String {
    let stem = word("январ феврал март апрел ма июн июл август сентябр октябр ноябр декабр", month);
    let endings = match month {
        2 | 7 => " а у  ом е",
        4 => "й я ю й ем е",
        3 | 5 | 6 => "ь я ю ь ем е",
        _ => "ь я ю ь ём е",
    };
    stem.to_owned() + word(endings, case as u64)
}
