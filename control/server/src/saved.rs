//! Reads files as people save them: text in any usual encoding, and the CSV of any spreadsheet.

use std::path::Path;

use anyhow::ensure;
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// In a tie, the first is taken.
const SEPARATORS: [u8; 4] = [b';', b',', b'\t', b'|'];
/// How many rows are looked at for the header and the separator.
const SAMPLE: usize = 50;
/// A cell or a row takes far more memory than the two bytes that it needs in a file.
const MAX_ROWS: usize = 200_000;
const MAX_CELLS: usize = 3_000_000;
/// Empty ones at the end of a row do not count.
const MAX_COLUMNS: usize = 256;
const MAX_ROW_BYTES: usize = 64 << 10;

/// Why a file cannot be read, and what to do.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Unreadable(pub(crate) String);

#[derive(Debug)]
pub(crate) struct Text {
    /// Its lines end in `\n`.
    pub(crate) text: String,
    /// The code page that it was taken to be in, where the file does not say. A user should be told.
    pub(crate) guessed: Option<&'static str>,
}

/// A row that is not empty. Its cells have no spaces around them, and it has no empty ones at its end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Row {
    /// The line on which it begins, from 1.
    pub(crate) line: usize,
    pub(crate) cells: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Sheet {
    pub(crate) header: Option<Row>,
    /// Those below the header, or all if there is none.
    pub(crate) rows: Vec<Row>,
}

/// UTF-16 without a mark shows in the zeros beside its digits, separators and line ends.
fn bare_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let zeros = |start| bytes.iter().skip(start).step_by(2).filter(|byte| **byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    (even.max(odd) * 20 > bytes.len()).then_some(if odd > even { UTF_16LE } else { UTF_16BE })
}

/// `encoding` is what the user says that it is, such as `windows-1250`. A byte-order mark outranks that.
pub(crate) fn text(bytes: &[u8], encoding: Option<&str>) -> Result<Text, Unreadable> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(Unreadable("this is a workbook; save the sheet as CSV".into()));
    }
    let named = encoding.map(|label| {
        let unknown = || Unreadable(format!("there is no encoding {label:?}; try utf-8 or windows-1250"));
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)
    });
    let known = (Encoding::for_bom(bytes).map(|(marked, _)| marked).or(named.transpose()?))
        .or_else(|| bare_utf16(bytes))
        .or_else(|| is_mostly_utf8(bytes).then_some(UTF_8));
    let encoding = known.unwrap_or_else(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(bytes, true);
        detector.guess(None, Utf8Detection::Deny)
    });
    let (text, _, is_damaged) = encoding.decode(bytes);
    // DOS ends a file with Ctrl-Z, and files that were joined have marks in the middle.
    let text = text.trim_end_matches(['\u{1a}', '\0']).replace('\u{feff}', "");
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    match text.lines().position(|line| (is_damaged && line.contains('\u{fffd}')) || line.contains('\0')) {
        Some(index) => {
            Err(Unreadable(format!("line {} is not {} text; save the file as UTF-8", index + 1, encoding.name())))
        }
        None => Ok(Text { text, guessed: known.is_none().then(|| encoding.name()) }),
    }
}

/// A password or a token. No code page is guessed, since nobody would see a wrong guess.
pub(crate) fn secret(file: &Path) -> anyhow::Result<String> {
    ensure!(std::fs::metadata(file).map(|file| file.is_file() && file.len() < 4096)?, "it is no small file");
    let bytes = std::fs::read(file)?;
    let (text, _, is_damaged) = UTF_8.decode(&bytes);
    ensure!(!is_damaged && !text.contains('\0'), "it is not UTF-8; save it as such");
    Ok(text.into_owned())
}

/// One line that was pasted in from elsewhere must not turn all the others into a code page's nonsense.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let count = |(good, bad), chunk: std::str::Utf8Chunk<'_>| {
        (good + chunk.valid().chars().filter(|c| !c.is_ascii()).count(), bad + chunk.invalid().len())
    };
    let (good, bad) = bytes.utf8_chunks().fold((0, 0), count);
    good >= bad
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Result<Row, Unreadable>> {
    let mut reader = csv::ReaderBuilder::new();
    let mut reader = reader.delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut record, mut line, mut at) = (csv::StringRecord::new(), 1, 0);
    let next = move || {
        reader.read_record(&mut record).ok().filter(|has_read| *has_read)?;
        let raw = &text[std::mem::replace(&mut at, reader.position().byte() as usize)..at];
        let first = line + raw.bytes().take_while(|byte| *byte == b'\n').count();
        line += raw.matches('\n').count();
        // The reader lets a quote that is never closed swallow the rows below it.
        let mut rest = raw;
        let mut is_closed = |cell: &str| {
            rest.split_once(&format!("\"{}\"", cell.replace('"', "\"\""))).map(|(_, after)| rest = after).is_some()
        };
        let fault = if record.iter().take(MAX_COLUMNS).any(|cell| cell.contains('\n') && !is_closed(cell)) {
            Some("opens a quote (\") and does not close it".into())
        } else if raw.trim_start_matches('\n').len() > MAX_ROW_BYTES {
            Some(format!("is longer than {} KB", MAX_ROW_BYTES >> 10))
        } else {
            let is_wide = record.iter().skip(MAX_COLUMNS).any(|cell| !cell.trim().is_empty());
            is_wide.then(|| format!("has more than {MAX_COLUMNS} columns"))
        };
        if let Some(fault) = fault {
            return Some(Err(Unreadable(format!("line {first} {fault}"))));
        }
        let mut cells: Vec<String> = record.iter().take(MAX_COLUMNS).map(cell).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        cells.shrink_to_fit();
        Some(Ok(Row { line: first, cells }))
    };
    std::iter::from_fn(next).filter(|row| !row.as_ref().is_ok_and(|row| row.cells.is_empty()))
}

