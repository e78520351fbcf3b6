//! Runs a test on damaged copies of valid inputs, under a cap on memory and time.
//!
//! ```ignore
//! #[test]
//! fn sdp() {
//!     tocsin_fuzz::target(|fuzzer| fuzzer.run([OFFER, ANSWER], |input| Sdp::parse(input).is_ok()));
//! }
//! ```
//!
//! The test starts itself again as a second process, so that an input which overflows the stack, exhausts memory or
//! never returns is still saved and named. Inputs that the parser accepts are damaged further, and under `make fuzz`
//! so are those that reach new code. `docs/limits.md` says how to run the targets for longer, and how to replay an input.

mod campaign;
mod corpus;
mod coverage;
mod dictionary;
mod mutate;
mod watchdog;

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

pub use campaign::Fuzzer;
pub use watchdog::watch;

/// Set in the second process.
const INSIDE: &str = "IN_TOCSIN_FUZZ_TARGET";
/// How long each target runs, from a random seed. Without it, each runs its usual cases from a fixed one.
const SECONDS: &str = "TOCSIN_FUZZ_SECONDS";
/// A file to run alone.
const INPUT: &str = "TOCSIN_FUZZ_INPUT";
/// Has edges counted but not followed, to show what following them gains.
const BLIND: &str = "TOCSIN_FUZZ_BLIND";
/// A file to which each target appends how it went.
const SUMMARY: &str = "TOCSIN_FUZZ_SUMMARY";
/// Begins the line that says how a target went.
const REPORT: &str = "fuzzed ";
/// Of address space that can be written to, touched or not. Allocators reserve a part of it.
const MAX_DATA: u64 = 3 << 30;
const SEPARATOR: &[u8] = b"\n~8<~\n";

/// Makes the calling test a fuzz target. `body` must be a closure that is written in the test's own function.
pub fn target<F: FnOnce(Fuzzer)>(body: F) {
    supervise(&[], body);
}

/// The same in a network namespace that has only loopback, so that no damaged address can lead out of the test.
pub fn networked_target<F: FnOnce(Fuzzer)>(body: F) {
    let with_loopback = "PATH=$PATH:/usr/sbin:/sbin ip link set lo up && exec \"$@\"";
    supervise(&["unshare", "--user", "--map-root-user", "--net", "sh", "-c", with_loopback, "sh"], body);
}

/// One input of several messages. Damage stays within a message, or drops, repeats or swaps whole ones.
pub fn join(parts: impl IntoIterator<Item: AsRef<[u8]>>) -> Vec<u8> {
    parts.into_iter().map(|part| part.as_ref().to_vec()).collect::<Vec<_>>().join(SEPARATOR)
}

/// The messages of an input; at least one.
pub fn parts(mut input: &[u8]) -> Vec<&[u8]> {
    let mut parts = Vec::new();
    while let Some(at) = find(input, SEPARATOR) {
        parts.push(&input[..at]);
        input = &input[at + SEPARATOR.len()..];
    }
    parts.push(input);
    parts
}

/// Puts in what a seed cannot know, such as a tag that the other side chose, or must not have damaged.
pub fn fill(template: &[u8], values: &[(&str, &str)]) -> Vec<u8> {
    let mut pieces = template.split(|byte| *byte == b'$');
    let mut filled = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let known = values.iter().find(|(name, _)| piece.starts_with(name.as_bytes()));
        let (name, value) = known.unwrap_or(&("", "$"));
        filled.extend_from_slice(value.as_bytes());
        filled.extend_from_slice(&piece[name.len()..]);
    }
    filled
}

fn find(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len()).position(|window| window[0] == wanted[0] && window == wanted)
}

fn supervise<F: FnOnce(Fuzzer)>(wrapper: &[&str], body: F) {
    // A thread is named for its test only while several run at once.
    let path = std::any::type_name::<F>().trim_end_matches("::{{closure}}");
    let (_, test) = path.split_once("::").expect("a closure within a test");
    let program = std::env::current_exe().expect("a path");
    let folder = program.ancestors().nth(3).expect("cargo's target folder").join("fuzz-inputs");
    let running = |pid: u32| folder.join(format!("{}.{pid}", path.replace("::", "-")));
    if std::env::var_os(INSIDE).is_some() {
        return body(Fuzzer::new(path, running(std::process::id())));
    }
    std::fs::create_dir_all(&folder).expect("a writable target folder");
    let edges = running(std::process::id()).with_added_extension("edges");
    File::create(&edges).expect("a writable target folder");
    let mut command = Command::new("prlimit");
    command.args([format!("--data={MAX_DATA}"), "--core=0".into()]).args(wrapper).arg(&program);
    command.args(["--exact", test, "--nocapture"]).env(INSIDE, "1").env(coverage::EDGES, &edges);
    let child = command.stdout(std::process::Stdio::piped()).stderr(std::process::Stdio::piped()).spawn();
    let child = child.expect("prlimit; `make test` installs it");
    let last: PathBuf = running(child.id());
    let output = child.wait_with_output().expect("it is our process");
    let said = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).concat();
    let _ = std::fs::remove_file(edges);
    let report = said.lines().find(|line| line.starts_with(REPORT));
    let failure = match report {
        Some(report) if output.status.success() => {
            println!("\n{report}");
            return summarise(report);
        }
        _ if last.exists() => format!("{said}\n{}; {}", output.status, replay(&last, test)),
        _ => format!("{said}\n{}", output.status),
    };
    let telling =
        |line: &&str| [REPORT, watchdog::EXCESS].iter().any(|it| line.starts_with(it)) || line.contains(INPUT);
    summarise(&failure.lines().filter(telling).fold(format!("FAILED {path}"), |all, line| all + "\n    " + line));
    panic!("{failure}");
}

fn summarise(lines: &str) {
    let Some(path) = std::env::var_os(SUMMARY) else { return };
    let file = File::options().create(true).append(true).open(path);
    file.and_then(|mut file| file.write_all(format!("{lines}\n").as_bytes())).expect("a writable summary");
}

fn replay(input: &std::path::Path, test: &str) -> String {
    format!("replay it with: {INPUT}={} cargo test --workspace -- --exact {test}", input.display())
}

#[cfg(test)]
mod tests;
