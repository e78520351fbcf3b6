//! The fixed ports that a server listens on.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Settings;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Listener {
    /// The setting that names it.
    pub(crate) key: String,
    pub(crate) address: SocketAddr,
    pub(crate) is_tcp: bool,
}

impl Settings {
    pub(crate) fn listeners(&self) -> Vec<Listener> {
        let lines = self.e1.lines.iter().map(|line| ("e1.line.listen", line.pseudowire()));
        let monitors = self.e1.monitors.iter().flat_map(|it| it.pseudowires()).map(|wire| ("e1.monitor", wire));
        let all = [
            ("http.listen", Some(self.http.listen), true),
            ("ng.listen", Some(self.ng), false),
            ("sip.listen", self.sip.listen, false),
            ("sip.listen", self.sip.listen, true),
            ("sip.listen_tls", self.sip.listen_tls, true),
            ("snmp.listen", self.snmp.listen, false),
        ];
        let all = all.into_iter().chain(lines.chain(monitors).map(|(key, wire)| (key, Some(wire.listen), false)));
        let all = all.chain(self.radio.channels.iter().map(|channel| ("radio.channel.listen", channel.listen, false)));
        all.filter_map(|(key, address, is_tcp)| Some(Listener { key: key.into(), address: address?, is_tcp })).collect()
    }
}
