//! Tocsin's conferences, through its HTTP API.

use std::net::SocketAddr;

use anyhow::Context;
use serde_json::{Value, json};
use tocsin_signalling::sdp::Sdp;
use tocsin_testkit::Server;

use super::Bridge;

impl Bridge for Server {
    fn pid(&self) -> u32 {
        self.process.id()
    }

    fn make_room(&mut self) -> anyhow::Result<Value> {
        Ok(format!("/v1/conferences/{}/members", self.http.conference(&fastrand::u64(..).to_string())).into())
    }

    fn join(&mut self, room: &Value, member: SocketAddr) -> anyhow::Result<SocketAddr> {
        let (ip, port) = (member.ip(), member.port());
        // RTCP shares the port, as the next one may belong to anybody.
        let offer = format!(
            "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\nm=audio {port} RTP/AVP 8\r\na=rtcp-mux\r\n"
        );
        let joined = self.http.post(room.as_str().context("no room")?, json!({"sdp": offer})).expect(201);
        let media = Sdp::parse(joined["sdp"].as_str().context("no answer")?.as_bytes())?.media.remove(0);
        Ok(SocketAddr::new(media.address.context("no address in the answer")?, media.port))
    }
}

/// The packets in sealed recordings that both lanes held.
pub(super) fn stop_and_count_recorded(server: &mut Server) -> usize {
    server.stop();
    let recordings = server.launcher.recordings();
    let tracks = recordings.iter().filter(|it| it["copies"] == 2).filter_map(|it| it["tracks"].as_array()).flatten();
    tracks.filter_map(|track| track["packets"].as_u64()).sum::<u64>() as usize
}
