//! Conferences of three, who join one by one. The first leaves early.

use std::thread::sleep;

use fastrand::Rng;
use tocsin_testkit::Phone;

use super::goes_on;
use crate::stage::{Kind, Stage};
use crate::voices::{Way, lock};

pub(super) fn conferences(stage: &Stage, line: u32, random: &mut Rng) {
    while goes_on(stage) {
        conference(stage, &format!("room {line}"), &mut random.fork());
    }
}

/// `None` if a kill has ended it.
fn conference(stage: &Stage, name: &str, random: &mut Rng) -> Option<()> {
    let server = stage.server();
    let (id, life) = (server.http.conference(name), stage.life());
    let (call, mut members) = (stage.begin_call(Kind::Conference, &id), Vec::new());
    drop(server);
    for _ in 0..3 {
        let (server, mut phone) = (stage.during(life)?, Phone::new());
        let member = server.http.join(&id, &mut phone);
        members.push((member, lock(&stage.voices).begin(call, Way::from(&phone), None, random), phone));
        drop(server);
        sleep(stage.some_time(random, 0.2..2.0));
    }
    stage.poll(life, "the first member to hear the mix", || members[0].2.heard().pop())?;

    let server = stage.during(life)?;
    lock(&stage.voices).end(members[0].1);
    server.http.delete(&format!("/v1/conferences/{id}/members/{}", members[0].0)).expect(204);
    drop(server);
    sleep(stage.some_time(random, 0.2..2.0));

    let server = stage.during(life)?;
    members.iter().for_each(|(_, voice, _)| lock(&stage.voices).end(*voice));
    server.http.delete(&format!("/v1/conferences/{id}")).expect(204);
    stage.end_call(call);
    Some(())
}
