//! Flattens the many ways of writing an option into one.
//!
//! `{"codec": {"strip": ["PCMU"]}}`, the flags `codec-strip-PCMU` and `codec-strip=PCMU`, and `codec=[strip=[PCMU]]`
//! in `rtpp-flags` all become the field `codec-strip` with the value `PCMU`.

use super::Value;

const MAX_FIELDS: usize = 512;

/// Flags that carry their value after a hyphen. A longer prefix comes before one that it starts with.
const PREFIXES: [&str; 17] = [
    "codec-transcode",
    "codec-strip",
    "codec-offer",
    "codec-mask",
    "codec-except",
    "codec-accept",
    "codec-consume",
    "codec-set",
    "transcode",
    "replace",
    "rtcp-mux",
    "endpoint-learning",
    "from-tags",
    "sdes",
    "osrtp",
    "t.38",
    "t38",
];

/// One option.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Field {
    /// In lower case, with hyphens for spaces and underscores.
    pub(super) name: String,
    /// Empty for a bare flag.
    pub(super) value: Vec<u8>,
    /// It came as a flag, which a person wrote, and not as a key, which a proxy may add by itself.
    pub(super) is_flag: bool,
}

pub(super) fn normalise(name: &str) -> String {
    let plain = name.bytes().map(|byte| if matches!(byte, b' ' | b'_') { b'-' } else { byte.to_ascii_lowercase() });
    // Only ASCII was changed, and only to ASCII.
    String::from_utf8(plain.collect()).unwrap_or_default()
}

pub(super) fn flatten(message: Value) -> Result<Vec<Field>, String> {
    let mut fields = Vec::with_capacity(16);
    add(&mut fields, "", message, false);
    if fields.len() > MAX_FIELDS { Err(format!("the message has more than {MAX_FIELDS} options")) } else { Ok(fields) }
}

fn add(fields: &mut Vec<Field>, name: &str, value: Value, is_flag: bool) {
    if fields.len() > MAX_FIELDS {
        return;
    }
    match value {
        Value::Dict(entries) => {
            entries.into_iter().for_each(|(key, value)| add(fields, &join(name, &key), value, is_flag))
        }
        Value::List(items) => items.into_iter().for_each(|item| add(fields, name, item, is_flag)),
        Value::Int(number) => add(fields, name, number.to_string().into(), is_flag),
        Value::Bytes(flag) if name == "flags" => add_flag(fields, &String::from_utf8_lossy(&flag)),
        Value::Bytes(flags) if name == "rtpp-flags" => add_flag_string(fields, &String::from_utf8_lossy(&flags)),
        Value::Bytes(value) => fields.push(Field { name: name.to_owned(), value, is_flag }),
    }
}

fn join(outer: &str, key: &str) -> String {
    let key = normalise(&key[..key.floor_char_boundary(64)]);
    if outer.is_empty() { key } else { format!("{outer}-{key}") }
}

fn add_flag(fields: &mut Vec<Field>, flag: &str) {
    let plain = normalise(flag);
    let prefixed =
        PREFIXES.iter().find(|prefix| plain.strip_prefix(**prefix).is_some_and(|rest| rest.starts_with('-')));
    let (name, value) = match (prefixed, flag.split_once('=')) {
        (Some(prefix), _) => (*prefix, &flag[prefix.len() + 1..]),
        (None, Some((name, value))) => (name, value),
        (None, None) if plain.starts_with("rtp/") || plain.starts_with("udp/tls/") => ("transport-protocol", flag),
        (None, None) => (flag, ""),
    };
    fields.push(Field { name: join("", name), value: value.into(), is_flag: true });
}

/// Words, `key=value`, and `key=[...]` to any depth.
fn add_flag_string(fields: &mut Vec<Field>, flags: &str) {
    let mut open: Vec<String> = Vec::new();
    for piece in flags.split_whitespace().flat_map(|word| word.split_inclusive(['[', ']'])).take(MAX_FIELDS + 1) {
        let outer = open.last().map_or("", String::as_str);
        if let Some(key) = piece.strip_suffix('[') {
            let key = key.trim_end_matches('=');
            let name = if key.is_empty() || open.len() > 8 { outer.to_owned() } else { join(outer, key) };
            open.push(name);
            continue;
        }
        match (piece.trim_end_matches(']'), outer) {
            ("", _) => {}
            (word, "" | "flags") => add_flag(fields, word),
            (word, outer) => {
                let (name, value) =
                    word.split_once('=').map_or((outer.to_owned(), word), |(key, value)| (join(outer, key), value));
                fields.push(Field { name, value: value.into(), is_flag: true });
            }
        }
        if piece.ends_with(']') {
            open.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn flat(json: serde_json::Value) -> Vec<String> {
        let fields = flatten(Value::from_json(json)).unwrap();
        fields.iter().map(|field| format!("{}={}", field.name, String::from_utf8_lossy(&field.value))).collect()
    }

    #[test]
    fn every_spelling_of_an_option_gives_the_same_field() {
        for spelling in [
            json!({"codec": {"strip": ["PCMU", "G729"]}}),
            json!({"flags": ["codec-strip-PCMU", "codec strip=G729"]}),
            json!({"rtpp-flags": "codec-strip-PCMU  codec-strip=G729"}),
            json!({"rtpp_flags": "codec=[strip=[PCMU G729]]"}),
            json!({"rtpp flags": "codec=[ strip=PCMU strip=[ G729 ] ]"}),
        ] {
            assert_eq!(flat(spelling), ["codec-strip=PCMU", "codec-strip=G729"]);
        }
    }

    #[test]
    fn flags_after_a_bracket_and_bare_protocols_are_read() {
        let fields = flat(json!({"rtpp-flags": "OSRTP=[accept] replace-origin RTP/AVP SIP-source-address label=a=b"}));
        let expected =
            ["osrtp=accept", "replace=origin", "transport-protocol=RTP/AVP", "sip-source-address=", "label=a=b"];
        assert_eq!(fields, expected);
    }
}
