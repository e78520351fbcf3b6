//! Twice as many callers to 112 as there are agents. Some give up, and each call must leave one record that says so.

use std::collections::HashMap;
use std::sync::Mutex;
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use serde_json::{Value, json};
use tocsin_testkit::sip::{Dialog, Message, Peer};

use super::goes_on;
use crate::stage::{Kind, Stage, WINDOW};
use crate::voices::{Way, lock};

const PASSWORD: &str = "soak-password";
const FIRST_PHONE: u32 = 200;
const FIRST_CALLER: usize = 700_000_000;
/// Well within the registration's two minutes.
const REGISTER_EVERY: Duration = Duration::from_secs(30);

/// A call, as its caller and its agent know it.
#[derive(Clone, Copy, Default)]
struct Ticket {
    /// The agent's, once one has picked up.
    voice: Option<u32>,
    hung_up: Option<Instant>,
}

/// By the call's place among all calls, from which its caller's number follows.
#[derive(Default)]
pub(crate) struct Book(Mutex<HashMap<usize, Ticket>>);

/// It goes on from `[sip]`.
pub(crate) fn config(load: u32) -> String {
    let phone = |agent| format!("[[sip.phone]]\nnumber = {}\npassword = '{PASSWORD}'\n", FIRST_PHONE + agent);
    let agents: Vec<_> = (0..load).map(|agent| format!("desk-{agent}")).collect();
    format!(
        "{}[[routing.group]]\nname = 'all'\nagents = {agents:?}\n[[routing.queue]]\nname = 'all'\n\
         [[dial]]\nnumber = 112\nqueue = 'all'\n",
        (0..load).map(phone).collect::<String>()
    )
}

fn take(peer: &Peer, kind: &str, call_id: &str) -> Option<Message> {
    peer.take(|message| message.kind() == kind && message.header("Call-ID") == call_id)
}

pub(super) fn caller(stage: &Stage, _: u32, random: &mut Rng) {
    let peer = stage.peer("network", None);
    while goes_on(stage) {
        call(stage, &peer, &mut random.fork());
        while peer.take(|_| true).is_some() {}
        sleep(stage.some_time(random, 0.0..0.5));
    }
}

/// `None` if a kill has ended it.
fn call(stage: &Stage, peer: &Peer, random: &mut Rng) -> Option<()> {
    let (server, mut dialog) = (stage.server(), peer.dialog("112"));
    let (call, life, offer) = (stage.begin_call(Kind::Queue, &dialog.call_id), stage.life(), dialog.phone.sdp());
    lock(&stage.queue.0).insert(call, Ticket::default());
    dialog.local = format!("<sip:{}@{}>;tag=own", FIRST_CALLER + call, peer.address()).into_bytes();
    peer.send(&mut dialog, "INVITE", "", &offer);
    drop(server);
    let what = format!("an answer to {}", dialog.call_id);
    let voice = stage.poll(life, &what, || {
        let answer = peer.take(|it| it.status() >= 200 && it.header("Call-ID") == dialog.call_id)?;
        assert_eq!(answer.status(), 200, "{}", answer.text);
        dialog.adopt(&answer);
        peer.send(&mut dialog, "ACK", "", "");
        Some(lock(&stage.voices).begin(call, Way::from(&dialog.phone), None, random))
    })?;

    let (gives_up_at, talk) = (Instant::now() + stage.some_time(random, 0.5..5.0), stage.some_time(random, 0.5..4.0));
    let hang_up = |ticket: &mut Ticket, dialog: &mut Dialog| {
        [voice].into_iter().chain(ticket.voice).for_each(|voice| lock(&stage.voices).end(voice));
        ticket.hung_up = Some(Instant::now());
        peer.hang_up(dialog);
        stage.end_call(call);
    };
    let is_taken = stage.poll(life, "an agent", || {
        let mut tickets = lock(&stage.queue.0);
        let ticket = tickets.get_mut(&call)?;
        if ticket.voice.is_none() && Instant::now() > gives_up_at {
            hang_up(ticket, &mut dialog);
        }
        (ticket.voice.is_some() || ticket.hung_up.is_some()).then_some(ticket.voice.is_some())
    })?;
    if is_taken {
        let is_agent = |packet: &tocsin_testkit::Packet| crate::frame::Frame::of(packet.payload()).is_some();
        stage.poll(life, "the caller to hear the agent", || dialog.phone.heard().into_iter().find(is_agent))?;
        sleep(talk);
        let _server = stage.during(life)?;
        hang_up(lock(&stage.queue.0).get_mut(&call)?, &mut dialog);
    }
    Some(())
}

