//! The frame around a request and its reply.

use super::{Value, bencode};

/// The most that fits into one UDP datagram.
pub const MAX_DATAGRAM: usize = 65507;
const MAX_COOKIE: usize = 256;

/// What a reply has to repeat of its request: the cookie and the encoding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Envelope {
    cookie: String,
    is_json: bool,
}

/// A datagram without a cookie, which therefore cannot be answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an ng message starts with a cookie of printable ASCII and a space")]
#[non_exhaustive]
pub struct Malformed;

impl Envelope {
    /// For a client: a bencoded message under `cookie`.
    pub fn new(cookie: impl Into<String>) -> Self {
        Self { cookie: cookie.into(), is_json: false }
    }

    /// Splits a datagram into its envelope and its body.
    ///
    /// A cookie is printable, and RTP never starts that way: a call whose SDP names the ng port cannot send commands.
    pub fn open(datagram: &[u8]) -> Result<(Self, &[u8]), Malformed> {
        let len = datagram.iter().take(MAX_COOKIE).take_while(|byte| byte.is_ascii_graphic()).count();
        let (cookie, [b' ', body @ ..]) = datagram.split_at(len) else { return Err(Malformed) };
        let cookie = str::from_utf8(cookie).ok().filter(|cookie| !cookie.is_empty()).ok_or(Malformed)?;
        Ok((Self { cookie: cookie.to_owned(), is_json: body.trim_ascii_start().starts_with(b"{") }, body))
    }

    /// The dictionary in `body`, or why there is none.
    pub fn decode(&self, body: &[u8]) -> Result<Value, String> {
        let value = if self.is_json {
            Value::from_json(serde_json::from_slice(body).map_err(|error| format!("the JSON is broken: {error}"))?)
        } else {
            bencode::decode(body)?
        };
        if matches!(value, Value::Dict(_)) { Ok(value) } else { Err("the message is not a dictionary".into()) }
    }

    /// The datagram that carries `value`.
    pub fn seal(&self, value: &Value) -> Vec<u8> {
        let mut datagram = Vec::with_capacity(1024);
        datagram.extend(self.cookie.bytes().chain(*b" "));
        if self.is_json {
            datagram.extend_from_slice(value.to_json().to_string().as_bytes());
        } else {
            bencode::encode(value, &mut datagram);
        }
        datagram
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn echo(datagram: &[u8]) -> Result<String, Malformed> {
        let (envelope, body) = Envelope::open(datagram)?;
        Ok(envelope.decode(body).map_or_else(|why| why, |value| String::from_utf8(envelope.seal(&value)).unwrap()))
    }

    #[test]
    fn a_reply_has_the_cookie_and_the_encoding_of_its_request() {
        for datagram in ["0_12_7 d7:command4:pinge", r#"c {"command":"ping"}"#] {
            assert_eq!(echo(datagram.as_bytes()).unwrap(), datagram);
        }
        assert_eq!(echo(b"c li1ee").unwrap(), "the message is not a dictionary");
    }

    #[test]
    fn rtp_and_datagrams_without_a_cookie_are_not_commands() {
        for datagram in [&b""[..], b" de", b"d7:command4:pinge", b"\x80\x08abcdefghij d7:command4:pinge"] {
            assert_eq!(echo(datagram), Err(Malformed));
        }
    }
}
