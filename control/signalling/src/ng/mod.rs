//! rtpengine's ng protocol: a cookie, a space, and a dictionary in bencode or JSON.

mod bencode;
mod cache;
mod fields;
mod message;
mod request;
mod value;

pub use cache::{Repeat, ReplyCache};
pub use message::{Envelope, MAX_DATAGRAM, Malformed};
pub use request::{Command, Learn, Request};
pub use value::Value;
