//! A plan's subscribers, from CSV as a spreadsheet saves it.

use std::io::Read;
use std::path::Path;

use tocsin_radio::Entry;

use crate::saved::{self, Row};

const MAX_BYTES: u64 = 4 << 20;
/// The titles of the number, the name, the channels and the direction.
const TITLES: [&[&str]; 4] = [
    &["number", "no", "id", "address", "номер", "номерабонента"],
    &["name", "subscriber", "наименование", "наименованиеабонента", "имя", "абонент"],
    &["channels", "channel", "каналы", "канал"],
    &["direction", "directions", "направление", "направления"],
];

/// A spreadsheet may have given a whole number decimals.
fn whole(cell: &str) -> String {
    let split = cell.split_once(['.', ',']).filter(|(_, rest)| ["0", "00"].contains(rest));
    split.map_or(cell, |(whole, _)| whole).to_owned()
}

/// `name` is what the plan calls the file. What was guessed or left out is added to `notes`.
pub(crate) fn read(path: &Path, name: &str, notes: &mut Vec<String>) -> Result<Vec<Result<Entry, String>>, String> {
    let mut bytes = Vec::new();
    let len = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    if len.map_err(|error| format!("cannot read {}: {error}", path.display()))? as u64 > MAX_BYTES {
        return Err("it is larger than 4 MB".into());
    }
    let saved::Text { text, guessed } = saved::text(&bytes, None).map_err(|why| why.0)?;
    notes.extend(guessed.map(|page| format!("{name} was read as {page}; if names look wrong, save it as UTF-8")));
    let sheet = saved::sheet(&text, |title| TITLES.concat().contains(&title)).map_err(|why| why.0)?;
    let header = sheet.header.unwrap_or(Row { line: 1, cells: Vec::new() });
    let columns = TITLES.map(|titles| header.cells.iter().position(|cell| titles.contains(&&*saved::fold(cell))));
    if columns[0].is_none() || columns[1].is_none() {
        return Err("it needs a title row with number and name, and may have channels or direction".into());
    }
    let is_a_row = |line: &str| line.split([';', ',', '\t']).next().is_some_and(|it| it.trim().parse::<u16>().is_ok());
    if let Some(index) = text.lines().take(header.line - 1).position(is_a_row) {
        return Err(format!("line {} has a number, and is above the titles in line {}", index + 1, header.line));
    }
    let unread =
        header.cells.iter().enumerate().filter(|(index, it)| !it.is_empty() && !columns.contains(&Some(*index)));
    notes.extend(unread.map(|(_, title)| format!("{name}: the column {title:?} is not read")));
    let entry = |Row { line, cells }: Row| {
        if cells.len() > header.cells.len() {
            return Err(format!(
                "line {line} has more cells than there are titles; put quotes around a name or a list"
            ));
        }
        let [number, called, channels, direction] =
            columns.map(|at| at.and_then(|at| cells.get(at)).map_or("", |it| it));
        let mut entry = Entry::default();
        (entry.place, entry.number) = (format!("{name}, line {line}"), whole(number));
        entry.name = called.split_whitespace().collect::<Vec<_>>().join(" ");
        let is_sum = !direction.contains(char::is_alphabetic);
        entry.direction = if is_sum { whole(direction) } else { String::new() };
        let lists = [channels, if is_sum { "" } else { direction }];
        let names = lists.iter().flat_map(|list| list.split(|it: char| it.is_whitespace() || ",;+".contains(it)));
        entry.channels = names.filter(|name| !name.is_empty()).map(str::to_owned).collect();
        Ok(entry)
    };
    Ok(sheet.rows.into_iter().map(entry).collect())
}
