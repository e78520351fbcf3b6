//! The real `tocsin serve`, in a folder of its own.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Output};
use std::sync::Arc;

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::process::Process;
use crate::{Http, Ng, audio, wait_for};

const TOKEN: &str = "test-token";

/// How to start a server. It can start one again on the same folders.
#[derive(Clone)]
pub struct Launcher {
    binary: PathBuf,
    scratch: Arc<TempDir>,
    /// `--data`.
    pub data: PathBuf,
    /// `--mirror`.
    pub mirror: Option<PathBuf>,
    /// `TOCSIN_ADMIN_TOKEN`.
    pub token: Option<String>,
    args: Vec<OsString>,
    wrapper: Vec<OsString>,
}

impl Launcher {
    /// With two fresh lanes, and ports that the kernel picks. `TOCSIN_BACKEND` is inherited.
    pub fn new(binary: impl Into<PathBuf>) -> Self {
        let scratch = Arc::new(tempfile::Builder::new().prefix("tocsin-").tempdir().expect("a temporary folder"));
        let (data, mirror) = (scratch.path().join("data"), Some(scratch.path().join("mirror")));
        Self {
            binary: binary.into(),
            scratch,
            data,
            mirror,
            token: Some(TOKEN.into()),
            args: Vec::new(),
            wrapper: Vec::new(),
        }
    }

    /// A place for a file that goes away with the last launcher.
    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// Adds arguments to `serve`.
    #[must_use]
    pub fn args(mut self, args: impl IntoIterator<Item: Into<OsString>>) -> Self {
        self.args.extend(args.into_iter().map(Into::into));
        self
    }

    /// Gives it a config file.
    #[must_use]
    pub fn config(self, toml: &str) -> Self {
        let path = self.path("tocsin.toml");
        std::fs::write(&path, toml).expect("a writable folder");
        self.args(["--config".into(), path])
    }

    /// Runs it through a program that ends by executing its arguments, such as `taskset -c 0`.
    #[must_use]
    pub fn through(mut self, wrapper: impl IntoIterator<Item: Into<OsString>>) -> Self {
        self.wrapper = wrapper.into_iter().map(Into::into).collect();
        self
    }

    fn command(&self, wrapper: &[OsString]) -> Command {
        let mut words = wrapper.iter().map(OsString::as_os_str).chain([self.binary.as_os_str()]);
        let mut command = Command::new(words.next().expect("at least the binary"));
        command.args(words);
        for (name, _) in std::env::vars_os()
            .filter(|(name, _)| name.to_string_lossy().starts_with("TOCSIN_") && name != "TOCSIN_BACKEND")
        {
            command.env_remove(name);
        }
        command
    }

    /// The `serve` command, not yet run.
    pub fn serve(&self) -> Command {
        let mut command = self.command(&self.wrapper);
        command.args(["serve", "--json", "--data"]).arg(&self.data).args(&self.args);
        command.envs([("TOCSIN_HTTP", "127.0.0.1:0"), ("TOCSIN_NG", "127.0.0.1:0")]);
        command.envs(self.token.iter().map(|token| ("TOCSIN_ADMIN_TOKEN", token)));
        command.args(self.mirror.iter().flat_map(|mirror| [Path::new("--mirror"), mirror]));
        command
    }

    /// Starts a server, and waits until it is ready.
    pub fn start(&self) -> Server {
        let mut process =
            Process::spawn(&mut self.serve(), &self.path(&format!("server-{:08x}.log", fastrand::u32(..))));
        let ready: Value = wait_for("the server to be ready", || {
            assert!(process.status().is_none(), "the server ended at its start");
            process.log().lines().find_map(|line| serde_json::from_str(line).ok())
        });
        let address =
            |name: &str| -> SocketAddr { ready[name].as_str().and_then(|text| text.parse().ok()).expect("an address") };
        let stored = || std::fs::read_to_string(self.data.join("admin-token")).expect("a stored token");
        let http = Http::new(address("http"), self.token.clone().unwrap_or_else(stored).trim());
        Server { ng: Ng::new(address("ng")), http, ready, process, launcher: self.clone() }
    }

    /// Runs `tocsin ARGS --data DIR`.
    pub fn cli(&self, args: impl IntoIterator<Item: AsRef<std::ffi::OsStr>>) -> Output {
        self.command(&[]).args(args).arg("--data").arg(&self.data).output().expect("the binary runs")
    }

    /// What `recordings list --json` prints, oldest first.
    pub fn recordings(&self) -> Vec<Value> {
        let output = self.cli(["recordings", "list", "--json"]);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let lines = String::from_utf8_lossy(&output.stdout).into_owned();
        let mut recordings: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).expect("JSON")).collect();
        recordings.sort_by_key(|recording| recording["id"].to_string());
        recordings
    }

    /// Exports a listed recording as WAV, and returns its sample rate and channels.
    pub fn export(&self, recording: &Value, options: &[&str]) -> (u32, Vec<Vec<i16>>) {
        let id = recording["id"].as_str().expect("an id");
        let path = self.path(&format!("{id}.wav"));
        let _ = std::fs::remove_file(&path);
        let output = self.cli([&["recordings", "export", id, "-o", &path.to_string_lossy()], options].concat());
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        audio::read_wav(&path)
    }
}

/// A running server. It is killed when dropped.
pub struct Server {
    /// A client of its ng socket.
    pub ng: Ng,
    /// A client of its API.
    pub http: Http,
    /// What it printed once it was ready.
    pub ready: Value,
    /// Its process.
    pub process: Process,
    /// What started it.
    pub launcher: Launcher,
}

impl Server {
    /// Waits until the recording of `call_id`, which is a conference's id for a conference, is sealed.
    #[track_caller]
    pub fn recording(&self, call_id: &str) -> Value {
        let path = format!(
            "/v1/recordings?call_id={}",
            call_id.bytes().map(|byte| format!("%{byte:02x}")).collect::<String>()
        );
        wait_for("the recording to be sealed", || self.http.get(&path).body["recordings"].get(0).cloned())
    }

    /// Sends SIGTERM, and waits for its end.
    pub fn stop(&mut self) -> ExitStatus {
        self.process.signal(Signal::TERM);
        self.process.wait()
    }

    /// Sends SIGKILL, and waits for its end.
    pub fn kill(&mut self) {
        self.process.signal(Signal::KILL);
        self.process.wait();
    }
}
