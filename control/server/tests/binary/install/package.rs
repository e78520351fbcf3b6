//! The Debian package, unpacked into a folder. With `TOCSIN_INSTALLED`, that binary is tried instead.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use tocsin_testkit::audio::{decode, find, noise, read_wav};
use tocsin_testkit::{Launcher, PATIENCE};

use super::said;

const NOBODY: u32 = 65534;

#[track_caller]
fn run(command: &mut Command) -> String {
    said(command.output().unwrap(), 0)
}

/// Relays, records, reloads, drains, exports and verifies: outside the checkout, not as root, and as under systemd.
fn do_the_main_job(binary: &Path, config: &str) {
    let launcher = Launcher::new(binary).config(config);
    let (home, is_root) = (launcher.path(""), rustix::process::geteuid().is_root());
    let systemd = UnixDatagram::bind(home.join("notify")).unwrap();
    let variables = format!("NOTIFY_SOCKET={}", home.join("notify").display());
    let mut wrapper = vec!["env", "-C", home.to_str().unwrap(), &variables, "WATCHDOG_USEC=2000000"];
    if is_root {
        ["", "notify", "tocsin.toml"]
            .iter()
            .for_each(|name| chown(home.join(name), Some(NOBODY), Some(NOBODY)).unwrap());
        wrapper.extend(["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]);
    }
    let tocsin = |words: &str| {
        let mut command = Command::new(wrapper[0]);
        run(command.args(&wrapper[1..]).arg(binary).args(words.split(' ')).args(["--data", "data"]))
    };
    let hear = |wanted: &str| {
        systemd.set_read_timeout(Some(PATIENCE)).unwrap();
        let (mut said, deadline) = ([0; 256], std::time::Instant::now() + PATIENCE);
        while systemd.recv(&mut said).map(|len| said[..len] != *wanted.as_bytes()).unwrap() {
            assert!(std::time::Instant::now() < deadline, "systemd is not told {wanted}");
        }
    };
    let mut server = launcher.through(&wrapper).start();
    hear("READY=1");
    hear("WATCHDOG=1");
    let (mut call, audio) = (server.ng.call("first"), noise(1, 300));
    call.talk(&audio, &noise(2, 300));
    assert_eq!(call.called.wait_for_packets(15).len(), 15);
    tocsin("reload");
    server.ng.delete("first");
    let id = server.recording("first")["id"].as_str().unwrap().to_owned();
    tocsin("drain");
    // So that the socket has room.
    systemd.set_nonblocking(true).unwrap();
    while systemd.recv(&mut [0; 256]).is_ok() {}
    systemd.set_nonblocking(false).unwrap();
    assert_eq!(server.stop().code(), Some(0));
    hear("STOPPING=1");

    assert!(tocsin("verify --mirror mirror").contains("OK. Entries in the chain: 1 "));
    tocsin(&format!("recordings export {id} -o call.wav"));
    assert!(find(&read_wav(&home.join("call.wav")).1[0], &decode(&audio)).is_some());
    assert_ne!(home.join("data/recordings").metadata().unwrap().uid(), 0);
}

#[test]
fn what_is_installed_does_the_main_job_outside_the_checkout_as_a_user_who_is_not_root() {
    if let Some(binary) = std::env::var_os("TOCSIN_INSTALLED") {
        return do_the_main_job(binary.as_ref(), "");
    }
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/build-package"));
    let built = build.env("DPKG_DEB_COMPRESSOR_TYPE", "none").arg(env!("CARGO_BIN_EXE_tocsin")).arg(folder.path());
    let (package, root) = (run(built), folder.path().join("root"));
    run(Command::new("dpkg-deb").args(["--raw-extract", package.lines().next().unwrap()]).arg(&root));
    let read = |path: &str| fs::read_to_string(root.join(path)).unwrap();

    assert!(
        read("DEBIAN/conffiles").contains("/etc/tocsin/tocsin.toml\n") && read("DEBIAN/control").contains("libc6 (>=")
    );
    assert!(!root.join("var").exists(), "dpkg removes the folders that a package has");
    let page = |name: &str| run(Command::new("zcat").arg(root.join(format!("usr/share/man/{name}.gz"))));
    assert!(
        page("man1/tocsin-recordings-export.1").contains("\\-\\-conceal") && page("man1/tocsin.1").contains("EXAMPLES")
    );
    assert!(page("man5/tocsin.toml.5").contains("max_load_percent"));
    let complete =
        ". \"$0\"; COMP_WORDS=(tocsin serve --rtp-p); COMP_CWORD=2; _tocsin tocsin --rtp-p serve; echo $COMPREPLY";
    let completions = root.join("usr/share/bash-completion/completions/tocsin");
    assert_eq!(run(Command::new("bash").args(["-c", complete]).arg(completions)), "--rtp-ports\n");

    let (binary, unit) = (root.join("usr/bin/tocsin"), folder.path().join("tocsin.service"));
    fs::write(&unit, read("lib/systemd/system/tocsin.service").replace("/usr/bin/tocsin", binary.to_str().unwrap()))
        .unwrap();
    let complaints = run(Command::new("systemd-analyze").args(["verify", "--man=no"]).arg(&unit));
    assert!(!complaints.contains("tocsin"), "{complaints}");
    run(Command::new("systemd-analyze").args(["security", "--offline=true", "--threshold=20"]).arg(&unit));

    let config = read("etc/tocsin/tocsin.toml");
    assert!(config.contains("\ndata = \"/var/lib/tocsin\"\n"));
    do_the_main_job(&binary, &config);
}
