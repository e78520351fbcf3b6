//! Headless Chromium, steered through ChromeDriver. It can reach nothing but loopback.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use base64::Engine;
use serde_json::{Value, json};

use crate::process::Process;
use crate::{Http, PATIENCE, wait_for};

/// The name under which WebDriver returns an element.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";
const FLAGS: [&str; 11] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--mute-audio",
    "--window-size=1360,1010",
];

/// One browser window. It is closed when this is dropped.
pub struct Chromium {
    driver: Http,
    session: String,
    _process: Process,
}

impl Chromium {
    /// Its profile and downloads go into `folder`, and its clock shows the time in `zone`.
    pub fn start(folder: &Path, zone: &str) -> Self {
        Self::launch(folder, zone, Vec::new())
    }

    /// The same, with a microphone that plays a WAV file over and over, and that any page may use.
    pub fn with_microphone(folder: &Path, zone: &str, wav: &Path) -> Self {
        let fakes = ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"].map(String::from);
        Self::launch(
            folder,
            zone,
            [&fakes[..], &[format!("--use-file-for-fake-audio-capture={}", wav.display())]].concat(),
        )
    }

    fn launch(folder: &Path, zone: &str, mut flags: Vec<String>) -> Self {
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("TZ", zone).env("HOME", folder).env("TMPDIR", folder);
        let process = Process::spawn(&mut command, &folder.join("chromedriver.log"));
        let port = wait_for("ChromeDriver to listen", || {
            process.log().split_once("started successfully on port ")?.1.split_once('.')?.0.parse().ok()
        });
        let driver = Http::new(SocketAddr::from((Ipv4Addr::LOCALHOST, port)), "");
        flags.extend(FLAGS.map(String::from));
        flags.push(format!("--user-data-dir={}", folder.join("profile").display()));
        flags.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".into()));
        // A dialog about a password would take the keys that are meant for the page.
        let preferences = json!({
            "download.default_directory": folder,
            "credentials_enable_service": false,
            "profile.password_manager_leak_detection": false,
        });
        let wishes = json!({
            "goog:chromeOptions": {"args": flags, "prefs": preferences},
            "goog:loggingPrefs": {"browser": "SEVERE"},
            "acceptInsecureCerts": true,
            "unhandledPromptBehavior": "accept",
        });
        let session = driver.post("/session", json!({"capabilities": {"alwaysMatch": wishes}})).expect(200);
        let session = format!("/session/{}", session["value"]["sessionId"].as_str().expect("a session"));
        Self { driver, session, _process: process }
    }

    #[track_caller]
    fn command(&self, path: &str, body: Value) -> Value {
        self.driver.post(&format!("{}{path}", self.session), body).expect(200)["value"].take()
    }

    /// Loads a page.
    #[track_caller]
    pub fn open(&self, url: &str) {
        self.command("/url", json!({"url": url}));
    }

    /// The value of a JavaScript expression, in which `$` finds an element and `$$` all.
    #[track_caller]
    pub fn value(&self, expression: &str) -> Value {
        let finders = "const $ = (s) => document.querySelector(s), $$ = (s) => [...document.querySelectorAll(s)];";
        self.command("/execute/sync", json!({"script": format!("{finders} return ({expression});"), "args": []}))
    }

    /// Waits until the page has loaded and `condition` holds.
    #[track_caller]
    pub fn wait_until(&self, condition: &str) {
        let holds = format!("document.readyState == 'complete' && Boolean({condition})");
        let deadline = Instant::now() + PATIENCE;
        while self.value(&holds) != true {
            if Instant::now() > deadline {
                self.screenshot("failure");
                let page = self
                    .value("[location.href, document.activeElement.cloneNode().outerHTML, document.body.innerText]");
                panic!("gave up waiting for {condition}, at {page}, with {:?}", self.errors());
            }
            std::thread::sleep(Duration::from_millis(40));
        }
    }

    /// Waits until the page shows `text`.
    #[track_caller]
    pub fn wait_for_text(&self, text: &str) {
        self.wait_until(&format!("document.body.innerText.includes({})", json!(text)));
    }

    /// Clicks in the middle of an element.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        let element = self.command("/element", json!({"using": "css selector", "value": selector}));
        self.command(&format!("/element/{}/click", element[ELEMENT].as_str().expect("an element")), json!({}));
    }

    /// Presses keys, wherever the focus is. `\t`, `\n` and the four arrows stand for those keys.
    #[track_caller]
    pub fn press(&self, keys: &str) {
        let codes = keys.chars().map(|key| match key {
            '\t' => '\u{e004}',
            '\n' => '\u{e007}',
            '←' => '\u{e012}',
            '→' => '\u{e014}',
            '↑' => '\u{e013}',
            '↓' => '\u{e015}',
            other => other,
        });
        let strokes: Vec<_> =
            codes.flat_map(|key| ["keyDown", "keyUp"].map(|how| json!({"type": how, "value": key}))).collect();
        self.command("/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]}));
    }

    /// Puts a key down and leaves it there, or lets it go.
    #[track_caller]
    pub fn hold(&self, key: char, is_down: bool) {
        let stroke = json!({"type": if is_down { "keyDown" } else { "keyUp" }, "value": key});
        self.command("/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": [stroke]}]}));
    }

    /// What the console has reported since the last time: failed scripts and requests, and what the policy blocked.
    #[track_caller]
    pub fn errors(&self) -> Vec<String> {
        let entries = self.command("/se/log", json!({"type": "browser"}));
        entries.as_array().into_iter().flatten().map(|entry| entry["message"].to_string()).collect()
    }

    /// Shows the pages as on a screen of this size, in light or dark colours.
    #[track_caller]
    pub fn emulate(&self, (width, height): (u32, u32), is_dark: bool) {
        let size = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        let scheme =
            json!({"features": [{"name": "prefers-color-scheme", "value": if is_dark { "dark" } else { "light" }}]});
        for (name, parameters) in [("setDeviceMetricsOverride", size), ("setEmulatedMedia", scheme)] {
            self.command("/goog/cdp/execute", json!({"cmd": format!("Emulation.{name}"), "params": parameters}));
        }
    }

    /// Saves what the window shows as `NAME.png`, in the folder that `TOCSIN_SCREENSHOTS` names, if it is set.
    #[track_caller]
    pub fn screenshot(&self, name: &str) {
        let Some(folder) = std::env::var_os("TOCSIN_SCREENSHOTS") else { return };
        let reply = self.driver.get(&format!("{}/screenshot", self.session)).expect(200);
        let png = base64::engine::general_purpose::STANDARD.decode(reply["value"].as_str().expect("a picture"));
        std::fs::write(Path::new(&folder).join(format!("{name}.png")), png.expect("base 64"))
            .expect("a writable folder");
    }
}
