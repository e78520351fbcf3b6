//! The server's wall clock. Its monotonic clock, and the machine's clocks, are left alone.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use tocsin_testkit::Launcher;

use crate::voices::lock;

/// A wall clock for one server.
pub struct Clock {
    file: File,
    /// When it was set, and how far ahead of the machine's.
    leads: Mutex<Vec<(Instant, i32)>>,
}

impl Clock {
    /// Builds `clock.c`, and returns the variables with which a program has this clock.
    pub fn new(launcher: &Launcher) -> (Self, [String; 2]) {
        let [source, library, lead] = ["clock.c", "clock.so", "clock"].map(|name| launcher.path(name));
        fs::write(&source, include_str!("clock.c")).expect("a writable folder");
        let built = Command::new("cc").args(["-shared", "-fPIC", "-O2", "-o"]).arg(&library).arg(source).status();
        assert!(built.is_ok_and(|status| status.success()), "cc could not build the clock");
        let clock = Self { file: File::create(&lead).expect("a writable folder"), leads: Mutex::default() };
        clock.step(0);
        (clock, [format!("LD_PRELOAD={}", library.display()), format!("SOAK_CLOCK={}", lead.display())])
    }

    /// Sets it ahead, or back.
    pub fn step(&self, seconds: i32) {
        let mut leads = lock(&self.leads);
        let lead = leads.last().map_or(0, |(_, lead)| *lead) + seconds;
        self.file.write_all_at(&lead.to_ne_bytes(), 0).expect("a writable file");
        leads.push((Instant::now(), lead));
    }

    /// The seconds by which it was ahead of the machine's at any moment within `around` of `at`.
    pub(crate) fn leads(&self, at: Instant, around: Duration) -> Vec<i32> {
        let leads = lock(&self.leads);
        let first = leads.iter().rposition(|(since, _)| *since + around < at).unwrap_or(0);
        leads[first..].iter().take_while(|(since, _)| *since < at + around).map(|(_, lead)| *lead).collect()
    }
}
