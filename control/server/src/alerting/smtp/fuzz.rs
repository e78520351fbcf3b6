//! Fuzz target: a relay's replies.

use std::io::{Read, Result, Write};

use super::{MAX_REPLY, exchange};

/// Says its bytes a few at a time, whatever it is told.
struct Talker<'a>(&'a [u8]);

impl Read for Talker<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        Read::take(&mut self.0, 7).read(buffer)
    }
}

impl Write for Talker<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

#[test]
fn only_a_relays_whole_reply_is_a_success_and_an_error_quotes_only_its_code() {
    tocsin_fuzz::target(|fuzzer| {
        let seeds: [&[u8]; 3] =
            [b"250-relay\r\n250-SIZE 1000\r\n250 AUTH PLAIN\r\n", b"220 Serveur pr\xeat\r\n", b"250\n"];
        fuzzer.run(seeds, |input| {
            let mut relay = Talker(input);
            let outcome = exchange(&mut relay, "EHLO", "EHLO node", '2').map_err(|error| error.to_string());
            let read = &input[..input.len() - relay.0.len()];
            assert!(read.len() as u64 <= MAX_REPLY);
            let is_last = |line: &[u8]| matches!(line, [b'2', b'0'..=b'9', b'0'..=b'9', .., b'\n'] if line[3] != b'-');
            match &outcome {
                Ok(()) => assert!(read.split_inclusive(|byte| *byte == b'\n').any(is_last)),
                Err(why) => assert!(why.len() < 60 && why.bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{why}"),
            }
            outcome.is_ok()
        });
    });
}
