//! The cases of one target, in the second process.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::corpus::Corpus;
use crate::coverage::Coverage;
use crate::mutate::Mutator;
use crate::watchdog::Watchdog;
use crate::{BLIND, INPUT, REPORT, SECONDS, replay};

const USUAL_CASES: u64 = 300;
/// A target that fails this often has shown what it can.
const MAX_FAILURES: u32 = 200;
const MAX_SAVED: usize = 10;

/// The place and the message of each panic since the last look, on any thread, caught or not.
static PANICS: Mutex<Vec<(String, String)>> = Mutex::new(Vec::new());

/// Runs one target.
pub struct Fuzzer {
    name: &'static str,
    /// Holds the input that is running.
    running: PathBuf,
    cases: u64,
    excused: Option<&'static str>,
}

impl Fuzzer {
    pub(crate) fn new(name: &'static str, running: PathBuf) -> Self {
        Self { name, running, cases: USUAL_CASES, excused: None }
    }

    /// How many cases `make test` runs.
    #[must_use]
    pub fn cases(self, cases: u64) -> Self {
        Self { cases, ..self }
    }

    /// Panics inside this library are no failure, as long as the target catches them.
    #[must_use]
    pub fn excusing(self, library: &'static str) -> Self {
        Self { excused: Some(library), ..self }
    }

    /// `case` says whether the parser accepted its input, and must accept every seed.
    pub fn run(self, seeds: impl IntoIterator<Item: AsRef<[u8]>>, mut case: impl FnMut(&[u8]) -> bool) {
        let (watchdog, file) = (Watchdog::start(), File::create(&self.running).expect("a writable target folder"));
        let mut attempt = |input: &[u8]| {
            file.write_all_at(input, 0).and_then(|()| file.set_len(input.len() as u64)).expect("room for the input");
            // What the code under test draws by itself is the same in a replay.
            fastrand::seed(112);
            watchdog.during(|| catch_unwind(AssertUnwindSafe(|| case(input))).ok())
        };
        let usual_hook = std::panic::take_hook();
        let replayed = std::env::var_os(INPUT).map(|path| fs::read(path).expect("a readable input"));
        let is_replay = replayed.is_some();
        std::panic::set_hook(Box::new(move |panic| {
            let place = panic.location().map(ToString::to_string).unwrap_or_default();
            let message = panic.payload_as_str().unwrap_or_default().chars().take(2000).collect();
            PANICS.lock().unwrap_or_else(PoisonError::into_inner).push((place, message));
            if is_replay {
                usual_hook(panic);
            }
        }));

        let seeds: Vec<Vec<u8>> = seeds.into_iter().map(|seed| seed.as_ref().to_vec()).collect();
        let mut score = Score::default();
        let seconds = std::env::var(SECONDS).ok().map(|text| text.parse().expect("a whole number of seconds"));
        for input in replayed.as_ref().map_or(&seeds[..], std::slice::from_ref) {
            if self.judge(input, attempt(input), &mut score) == Some(false) && !is_replay {
                self.fail(input, ("a seed".into(), "it was not accepted".into()), &mut score);
            }
        }
        let mut random = if seconds.is_some() { by_the_clock() } else { fastrand::Rng::with_seed(112) };
        // The usual cases must not change with the source.
        let words = seconds.map(|_| crate::dictionary::words()).unwrap_or_default();
        let (mut mutator, mut corpus) = (Mutator::new(&seeds, words, random.fork()), Corpus::new(&seeds, random));
        let (mut coverage, is_guided, began) = (Coverage::open(), std::env::var_os(BLIND).is_none(), Instant::now());
        let (is_measured, of_seeds) = (coverage.has_grown(), coverage.edges());
        let is_sound = !is_replay && score.failures == 0;
        let goes_on = |score: &Score| match seconds {
            Some(seconds) => began.elapsed() < Duration::from_secs(seconds) && score.failures < MAX_FAILURES,
            None => score.cases < self.cases && score.failures == 0,
        };
        while is_sound && goes_on(&score) {
            let input = mutator.damage(corpus.parent());
            let verdict = self.judge(&input, attempt(&input), &mut score);
            let (is_accepted, is_new) = (verdict == Some(true), is_measured && coverage.has_grown());
            (score.cases, score.accepted) = (score.cases + 1, score.accepted + u64::from(is_accepted));
            // The offspring of an input that fails would mostly fail in the same way.
            corpus.offer(input, is_accepted, is_guided && is_new && verdict.is_some());
        }

        drop(std::panic::take_hook());
        let _ = fs::remove_file(&self.running);
        let (Score { cases, accepted, places, .. }, slowest) = (score, watchdog.slowest().as_millis());
        let share = 100 * accepted / cases.max(1);
        let mut report = format!("{cases} cases, {share}% accepted, the slowest about {slowest} ms");
        if is_measured {
            let (edges, kept) = (coverage.edges(), corpus.pioneers());
            report += &format!(", {edges} edges ({of_seeds} by the seeds), {kept} inputs kept");
        }
        println!("\n{REPORT}{}: {report}", self.name);
        assert!(places.is_empty(), "it failed in {} ways", places.len());
        assert!(is_replay || cases < 50 || accepted > 0, "nothing gets past the parser; mend checksums after damage");
    }

    /// Whether the input was accepted, unless it made the target fail.
    fn judge(&self, input: &[u8], outcome: Option<bool>, score: &mut Score) -> Option<bool> {
        let mut panics = std::mem::take(&mut *PANICS.lock().unwrap_or_else(PoisonError::into_inner));
        // Some functions of the standard library panic in their own name, not in their caller's.
        let is_excused =
            |place: &str| self.excused.is_some_and(|it| place.contains(it) || place.starts_with("/rustc/"));
        panics.retain(|(place, _)| outcome.is_none() || !is_excused(place));
        let Some(first) = panics.into_iter().next() else { return outcome };
        self.fail(input, first, score);
        None
    }

    /// Saves the first input that fails in each way.
    fn fail(&self, input: &[u8], (place, message): (String, String), score: &mut Score) {
        score.failures += 1;
        // One assertion may tell of different faults, as when it quotes a server's log.
        let words: String = message.chars().take(70).filter(char::is_ascii_alphabetic).collect();
        if score.places.len() < MAX_SAVED && score.places.insert(format!("{place} {words}")) {
            let saved = self.running.with_added_extension(score.places.len().to_string());
            fs::write(&saved, input).expect("room for the input");
            let test = self.name.split_once("::").map_or(self.name, |(_, test)| test);
            println!("\n{place}: {message}\n{}", replay(&saved, test));
        }
    }
}

#[derive(Default)]
struct Score {
    cases: u64,
    accepted: u64,
    failures: u32,
    places: BTreeSet<String>,
}

/// The thread's own generator is seeded for each case, so it cannot give a fresh seed.
fn by_the_clock() -> fastrand::Rng {
    fastrand::Rng::with_seed(std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64)
}
