//! The short form of `make soak`.

use std::time::Duration;

use tocsin_soak::Options;
use tocsin_testkit::capture::namespace;

use crate::durability::mount;

#[test]
fn every_frame_call_and_recipient_is_accounted_for_under_faults() {
    namespace::test(|| {
        let folder = tempfile::tempdir().unwrap();
        if mount(folder.path()).is_none() {
            return;
        }
        let binary = env!("CARGO_BIN_EXE_tocsin").into();
        let report =
            tocsin_soak::run(&Options { binary, length: Duration::from_secs(22), seed: 1, load: 1, keep: None });
        assert!(report.failures.is_empty(), "{report}");
        for class in [
            ("frames in the archive", "there once"),
            ("frames in the archive", "dropped on purpose"),
            ("frames in the archive", "sent while the server was dead"),
            ("queue calls", "completed"),
            ("alerts", "run to their end"),
            ("faults", "full disks"),
            ("faults", "stalled disks"),
            ("faults", "steps of the clock back"),
        ] {
            assert!(report.counts.contains_key(&class), "{class:?}\n{report}");
        }
    });
}
