//! Numbers and dates in words.

use serde_json::{Value, json};
use tocsin_alerting::Part;

/// Each line has the language, the kind, the value and the grammar; and after `=` the words.
fn check(table: &str) {
    for (given, expected) in table.lines().filter_map(|line| line.trim().split_once(" = ")) {
        let words: Vec<&str> = given.split(' ').collect();
        let mut part: Value = words[3..].iter().filter_map(|pair| pair.split_once(':')).collect();
        part["kind"] = json!(words[1]);
        let (part, language): (Part, _) =
            (serde_json::from_value(part).unwrap(), serde_json::from_value(json!(words[0])));
        let said = part.words(language.unwrap(), words[2], jiff::civil::DateTime::ZERO);
        assert_eq!(said.map_or("refused".into(), |words| words.unwrap().to_string()), expected, "{given}");
    }
}

#[test]
fn russian_numbers_and_their_units_decline_in_six_cases() {
    check(
        "ru cardinal 12 case:dative unit:ruble = двенадцати рублям
        ru ordinal 12 case:dative unit:ruble = двенадцатому рублю
        ru cardinal 21 case:accusative unit:minute = двадцать одну минуту
        ru cardinal 2542 unit:kopeck = две тысячи пятьсот сорок две копейки
        ru cardinal 111 unit:year = сто одиннадцать лет
        ru cardinal 874 case:instrumental unit:metre = восемьюстами семьюдесятью четырьмя метрами
        ru cardinal 3000 case:dative unit:ruble = трём тысячам рублей
        ru cardinal 290 case:prepositional unit:day = двухстах девяноста днях
        ru cardinal 41000001 case:genitive gender:neuter = сорока одного миллиона одного
        ru cardinal 0 unit:degree = ноль градусов
        ru cardinal -2,5 unit:degree = минус две целых пять десятых градуса
        ru cardinal 1.21 case:dative = одной целой двадцати одной сотой
        ru cardinal 12.5 unit:ruble = двенадцать рублей пятьдесят копеек
        ru ordinal 43 case:accusative unit:minute = сорок третью минуту
        ru ordinal 21000 case:instrumental = двадцатиоднотысячным
        ru ordinal 200 gender:neuter = двухсотое",
    );
}

#[test]
fn czech_numbers_and_their_units_decline_in_six_cases() {
    check(
        "cs cardinal 1 case:accusative unit:minute = jednu minutu
        cs cardinal 1 case:locative unit:year = jednom roce
        cs cardinal 2 case:instrumental unit:hour = dvěma hodinami
        cs cardinal 2 unit:euro = dvě eura
        cs cardinal 3 case:genitive unit:day = tří dní
        cs cardinal 4 case:locative unit:degree = čtyřech stupních
        cs cardinal 9 case:dative unit:percent = devíti procentům
        cs cardinal 12 case:dative unit:ruble = dvanácti rublům
        cs cardinal 21 case:instrumental unit:minute = dvaceti jedna minutami
        cs cardinal 55 case:accusative unit:second = padesát pět sekund
        cs cardinal 100 case:instrumental = stem
        cs cardinal 100 case:locative unit:metre = sto metrech
        cs cardinal 105 case:genitive unit:kopeck = sto pěti kopějek
        cs cardinal 200 case:instrumental unit:year = dvěma sty lety
        cs cardinal 220 case:dative unit:dollar = dvěma stům dvaceti dolarům
        cs cardinal 2758 case:genitive = dvou tisíc sedmi set padesáti osmi
        cs cardinal 3000 case:instrumental unit:euro = třemi tisíci eur
        cs cardinal 2000000000 case:locative = dvou miliardách
        cs cardinal 0 case:dative unit:degree = nule stupňů
        cs cardinal -2,5 unit:degree = minus dvě celé pět desetin stupně
        cs cardinal 5.03 case:dative unit:metre = pěti celým třem setinám metru
        cs cardinal 0.1 = nula celá jedna desetina
        cs ordinal 12 case:dative unit:ruble = dvanáctému rublu
        cs ordinal 23 case:instrumental unit:minute = dvacátou třetí minutou
        cs ordinal 101 case:genitive gender:neuter = sto prvního
        cs ordinal 900 case:locative = devítistém
        cs ordinal 20000 case:dative = dvacetitisícímu
        cs date 02.01.2026 mask:wdM case:dative = pátku druhému lednu
        cs date 01.07.2026 mask:wdM case:accusative = středu prvního července
        cs date 01.09.2026 mask:wdM case:instrumental = úterým prvním zářím
        cs date 2026-02-01T14:05 mask:Mhm case:locative = únoru čtrnácti hodinách pěti minutách",
    );
}

#[test]
fn a_german_ordinal_agrees_with_its_article_its_gender_and_its_case() {
    check(
        "de ordinal 3 = dritte
        de ordinal 3 case:accusative = dritten
        de ordinal 3 case:accusative gender:neuter = dritte
        de ordinal 1 article:indefinite unit:day = erster Tag
        de ordinal 1 article:indefinite unit:year case:accusative = erstes Jahr
        de ordinal 7 article:indefinite unit:hour case:dative = siebten Stunde
        de ordinal 12 article:none unit:day case:dative = zwölftem Tag
        de ordinal 20 article:none gender:feminine case:genitive = zwanzigster
        de ordinal 8 article:none unit:year case:genitive = achten Jahres
        de cardinal 1000000 case:dative unit:euro = einer Million Euro",
    );
}

#[test]
fn the_other_languages_have_their_irregular_forms() {
    check(
        "en cardinal 1000021 unit:metre = one million twenty-one metres
        en ordinal 112 = one hundred twelfth
        de cardinal 1 case:dative unit:day = einem Tag
        de cardinal 2021101 = zwei Millionen einundzwanzigtausendeinhunderteins
        de ordinal 103 case:dative = einhundertdritten
        fr cardinal 80271 = quatre-vingt mille deux cent soixante-et-onze
        fr cardinal 21 unit:hour = vingt-et-une heures
        fr cardinal 2000000 unit:euro = deux millions d'euros
        fr ordinal 99 = quatre-vingt-dix-neuvième
        it cardinal 21183 = ventunmilacentottantatré
        it ordinal 23 gender:feminine = ventitreesima
        cs cardinal 2 unit:minute = dvě minuty
        cs cardinal 2222 unit:metre = dva tisíce dvě stě dvacet dva metrů
        cs ordinal 24 gender:feminine = dvacátá čtvrtá
        en cardinal 1000000000000 = refused
        en cardinal 1,200 = refused
        en ordinal 1.5 = refused",
    );
}

#[test]
fn dates_follow_their_mask_and_characters_are_spelled() {
    check(
        "ru date 2026-03-04T01:22 mask:ндМгчм case:accusative = среду четвёртое марта две тысячи двадцать шестого года один час двадцать две минуты
        ru date 01.01.2000 mask:y case:prepositional = двухтысячном году
        en date 31.01.1999 mask:dd.MM.yyyy = thirty-first of January nineteen ninety-nine
        de date 2026-05-03T01:05 mask:dMhm = dritter Mai ein Uhr fünf Minuten
        fr date 01.08.2026 mask:wdM = samedi premier août
        it date 02.06.2026 mask:dM = due giugno
        cs date 23.09.2026 mask:dM = dvacátého třetího září
        en date 31.02.2026 = refused
        en date 01.02.2026 mask:dd.mm.yyyy = refused
        ru spell в-12 = вэ тире один два
        de spell a1. = A eins Punkt",
    );
}
