//! Bencode, with keys in any order as Kamailio writes them, and a limit on nesting.

use super::Value;

const MAX_DEPTH: usize = 16;
const CUT_SHORT: &str = "the bencode is cut short";

pub(super) fn decode(mut bytes: &[u8]) -> Result<Value, &'static str> {
    let value = value(&mut bytes, MAX_DEPTH)?;
    // Some clients end the datagram as they would a C string or a line.
    if bytes.iter().all(|byte| *byte == 0 || byte.is_ascii_whitespace()) {
        Ok(value)
    } else {
        Err("something follows the dictionary")
    }
}

fn value(bytes: &mut &[u8], depth: usize) -> Result<Value, &'static str> {
    let deeper = || depth.checked_sub(1).ok_or("the bencode is nested more than 16 deep");
    if skip(bytes, b'i') {
        Ok(Value::Int(number(bytes, b'e')?))
    } else if skip(bytes, b'l') {
        let mut items = Vec::new();
        while !skip(bytes, b'e') {
            items.push(value(bytes, deeper()?)?);
        }
        Ok(Value::List(items))
    } else if skip(bytes, b'd') {
        let mut entries = Vec::new();
        while !skip(bytes, b'e') {
            entries.push((String::from_utf8_lossy(string(bytes)?).into_owned(), value(bytes, deeper()?)?));
        }
        Ok(Value::Dict(entries))
    } else {
        Ok(Value::Bytes(string(bytes)?.to_vec()))
    }
}

fn skip(bytes: &mut &[u8], expected: u8) -> bool {
    bytes.strip_prefix(&[expected]).map(|rest| *bytes = rest).is_some()
}

fn number(bytes: &mut &[u8], end: u8) -> Result<i64, &'static str> {
    let len = bytes.iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'-').count();
    let digits = bytes.split_off(..len).unwrap_or_default();
    if bytes.is_empty() {
        return Err(CUT_SHORT);
    }
    let number = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
    number.filter(|_| skip(bytes, end)).ok_or("the bencode has a bad number or length")
}

fn string<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], &'static str> {
    let len = usize::try_from(number(bytes, b':')?).map_err(|_| "the bencode has a negative length")?;
    bytes.split_off(..len).ok_or(CUT_SHORT)
}

pub(super) fn encode(value: &Value, out: &mut Vec<u8>) {
    let string = |bytes: &[u8], out: &mut Vec<u8>| {
        out.extend_from_slice(itoa::Buffer::new().format(bytes.len()).as_bytes());
        out.push(b':');
        out.extend_from_slice(bytes);
    };
    match value {
        Value::Bytes(bytes) => return string(bytes, out),
        Value::Int(number) => {
            out.push(b'i');
            out.extend_from_slice(itoa::Buffer::new().format(*number).as_bytes());
        }
        Value::List(items) => {
            out.push(b'l');
            items.iter().for_each(|item| encode(item, out));
        }
        Value::Dict(entries) => {
            out.push(b'd');
            // Strict decoders insist on sorted keys.
            let mut entries: Vec<_> = entries.iter().collect();
            entries.sort_by_key(|(key, _)| key);
            for (key, value) in entries {
                string(key.as_bytes(), out);
                encode(value, out);
            }
        }
    }
    out.push(b'e');
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn keys_may_come_in_any_order() {
        let value = decode(b"d3:sdp1:x7:command4:ping1:ali-3eee").unwrap();
        assert_eq!(value.to_json(), serde_json::json!({"sdp": "x", "command": "ping", "a": [-3]}));
    }

    #[test]
    fn deep_nesting_and_false_lengths_are_refused() {
        assert_eq!(decode(&[b'l'; 60000]), Err("the bencode is nested more than 16 deep"));
        assert_eq!(decode(b"d3:sdp99999999999:xe"), Err(CUT_SHORT));
        assert_eq!(decode(b"d3:sdp-1:xe"), Err("the bencode has a negative length"));
    }

    fn values() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![any::<i64>().prop_map(Value::Int), any::<Vec<u8>>().prop_map(Value::Bytes)];
        leaf.prop_recursive(4, 16, 4, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Value::List),
                prop::collection::btree_map("[a-z ]{0,5}", inner, 0..4).prop_map(Value::dict),
            ]
        })
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_value_comes_back_whole_and_no_part_of_it_passes_for_one(value in values(), cut: prop::sample::Index) {
            let mut bytes = Vec::new();
            encode(&value, &mut bytes);
            prop_assert_eq!(decode(&bytes), Ok(value));
            prop_assert!(decode(&bytes[..cut.index(bytes.len())]).is_err());
        }
    }
}