pub(super) fn agent(stage: &Stage, number: u32, random: &mut Rng) {
    let phone = stage.peer(&(FIRST_PHONE + number).to_string(), Some(PASSWORD));
    let (mut seated_in, mut registered_at, mut talking) = (None, Instant::now(), None::<Dialog>);
    // Whoever calls in the last moment is answered too.
    let has_callers = |life_began: Option<Instant>| {
        let calls = lock(&stage.calls);
        let is_open = |call: &&crate::stage::Call| call.kind == Kind::Queue && call.ended.is_none();
        calls.iter().filter(is_open).any(|call| Some(call.began) > life_began && call.began.elapsed() < REGISTER_EVERY)
    };
    while !stage.left().is_zero() || has_callers(lock(&stage.outages).last().map(|outage| outage.killed_at)) {
        let server = stage.server();
        let is_new = seated_in.replace(stage.life()) != seated_in;
        if is_new || registered_at.elapsed() > REGISTER_EVERY {
            assert_eq!(phone.register().status(), 200);
            registered_at = Instant::now();
        }
        let agent = format!("/v1/agents/desk-{number}");
        // Seats outlast a kill unless the data disk was full.
        if is_new && server.http.get(&agent).body["phone"] != phone.user {
            let seat = json!({"phone": phone.user, "state": "ready"}).to_string();
            server.http.send("PUT", &format!("{agent}/seat"), Some(seat.as_bytes())).expect(200);
        }
        talking.take_if(|dialog| is_new || take(&phone, "BYE", &dialog.call_id).is_some());
        while phone.take(|message| message.kind() == "ACK").is_some() {}
        if let Some(invite) = phone.take(|message| message.kind() == "INVITE") {
            talking = pick_up(stage, &phone, &invite, random);
        }
        drop(server);
        sleep(Duration::from_millis(30));
    }
}

fn pick_up(stage: &Stage, phone: &Peer, invite: &Message, random: &mut Rng) -> Option<Dialog> {
    let number = invite.header("From").split("sip:").nth(1).and_then(|rest| rest.split('@').next()?.parse().ok());
    let call = number.map(|number: usize| number - FIRST_CALLER).expect("the caller's number");
    let mut tickets = lock(&stage.queue.0);
    let ticket = tickets.get_mut(&call).expect("a call that was made");
    if ticket.hung_up.is_some() {
        phone.respond(invite, 180, "", "");
        tocsin_testkit::wait_for("a CANCEL", || take(phone, "CANCEL", invite.header("Call-ID")));
        phone.respond(invite, 487, "", "");
        return None;
    }
    assert!(ticket.voice.is_none(), "a second agent is rung for {}", FIRST_CALLER + call);
    let dialog = phone.called(invite);
    phone.respond(invite, 200, "", &dialog.phone.sdp());
    ticket.voice = Some(lock(&stage.voices).begin(call, Way::from(&dialog.phone), None, random));
    Some(dialog)
}

/// The outcomes in the server's records, by the caller's number.
fn records(stage: &Stage) -> HashMap<String, Vec<Value>> {
    let mut records: HashMap<String, Vec<Value>> = HashMap::new();
    let mut after = String::new();
    loop {
        let path = format!("/v1/reports?report=calls&since=2000-01-01&until=2200-01-01&limit=10{after}");
        let page = stage.server().http.get(&path).expect(200);
        for row in page["rows"].as_array().into_iter().flatten() {
            records.entry(row["caller"].as_str().unwrap_or_default().into()).or_default().push(row["outcome"].clone());
        }
        let Some(next) = page["next"].as_str() else { return records };
        after = format!("&after={next}");
    }
}

pub(crate) fn account(stage: &Stage) {
    let mut classes = Vec::new();
    // The database has a minute to get from the lanes what it has missed.
    let deadline = Instant::now() + Duration::from_secs(70);
    while classes.is_empty() || (classes.iter().any(Result::is_err) && Instant::now() < deadline) {
        sleep(2 * WINDOW);
        let records = records(stage);
        let classify = |(call, ticket): (&usize, &Ticket)| {
            let number = (FIRST_CALLER + call).to_string();
            let outcome = if ticket.voice.is_some() { "completed" } else { "abandoned" };
            match (ticket.hung_up, records.get(&number).map_or(&[][..], Vec::as_slice)) {
                (Some(_), [only]) if only == outcome => Ok(outcome),
                (None, []) => Ok("cut off by a kill, without a record"),
                (Some(at), []) if stage.was_killed_within(2 * WINDOW, at) => Ok("ended just before a kill"),
                (at, found) => {
                    let at = at.map(|at| stage.seconds(at));
                    Err(format!("the call from {number} was {outcome} at {at:.2?} s, and its records say {found:?}"))
                }
            }
        };
        classes = lock(&stage.queue.0).iter().map(classify).collect();
        assert!(!classes.is_empty(), "nobody has called");
    }
    for class in classes {
        class.map_or_else(|failure| stage.fail(failure), |class| stage.report().count("queue calls", class, 1));
    }
}
