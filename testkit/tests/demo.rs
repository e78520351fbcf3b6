//! The demo, which is the first thing that a newcomer runs. It needs `--workspace`, which builds the server beside it.

use std::process::Command;

#[test]
fn the_demo_runs_to_its_end_and_shows_what_it_promises() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = Command::new("timeout");
    let output = demo.args(["180", env!("CARGO_BIN_EXE_tocsin-demo")]).arg(folder.path()).arg("1").output().unwrap();
    let [said, errors] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{said}\n{errors}");
    for words in [
        "The one at 440 Hz heard 550 and 660 Hz.",
        "The console shows 123",
        "Its record says: completed, by desk-1, as Emergency.",
        "confirmed by keys",
        "OK. Entries in the chain",
        "The pages are at",
        "To serve them again",
    ] {
        assert!(said.contains(words), "{words:?} is not in {said}");
    }
    let (_, channels) = tocsin_testkit::audio::read_wav(&folder.path().join("call.wav"));
    assert!(channels.len() == 2 && channels.iter().all(|channel| channel.iter().any(|sample| *sample > 1000)));
}
