//! Fuzz targets that send their cases to a real server, so that they reach the engine, the shards and the routes.
//!
//! Each runs in a network namespace of its own, and its seeds name hosts only as `$HOST`.

mod calls;
mod http;
mod stored;

use serde_json::json;
use tocsin_testkit::{Launcher, Server};

const HOST: (&str, &str) = ("HOST", "127.0.0.1");
const CONFIG: &str = "[media]\ntimeout_s = 86400\nmax_load_percent = 100\n\
    [alerting]\nsms_key = { file = 'sms-key' }\n\
    [routing]\ncountry_code = 420\nregions = { north = '9701' }\n\
    [[routing.group]]\nname = 'police'\nservice = 'police'\nagents = ['eva']\n[[routing.queue]]\nname = 'police'\n\
    [[dial]]\nnumber = 112\nqueue = 'police'\n[[dial]]\nnumber = 800\nconference = 'ops'\n";
const SMS_KEY: &str = "a-key-that-is-long-enough";
/// A target that is stopped for its time or memory cannot stop its server.
const WITH_ITS_PARENT: [&str; 3] = ["setpriv", "--pdeathsig", "KILL"];

fn launcher() -> Launcher {
    let launcher = crate::launcher().through(WITH_ITS_PARENT).args(["--sip", "127.0.0.1:0"]);
    std::fs::write(launcher.path("sms-key"), SMS_KEY).unwrap();
    launcher.config(CONFIG)
}

/// A server that counts against the caps.
struct Watched {
    server: Server,
    /// How much of its log has been looked at.
    seen: usize,
}

impl Watched {
    fn start(launcher: &Launcher) -> Self {
        let server = launcher.start();
        tocsin_fuzz::watch(server.process.id());
        Self { server, seen: 0 }
    }

    /// A thread that panics need not take the process with it.
    fn assert_well(&mut self) {
        let is_up = (0..30).any(|_| {
            self.server.process.status().is_some()
                || self.server.ng.exchange(format!("p{} d7:command4:pinge", self.seen).as_bytes()).is_some()
        });
        let log = self.server.process.log();
        let news = log.get(std::mem::replace(&mut self.seen, log.len())..).unwrap_or_default();
        assert!(!news.contains("panicked"), "{}", &news[news.find("panicked").unwrap_or(0)..]);
        assert!(is_up && self.server.process.status().is_none(), "the server has stopped: {news}");
    }

    fn hang_up_all(&self) {
        for call in self.server.http.get("/v1/calls").body["calls"].as_array().into_iter().flatten() {
            let id = call["call_id"].as_str().unwrap();
            if self.server.ng.request(json!({"command": "delete", "call-id": id, "fatal": "1"}))["result"] != "ok" {
                let escaped: String = id.bytes().map(|byte| format!("%{byte:02x}")).collect();
                self.server.http.delete(&format!("/v1/calls/{escaped}"));
            }
        }
    }
}
