//! A summary as it is kept in the index: its JSON, with two bytes for each known name of a field.
//!
//! The names are more than half of the text, and the summaries are most of the index.

use super::database::undecodable;
use crate::Summary;

/// JSON has this only in escaped form.
const MARK: char = '\u{1}';
const FIRST_CODE: u8 = b'!';
/// A name's code is its position, so new ones go at the end. One that is missing is stored as it is.
#[rustfmt::skip]
const NAMES: [&str; 72] = [
    "id", "call_id", "kind", "caller", "called", "started_at", "duration_s", "answered_at_s", "media_at_s",
    "end_reason", "digits", "copies", "sources", "node", "lane", "frames", "lacked", "recording", "clock_offset_ms",
    "version", "metadata", "tracks", "track", "side", "label", "media", "codec", "codecs", "sample_rate", "packets",
    "lost", "duplicates", "late", "encrypted", "undecodable", "masked", "jitter_ms", "max_jitter_ms", "mos", "flows",
    "from", "to", "gaps", "keys", "tones", "holds", "pauses", "linked", "merged", "conversation", "legs", "from_tag",
    "to_tags", "agent", "control_id", "outcome", "status", "reason", "location", "headers", "transfers", "line",
    "service", "region", "cause", "documents", "unlisted", "at_s", "duration_ms", "source",
    "copied", "copied_call_id",
];

pub(super) fn pack(summary: &Summary) -> sqlx::Result<String> {
    let json = serde_json::to_string(summary).map_err(undecodable)?;
    let mut packed = String::with_capacity(json.len());
    for piece in json.split_inclusive("\":") {
        let named = piece.strip_suffix("\":").and_then(|piece| piece.rsplit_once('"'));
        match named.and_then(|(before, name)| Some((before, NAMES.iter().position(|&known| known == name)?))) {
            Some((before, code)) => {
                packed.push_str(before);
                packed.extend([MARK, char::from(FIRST_CODE + code as u8)]);
            }
            None => packed.push_str(piece),
        }
    }
    Ok(packed)
}

pub(super) fn unpack(packed: &str) -> sqlx::Result<Summary> {
    let mut pieces = packed.split(MARK);
    let mut json = String::with_capacity(3 * packed.len());
    json.push_str(pieces.next().unwrap_or_default());
    for piece in pieces {
        let name = piece.bytes().next().and_then(|code| NAMES.get(usize::from(code.checked_sub(FIRST_CODE)?)));
        json.extend(["\"", name.ok_or_else(|| undecodable("a summary is damaged"))?, "\":", &piece[1..]]);
    }
    serde_json::from_str(&json).map_err(undecodable)
}

#[cfg(test)]
mod fuzz {
    use super::*;

    #[test]
    fn a_summary_is_unpacked_to_what_its_json_says() {
        tocsin_fuzz::target(|fuzzer| {
            fuzzer.run([pack(&crate::fuzz::sealed_call().1.recording).unwrap()], |input| {
                let Ok(summary) = unpack(&String::from_utf8_lossy(input)) else { return false };
                let plain = serde_json::from_str::<Summary>(&serde_json::to_string(&summary).unwrap());
                assert_eq!(unpack(&pack(&summary).unwrap()).ok(), plain.ok());
                true
            });
        });
    }
}
