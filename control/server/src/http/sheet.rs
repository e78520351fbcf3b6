//! Recordings' metadata, and other tables, as a spreadsheet reads them.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use tocsin_recorder::{Summary, UnixNanos};

use super::Problem;
use crate::access::folder::on_thread;

/// A recording in an export.
#[derive(serde::Serialize)]
pub(super) struct Item {
    #[serde(flatten)]
    pub(super) recording: Summary,
    pub(super) tags: Vec<String>,
    /// Its audio in the same export.
    pub(super) file: Option<String>,
    /// Why there is no audio, or what is wrong with it.
    pub(super) remarks: Vec<String>,
}

type Column = (&'static str, fn(&Item) -> Option<String>);

const COLUMNS: [Column; 23] = [
    ("id", |item| Some(item.recording.id.to_string())),
    ("file", |item| item.file.clone()),
    ("kind", |item| serde_json::to_value(item.recording.kind).ok()?.as_str().map(Into::into)),
    ("started_at", |item| Some(item.recording.started_at.to_string())),
    ("ended_at", |Item { recording, .. }| {
        Some(UnixNanos(recording.started_at.0.saturating_add((recording.duration_s * 1e9) as u64)).to_string())
    }),
    ("duration_s", |item| Some(format!("{:.3}", item.recording.duration_s))),
    ("caller", |item| item.recording.caller.clone()),
    ("masked", |item| Some(item.recording.masked.to_string())),
    ("called", |item| item.recording.called.clone()),
    ("agent", |item| item.recording.agent.clone()),
    ("line", |item| item.recording.line.clone()),
    ("service", |item| item.recording.service.clone()),
    ("region", |item| item.recording.region.clone()),
    ("address", |item| item.recording.location.as_ref()?.address.clone()),
    ("latitude", |item| Some(item.recording.location.as_ref()?.latitude?.to_string())),
    ("longitude", |item| Some(item.recording.location.as_ref()?.longitude?.to_string())),
    ("keys", |item| Some(item.recording.digits.clone())),
    ("call_id", |item| Some(item.recording.call_id.clone())),
    ("control_id", |item| item.recording.control_id.clone()),
    ("conversation", |item| Some(item.recording.conversation?.to_string())),
    ("node", |item| Some(item.recording.node.clone())),
    ("tags", |item| Some(item.tags.join(", "))),
    ("remarks", |item| Some(item.remarks.join(". "))),
];

/// Puts an apostrophe wherever a spreadsheet could take what follows for a formula. One that splits at semicolons or
/// tabs, as in much of Europe, may begin a cell in the middle of a field.
pub(crate) fn as_text(text: &str) -> String {
    if text.contains('.') && text.parse::<f64>().is_ok() {
        return text.to_owned();
    }
    let (mut safe, mut begins_cell) = (String::new(), true);
    for letter in text.chars() {
        if begins_cell && "=+-@".contains(letter) {
            safe.push('\'');
        }
        safe.push(letter);
        begins_cell = ";\t\r\n".contains(letter) || (begins_cell && (letter.is_whitespace() || letter == '"'));
    }
    safe
}

pub(super) fn csv(items: &[Item]) -> std::io::Result<Vec<u8>> {
    let rows = items.iter().map(|item| COLUMNS.map(|(_, cell)| cell(item).unwrap_or_default()));
    table([COLUMNS.map(|(name, _)| name.to_owned())].into_iter().chain(rows))
}

/// With the byte-order mark by which Excel knows UTF-8.
fn table(rows: impl IntoIterator<Item: IntoIterator<Item = String>>) -> std::io::Result<Vec<u8>> {
    let mut sheet = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::from("\u{feff}"));
    for row in rows {
        sheet.write_record(row.into_iter().map(|cell| as_text(&cell)))?;
    }
    sheet.into_inner().map_err(|error| error.into_error())
}

/// A download of the table that `rows` makes. It may be long, so that is done on another thread.
pub(super) async fn download(
    name: &str,
    rows: impl FnOnce() -> Vec<Vec<String>> + Send + 'static,
) -> Result<Response, Problem> {
    let file = on_thread(move || table(rows())).await;
    let file = file.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    let name = format!("attachment; filename=\"{name}.csv\"");
    let headers = [(header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()), (header::CONTENT_DISPOSITION, name)];
    Ok((headers, file).into_response())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_begins_a_formula_however_the_line_is_split() {
        let texts = ["=1+1", " @SUM(A1)", "+420601", "a;=b", "a\t-b", "a;\"=b", "a-b@c", "-33.9"];
        let safe = ["'=1+1", " '@SUM(A1)", "'+420601", "a;'=b", "a\t'-b", "a;\"'=b", "a-b@c", "-33.9"];
        assert_eq!(texts.map(as_text), safe);
    }
}
