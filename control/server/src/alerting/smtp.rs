//! Hands one plain-text mail to a relay (RFC 5321), with STARTTLS (RFC 3207) or TLS, and AUTH PLAIN (RFC 4616).

use std::io::{BufRead, BufReader, Error, Read, Result, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls::{ClientConfig, ClientConnection, StreamOwned};

use crate::config::alerting::{Mail, Security};

#[cfg(test)]
mod fuzz;

const PATIENCE: Duration = Duration::from_secs(15);
const MAX_REPLY: u64 = 16 << 10;
/// Bytes that make one line of base 64 (RFC 2045, 6.8), and characters that fit one encoded word (RFC 2047, 2).
const LINE: usize = 57;
const WORD: usize = 11;

trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

pub(super) struct Relay {
    config: Mail,
    node: String,
    login: Option<String>,
    tls: Option<Arc<ClientConfig>>,
}

/// Sends `line` unless it is empty, and reads the reply, which must begin with the digit `wanted`. `what` names the step.
fn exchange(stream: &mut dyn Stream, what: &str, line: &str, wanted: char) -> Result<()> {
    if !line.is_empty() {
        stream.write_all(format!("{line}\r\n").as_bytes())?;
        stream.flush()?;
    }
    // The text after the code may be in any encoding.
    let (mut replies, mut reply) = (BufReader::new(stream.take(MAX_REPLY)), Vec::new());
    while replies.read_until(b'\n', &mut reply)? > 0 && reply.ends_with(b"\n") {
        let code = reply.get(..3).filter(|code| code.iter().all(u8::is_ascii_digit));
        let code = code.map_or("what is not SMTP".into(), String::from_utf8_lossy);
        if !code.starts_with(wanted) {
            // The rest of the reply may name the recipient, who has no place in an alarm.
            return Err(Error::other(format!("it answers {what} with {code}")));
        } else if reply[3] != b'-' {
            return Ok(());
        }
        reply.clear();
    }
    Err(Error::other(match replies.get_ref().limit() {
        0 => format!("it answers {what} with more than {} KB", MAX_REPLY >> 10),
        _ => format!("it hangs up at {what}"),
    }))
}

impl Relay {
    pub(super) fn new(config: &Mail, node: &str) -> anyhow::Result<Self> {
        let password = config.password.as_ref().map(|it| it.read("alerting.mail.password", 1..=255)).transpose()?;
        let login = config.user.as_ref().zip(password).map(|(user, it)| STANDARD.encode(format!("\0{user}\0{it}")));
        let tls = (config.security != Security::None).then(|| crate::tls::client(config.ca.as_deref())).transpose()?;
        let node = node.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-");
        Ok(Self { config: config.clone(), node, login, tls: tls.map(Arc::new) })
    }

    /// It blocks. `to` has been checked to be a bare address.
    pub(super) fn send(&self, to: &str, subject: &str, text: &str) -> std::result::Result<(), String> {
        self.converse(to, subject, text).map_err(|error| format!("the mail relay {} fails: {error}", self.config.host))
    }

    fn connect(&self) -> Result<Box<dyn Stream>> {
        let Mail { host, port, security, .. } = &self.config;
        let mut connected = Err(Error::other("it has no address"));
        for address in (&host[..], port.unwrap_or([587, 465, 25][*security as usize])).to_socket_addrs()? {
            connected = connected.or_else(|_| TcpStream::connect_timeout(&address, PATIENCE));
        }
        let mut socket = connected?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        if *security == Security::Starttls {
            exchange(&mut socket, "the connection", "", '2')?;
            exchange(&mut socket, "EHLO", &format!("EHLO {}", self.node), '2')?;
            exchange(&mut socket, "STARTTLS", "STARTTLS", '2')?;
        }
        let Some(tls) = &self.tls else { return Ok(Box::new(socket)) };
        let name = rustls::pki_types::ServerName::try_from(host.clone()).map_err(Error::other)?;
        Ok(Box::new(StreamOwned::new(ClientConnection::new(tls.clone(), name).map_err(Error::other)?, socket)))
    }

    fn converse(&self, to: &str, subject: &str, text: &str) -> Result<()> {
        let (mut stream, from) = (self.connect()?, &self.config.from);
        let stream = &mut *stream;
        if self.config.security != Security::Starttls {
            exchange(stream, "the connection", "", '2')?;
        }
        exchange(stream, "EHLO", &format!("EHLO {}", self.node), '2')?;
        self.login
            .iter()
            .try_for_each(|login| exchange(stream, "the password", &format!("AUTH PLAIN {login}"), '2'))?;
        exchange(stream, "the sender", &format!("MAIL FROM:<{from}>"), '2')?;
        exchange(stream, "a recipient", &format!("RCPT TO:<{to}>"), '2')?;
        exchange(stream, "DATA", "DATA", '3')?;
        // In base 64, no text can end a header or the message.
        let letters: Vec<char> = subject.chars().collect();
        let word = |part: &[char]| format!("=?UTF-8?B?{}?=", STANDARD.encode(String::from_iter(part)));
        let subject = letters.chunks(WORD).map(word).collect::<Vec<_>>().join("\r\n ");
        let body = text.replace("\r\n", "\n").replace('\n', "\r\n");
        let body = body.as_bytes().chunks(LINE).map(|line| STANDARD.encode(line)).collect::<Vec<_>>().join("\r\n");
        let (date, id) = (jiff::Timestamp::now().strftime("%a, %d %b %Y %H:%M:%S +0000"), crate::random::id());
        let message = format!(
            "From: <{from}>\r\nTo: <{to}>\r\nSubject: {subject}\r\nDate: {date}\r\nMessage-ID: <{id}@{}>\r\n\
             Auto-Submitted: auto-generated\r\nMIME-Version: 1.0\r\nContent-Type: text/plain; charset=utf-8\r\n\
             Content-Transfer-Encoding: base64\r\n\r\n{body}\r\n.",
            self.node
        );
        exchange(stream, "the message", &message, '2')?;
        let _ = exchange(stream, "QUIT", "QUIT", '2');
        Ok(())
    }
}
