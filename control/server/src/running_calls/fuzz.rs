//! Fuzz target: the lines of `running-calls`. The binary's tests damage what a call's line holds.

use super::format::{call_line, heading, parse, stamp_line};

#[test]
fn the_file_of_running_calls_says_the_same_when_it_is_written_again() {
    tocsin_fuzz::target(|fuzzer| {
        fuzzer.run(["call 1 {}\ncall 2 [2]\nat 5 6 0a 7\nend 1\nat 8 9\ncall 3 {}"], |input| {
            let line = |text: &[u8]| [format!("{:08x} ", crc32fast::hash(text)).as_bytes(), text, b"\n"].concat();
            let lines = input.split(|byte| *byte == b'\n').flat_map(line);
            let Ok(read) = parse(&heading().into_iter().chain(lines).collect::<Vec<_>>()) else { return false };
            let calls = read.calls.iter().flat_map(|(number, json)| call_line(*number, json)).collect();
            let again = parse(&[heading(), calls, stamp_line(read.stamp)].concat()).unwrap();
            assert_eq!((again.calls, again.stamp, again.is_cut_short), (read.calls, read.stamp, false));
            true
        });
    });
}
