//! What has been released keeps working: its stores open, and its routes, flags, keys and fields are still there.
//!
//! `make surface` adds what is new to the list, and `make formats` first makes this version's store anew.

mod sample;
mod store;
mod surface;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Output;
use std::sync::Once;

use serde_json::Value;
use tocsin_testkit::Launcher;

use crate::launcher;

fn testdata(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../testdata").join(name)
}

fn is_asked_to_write(what: &str) -> bool {
    std::env::var("TOCSIN_WRITE").is_ok_and(|asked| asked == what)
}

/// This version's store.
fn own_store() -> PathBuf {
    static MADE: Once = Once::new();
    let path = testdata(concat!("stores/", env!("CARGO_PKG_VERSION"), ".tar.gz"));
    MADE.call_once(|| {
        if is_asked_to_write("formats") {
            sample::make(&path);
        }
    });
    assert!(path.exists(), "this version has no store yet; run `make formats`");
    path
}

/// A launcher for a copy of `store`, with the config that this was made with; and what its server had answered.
fn unpack(store: &Path) -> (Launcher, Value) {
    let launcher = launcher();
    tar::Archive::new(flate2::read::GzDecoder::new(File::open(store).unwrap())).unpack(launcher.path("")).unwrap();
    let read = |name: &str| std::fs::read_to_string(launcher.path(name)).unwrap();
    let (config, answers) = (read("tocsin.toml"), serde_json::from_str(&read("answers.json")).unwrap());
    (launcher.config(&config), answers)
}

/// Runs a command on the launcher's config and folders.
#[track_caller]
fn tocsin(launcher: &Launcher, words: &str) -> Output {
    let [config, mirror] = ["tocsin.toml", "mirror"].map(|name| launcher.path(name).display().to_string());
    let output = launcher.cli(words.split(' ').chain(["--config", &config, "--mirror", &mirror]));
    assert!(output.status.success(), "{words}: {output:?}");
    output
}
