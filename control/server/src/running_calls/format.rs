//! The file `running-calls`: a heading, then batches of lines, each line with its checksum.

use std::collections::BTreeMap;

use tocsin_recorder::UnixNanos;

use super::Stamp;

const NAME: &str = "tocsin-running-calls ";
const VERSION: u32 = 1;

/// What a file says as of its last whole batch.
#[derive(Debug, Default)]
pub(super) struct Contents {
    pub(super) stamp: Stamp,
    /// Each call's JSON, by its number.
    pub(super) calls: BTreeMap<u64, Vec<u8>>,
    pub(super) is_cut_short: bool,
}

pub(super) fn heading() -> Vec<u8> {
    format!("{NAME}{VERSION}\n").into_bytes()
}

fn line(words: &str, json: &[u8]) -> Vec<u8> {
    let mut checksum = crc32fast::Hasher::new();
    [words.as_bytes(), json].into_iter().for_each(|part| checksum.update(part));
    [format!("{:08x} {words}", checksum.finalize()).as_bytes(), json, b"\n"].concat()
}

pub(super) fn call_line(number: u64, json: &[u8]) -> Vec<u8> {
    line(&format!("call {number} "), json)
}

pub(super) fn end_line(number: u64) -> Vec<u8> {
    line(&format!("end {number}"), &[])
}

pub(super) fn stamp_line(stamp: Stamp) -> Vec<u8> {
    let uptime = stamp.uptime.map(|(boot, nanos)| format!(" {boot:032x} {nanos}")).unwrap_or_default();
    line(&format!("at {} {}{uptime}", stamp.wall.0, stamp.clock), &[])
}

fn stamp(wall: u64, rest: &str) -> Option<Stamp> {
    let mut words = rest.split(' ');
    let clock = words.next()?.parse().ok()?;
    let uptime = match words.next() {
        Some(boot) => Some((u128::from_str_radix(boot, 16).ok()?, words.next()?.parse().ok()?)),
        None => None,
    };
    Some(Stamp { wall: UnixNanos(wall), clock, uptime })
}

/// A line's kind, its number, and the rest.
fn words(line: &[u8]) -> Option<(&str, u64, &str)> {
    let (checksum, text) = str::from_utf8(line).ok()?.split_once(' ')?;
    let mut words = (checksum == format!("{:08x}", crc32fast::hash(text.as_bytes()))).then(|| text.splitn(3, ' '))?;
    Some((words.next()?, words.next()?.parse().ok()?, words.next().unwrap_or_default()))
}

/// One damaged line spoils the file, since it may have ended a call or hidden its keys.
pub(super) fn parse(bytes: &[u8]) -> Result<Contents, String> {
    let mut lines = bytes.split_inclusive(|&byte| byte == b'\n').map_while(|line| line.strip_suffix(b"\n"));
    let heading = lines.next().ok_or("it is cut short")?;
    match str::from_utf8(heading).ok().and_then(|heading| heading.strip_prefix(NAME)?.parse().ok()) {
        Some(VERSION) => {}
        Some(later) if later > VERSION => return Err(format!("a later release wrote it, in version {later}")),
        _ => return Err("its first line is damaged".into()),
    }
    let (mut contents, mut batch) = (Contents::default(), Vec::new());
    for (line, place) in lines.zip(2..) {
        match words(line) {
            Some(("call", number, json)) => batch.push((number, Some(json))),
            Some(("end", number, _)) => batch.push((number, None)),
            Some(("at", wall, rest)) if let Some(stamp) = stamp(wall, rest) => {
                contents.stamp = stamp;
                for (number, json) in batch.drain(..) {
                    match json {
                        Some(json) => contents.calls.insert(number, json.into()),
                        None => contents.calls.remove(&number),
                    };
                }
            }
            _ => return Err(format!("line {place} is damaged")),
        }
    }
    contents.is_cut_short = !batch.is_empty() || !bytes.ends_with(b"\n");
    if contents.stamp == Stamp::default() { Err("it is cut short".into()) } else { Ok(contents) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batches() -> [Vec<u8>; 2] {
        let stamp = |n| stamp_line(Stamp { wall: UnixNanos(n), clock: n, uptime: Some((7, n)) });
        [
            [heading(), call_line(1, b"one"), call_line(2, b"two"), stamp(1)].concat(),
            [end_line(1), call_line(2, b"t w o"), stamp(2)].concat(),
        ]
    }

    #[test]
    fn a_file_that_is_cut_anywhere_gives_its_last_whole_batch() {
        let (first, whole) = (batches()[0].len(), batches().concat());
        for len in 0..=whole.len() {
            let calls = parse(&whole[..len]).map(|read| (read.calls.into_values().collect(), read.is_cut_short));
            let expected = match len {
                _ if len < first => Err("it is cut short".to_owned()),
                _ if len < whole.len() => Ok((vec![b"one".to_vec(), b"two".to_vec()], len > first)),
                _ => Ok((vec![b"t w o".to_vec()], false)),
            };
            assert_eq!(calls, expected, "{len}");
        }
    }

    #[test]
    fn any_changed_byte_is_noticed() {
        for place in 0..batches().concat().len() {
            let mut bytes = batches().concat();
            bytes[place] ^= 0x20;
            assert!(parse(&bytes).ok().is_none_or(|read| read.is_cut_short), "{place}");
        }
    }
}
