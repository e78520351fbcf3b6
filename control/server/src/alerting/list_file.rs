//! A list of recipients, from the bytes of an `.abn` file or of CSV.

use tocsin_alerting::lists::{Layout, is_title};
use tocsin_alerting::model::Recipient;

use crate::saved::{self, Row};

pub(crate) const MAX_BYTES: usize = 16 << 20;

pub(crate) struct ListFile {
    pub(crate) recipients: Vec<Recipient>,
    /// What was guessed or left out.
    pub(crate) notes: Vec<String>,
}

/// Whether a line above the titles is somebody's, and no heading.
fn has_a_number(line: &str) -> bool {
    let is_number = |cell: &str| {
        cell.bytes().filter(u8::is_ascii_digit).count() > 2 && !cell.contains(|c: char| c.is_alphabetic() || c == ':')
    };
    line.split([';', ',', '\t']).skip(1).any(is_number)
}

/// Whether a row is titles, and not somebody whose name looks like one.
fn is_only_words(row: &Row) -> bool {
    row.cells.len() > 1 && row.cells.iter().all(|cell| cell.contains(char::is_alphabetic) && !cell.contains('@'))
}

/// Without titles, the columns are those of an `.abn` file.
fn bare_rows(text: &str) -> Result<Vec<Row>, String> {
    let first = text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let separator = if text.contains('\t') {
        '\t'
    } else if first.contains(';') {
        ';'
    } else {
        ','
    };
    let is_stated = text.starts_with("sep=");
    let stated = if is_stated { text.to_owned() } else { format!("sep={separator}\n{text}") };
    let mut rows = saved::sheet(&stated, |_| false).map_err(|why| why.0)?.rows;
    rows.iter_mut().for_each(|row| row.line -= usize::from(!is_stated));
    match rows.iter().find(|row| separator != '\t' && row.cells.len() > 2) {
        Some(Row { line, cells }) => Err(format!(
            "line {line}: {:?} may be a phone or a value; add a title row, such as name,phone,value",
            cells[2]
        )),
        None => Ok(rows),
    }
}

pub(crate) fn read(bytes: &[u8], encoding: Option<&str>) -> Result<ListFile, String> {
    let saved::Text { text, guessed } = saved::text(bytes, encoding).map_err(|why| why.0)?;
    let guess = guessed.map(|name| format!("it was read as {name}; if names look wrong, state the encoding"));
    let (mut notes, sheet) = (Vec::from_iter(guess), saved::sheet(&text, is_title).map_err(|why| why.0)?);
    let titles = |header: &Row| header.cells.iter().map(|cell| saved::fold(cell)).collect::<Vec<_>>();
    let (layout, rows) = match sheet.header.map(|header| (Layout::from_titles(&titles(&header)), header)) {
        Some((Err(lacking), header)) if is_only_words(&header) => {
            return Err(format!("the titles in line {} have no column for the {lacking}", header.line));
        }
        Some((Ok(layout), header)) => {
            if let Some(index) = text.lines().take(header.line - 1).position(has_a_number) {
                return Err(format!(
                    "line {} has a number, and is above the titles in line {}",
                    index + 1,
                    header.line
                ));
            }
            let unread = header.cells.iter().enumerate().filter(|(index, _)| !layout.reads(*index));
            notes.extend(unread.map(|(_, title)| format!("the column {title:?} is not read")));
            (layout, sheet.rows)
        }
        _ => (Layout::default(), bare_rows(&text)?),
    };
    let rows: Vec<_> = rows.into_iter().map(|row| (row.line, row.cells)).collect();
    Ok(ListFile { recipients: layout.read(&rows)?, notes })
}
