//! Recipients from the rows of an `.abn` file or of CSV. A list is taken whole, or refused with the lines at fault.

use crate::checks::free_recipient;
use crate::model::Recipient;
use crate::speech::Language;

/// The most recipients in a list, or in one run.
pub(crate) const MAX_RECIPIENTS: usize = 100_000;
const MAX_FAULTS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Column {
    Name,
    Phones,
    /// Several, between commas.
    Values,
    /// One, which may hold a comma.
    Value,
    Email,
    Pager,
    Language,
}

/// `title` is in lower case, with nothing but letters and digits.
fn column(title: &str) -> Option<Column> {
    let bare = title.trim_end_matches(|c: char| c.is_ascii_digit());
    let is = |titles: &str| titles.split(' ').any(|known| known == bare);
    let has = |stems: &str| stems.split(' ').any(|stem| bare.contains(stem));
    let names = "name fullname firstname lastname surname recipient vorname nachname teilnehmer nom prénom nome \
        cognome имя фамилия отчество фио участник jméno jmeno příjmení prijmeni";
    let phones = "tel tél тел number numbers nummer numéro numero номер číslo cislo gsm natel cell work home festnetz \
        portable cellulare рабочий домашний сотовый";
    let found = [
        (is(names), Column::Name),
        (is(phones) || has("phone telefon mobil handy rufnummer телефон мобильн"), Column::Phones),
        (is("values werte valeurs valori значения hodnoty"), Column::Values),
        (is("value wert valeur valore значение hodnota"), Column::Value),
        (has("mail почта courriel"), Column::Email),
        (is("pager melder schleife пейджер"), Column::Pager),
        (is("language lang sprache langue lingua язык jazyk"), Column::Language),
    ];
    found.into_iter().find(|(fits, _)| *fits).map(|(_, column)| column)
}

/// Whether a cell, in lower case and with nothing but letters and digits, is the title of a column.
pub fn is_title(title: &str) -> bool {
    column(title).is_some()
}

/// What each column of a list holds.
#[derive(Debug)]
pub struct Layout {
    columns: Vec<Option<Column>>,
    has_titles: bool,
}

impl Default for Layout {
    /// That of an `.abn` file: the name, the phones, and the values.
    fn default() -> Self {
        Self { columns: [Column::Name, Column::Phones, Column::Values].map(Some).into(), has_titles: false }
    }
}

impl Layout {
    /// From a title row, or else what that lacks. The titles are as for [`is_title`].
    pub fn from_titles(titles: &[String]) -> Result<Self, &'static str> {
        let columns: Vec<_> = titles.iter().map(|title| column(title)).collect();
        let has = |column| columns.contains(&Some(column));
        if !has(Column::Name) {
            return Err("name");
        } else if ![Column::Phones, Column::Email, Column::Pager].into_iter().any(has) {
            return Err("phone, email or pager");
        }
        Ok(Self { columns, has_titles: true })
    }

    /// Whether the column with this index is read.
    pub fn reads(&self, index: usize) -> bool {
        self.columns.get(index).is_some_and(Option::is_some)
    }

    fn recipient(&self, cells: &[String]) -> Result<Recipient, String> {
        if cells.len() > self.columns.len() {
            let remedy = if self.has_titles { "give it a title, or put quotes around" } else { "put commas in" };
            return Err(format!("{:?} is in a column too many; {remedy} a cell with several", cells[cells.len() - 1]));
        }
        let (mut one, mut names) = (Recipient::default(), Vec::new());
        for (column, cell) in self.columns.iter().zip(cells) {
            match column {
                Some(Column::Value) => one.values.push(cell.clone()),
                _ if cell.is_empty() => {}
                Some(Column::Name) => names.extend(cell.split_whitespace()),
                Some(Column::Phones) => {
                    let numbers = cell.split([',', ';', '\n']).filter(|number| !number.trim().is_empty());
                    one.phones.extend(numbers.map(str::to_owned));
                }
                Some(Column::Values) => one.values.extend(cell.split(',').map(|value| value.trim().to_owned())),
                Some(Column::Email) => one.email.clone_from(cell),
                Some(Column::Pager) => one.pager.clone_from(cell),
                Some(Column::Language) => {
                    let known = Language::BY_KEY.into_iter().find(|known| cell.eq_ignore_ascii_case(known.code()));
                    let unknown = || format!("{cell:?} is not one of the languages en, de, fr, it, ru and cs");
                    one.language = Some(known.ok_or_else(unknown)?);
                }
                None => {}
            }
        }
        one.name = names.join(" ");
        one.values.truncate(one.values.iter().rposition(|value| !value.is_empty()).map_or(0, |last| last + 1));
        if cells.len() == 1 && !self.has_titles {
            return Err(format!("{:?} has no phone; put a tab between the name and the phones", cells[0]));
        }
        free_recipient(&mut one).map(|()| one)
    }

    /// Reads rows, each with the number of its line.
    pub fn read(&self, rows: &[(usize, Vec<String>)]) -> Result<Vec<Recipient>, String> {
        if !(1..=MAX_RECIPIENTS).contains(&rows.len()) {
            return Err(format!("the list has {} recipients; it can have 1 to {MAX_RECIPIENTS}", rows.len()));
        }
        let (mut recipients, mut faults) = (Vec::new(), Vec::new());
        for (line, cells) in rows {
            match self.recipient(cells) {
                Ok(recipient) => recipients.push(Recipient { line: *line, ..recipient }),
                Err(fault) => faults.push(format!("line {line}: {fault}")),
            }
        }
        let more = faults.len().saturating_sub(MAX_FAULTS);
        faults.truncate(MAX_FAULTS);
        faults.extend((more > 0).then(|| format!("and {more} more lines")));
        if faults.is_empty() { Ok(recipients) } else { Err(faults.join("\n")) }
    }
}

/// A list with its title row, as [`Layout`] reads it again.
pub fn table(list: &[Recipient]) -> Vec<Vec<String>> {
    let values = list.iter().map(|one| one.values.len()).max().unwrap_or(0);
    let titles = ["name", "phones", "email", "pager", "language"].map(String::from).into_iter();
    let rows = list.iter().map(|one| {
        let language = one.language.map_or("", Language::code).to_owned();
        let mut row = vec![one.name.clone(), one.phones.join(", "), one.email.clone(), one.pager.clone(), language];
        row.extend((0..values).map(|index| one.values.get(index).cloned().unwrap_or_default()));
        row
    });
    [titles.chain((1..=values).map(|count| format!("value {count}"))).collect()].into_iter().chain(rows).collect()
}