/// Without what keeps a spreadsheet from taking it for a number or a formula: `="0123"` and `'+420`.
fn cell(raw: &str) -> String {
    let text = raw.trim_matches(|c: char| c.is_whitespace() || c == '\u{200b}');
    let unquoted = text.strip_prefix("=\"").or(raw.starts_with(' ').then(|| text.strip_prefix('"')).flatten());
    let unguarded = text.strip_prefix('\'').filter(|rest| rest.starts_with(|c: char| "=+-@0123456789".contains(c)));
    unquoted.and_then(|rest| rest.strip_suffix('"')).or(unguarded).unwrap_or(text).to_owned()
}

/// A column's title in lower case, with nothing but its letters and digits.
pub(crate) fn fold(title: &str) -> String {
    title.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Reads CSV. The header is the first row that has the most cells for which `is_title` holds, after [`fold`]. What
/// stands above it is left out, and so are repeats of it.
pub(crate) fn sheet(text: &str, is_title: impl Fn(&str) -> bool) -> Result<Sheet, Unreadable> {
    let first = text.lines().next().unwrap_or_default().trim_matches('"');
    let stated = first.strip_prefix("sep=").and_then(|rest| rest.bytes().next()).filter(u8::is_ascii);
    let survey = |separator: u8| {
        let sample: Vec<Row> = rows(text, separator).take(SAMPLE).flatten().collect();
        let titles = |row: &Row| row.cells.iter().filter(|cell| is_title(&fold(cell))).count();
        let header = sample.iter().rev().max_by_key(|row| titles(row)).filter(|row| titles(row) > 0);
        let divided = sample.iter().filter(|row| row.cells.len() > 1).count();
        ((header.map_or(0, titles), divided), separator, header.cloned())
    };
    let candidates = stated.map_or(SEPARATORS.to_vec(), |stated| vec![stated]).into_iter().rev();
    let (_, separator, header) = candidates.map(survey).max_by_key(|(fit, ..)| *fit).expect("there are separators");
    let above = header.as_ref().map_or(usize::from(stated.is_some()), |header| header.line);
    let mut cells = 0;
    let within_limits = |(count, row): (usize, Result<Row, Unreadable>)| {
        cells += row.as_ref().map_or(0, |row| row.cells.len());
        if count >= MAX_ROWS || cells > MAX_CELLS {
            return Err(Unreadable(format!("it has more than {MAX_ROWS} rows or {MAX_CELLS} cells; split it")));
        }
        row
    };
    let mut rows: Vec<Row> = rows(text, separator).enumerate().map(within_limits).collect::<Result<_, _>>()?;
    rows.retain(|row| row.line > above && header.as_ref().is_none_or(|header| header.cells != row.cells));
    Ok(Sheet { header, rows })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Vec<(usize, String)>, Unreadable> {
        let sheet = sheet(&text(bytes, None)?.text, |title| ["number", "reason"].contains(&title))?;
        Ok(sheet.rows.into_iter().map(|row| (row.line, row.cells.join("|"))).collect())
    }

    #[test]
    fn each_usual_encoding_gives_the_same_text() {
        let pages = [
            ("windows-1250", "602123456;Opakovaně zneužívá tísňovou linku, řve a vyhrožuje\n"),
            ("windows-1251", "9161234567;Ложные вызовы, хулиганство\n"),
            ("windows-1252", "0301234;Böswilliger Anruf über die Straße\n"),
        ];
        for (page, original) in pages {
            let units = |order: fn(u16) -> [u8; 2], mark: &str| -> Vec<u8> {
                format!("{mark}{original}").encode_utf16().flat_map(order).collect()
            };
            let marked = format!("\u{feff}{}", original.replace('\n', "\r\n")).into_bytes();
            for bytes in [marked, units(u16::to_le_bytes, "\u{feff}"), units(u16::to_be_bytes, "")] {
                let read = text(&bytes, None).unwrap();
                assert_eq!((read.text.as_str(), read.guessed), (original, None));
            }
            let read = text(&Encoding::for_label(page.as_bytes()).unwrap().encode(original).0, None).unwrap();
            assert_eq!((read.text.as_str(), read.guessed), (original, Some(page)));
        }
    }

    #[test]
    fn the_separator_and_the_header_are_found_and_rows_keep_their_lines() {
        for separator in [",", ";", "\t"] {
            let file = "Numbers, by reason~~\n\n Number ~REASON:~\n=\"012\"~\"a, b; c\nd\"\n~~\n\n'+42~ e ~\n";
            let expected = [(4, "012|a, b; c\nd".to_owned()), (8, "+42|e".to_owned())];
            assert_eq!(read(file.replace('~', separator).as_bytes()).unwrap(), expected);
        }
        assert_eq!(read(b"sep=,\r1,a;b\r2,c;d").unwrap(), [(2, "1|a;b".to_owned()), (3, "2|c;d".to_owned())]);
    }

    #[test]
    fn what_cannot_be_read_is_named_with_its_line() {
        let files: [(&[u8], &str); 4] = [
            (b"number,reason\n1,\"open\n2,b\n", "line 2 opens a quote"),
            (b"number,reason\n1,\"open\n2,\"b\"\n", "line 2 opens a quote"),
            (b"1,\xc5\xbe\xc5\xbe\n2,\x9e\n", "line 2 is not UTF-8"),
            (b"PK\x03\x04", "this is a workbook"),
        ];
        files.into_iter().for_each(|(file, why)| assert!(read(file).unwrap_err().0.starts_with(why), "{why}"));
    }
}
