//! Puts every frame into exactly one class, for each lane and for the archive.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant, UNIX_EPOCH};

use crate::frame::Frame;
use crate::sealed::{self, Sealed};
use crate::stage::{Call, Kind, Outage, Stage, WINDOW};
use crate::voices::{Voice, lock};

/// The folders, and what the report calls them.
const PLACES: [(&str, &str); 3] =
    [("data", "frames in the data lane"), ("mirror", "frames in the mirror"), ("store", "frames in the archive")];
/// How far a frame's time may be from that of the others of its recording. The smallest step of the clock is more.
const TIME_TOLERANCE_S: f64 = 2.0;

/// The tap ends a call two seconds after its BYE, at one of its next ticks.
const TAP_LINGERS: Duration = Duration::from_millis(2300);

/// The class of a frame that was sent and did not come, if it has one.
fn excuse(outages: &[Outage], sent: Instant) -> Option<&'static str> {
    let outage = outages.iter().find(|outage| (outage.killed_at - WINDOW..outage.ready_at).contains(&sent))?;
    Some(if sent < outage.killed_at { "sent in the 200 ms before a kill" } else { "sent while the server was dead" })
}

fn name(call: &Call) -> String {
    format!("{:?} call {}", call.kind, call.id)
}

/// Counts a voice's frames under `what`. `came` says how often each was found.
pub(crate) fn classify(stage: &Stage, what: &'static str, call: &str, sent: &[Option<Instant>], came: &[u8]) {
    let (outages, mut counts) = (lock(&stage.outages).clone(), BTreeMap::new());
    let mut wrong: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (index, (sent, came)) in sent.iter().zip(came).enumerate() {
        let class = match (sent, came) {
            (Some(_), 1) => Ok("there once"),
            (None, 0) => Ok("dropped on purpose"),
            (Some(sent), 0) => excuse(&outages, *sent).ok_or("LOST"),
            (Some(_), _) => Err("DOUBLED"),
            (None, _) => Err("NEVER SENT"),
        };
        *counts.entry(class.unwrap_or_else(|class| class)).or_insert(0) += 1;
        class.err().into_iter().for_each(|class| wrong.entry(class).or_default().push(index));
    }
    counts.into_iter().for_each(|(class, count)| stage.report().count(what, class, count));
    for (class, indexes) in wrong {
        let frame =
            |index: usize| format!("{index} (at {:.2} s)", sent[index].map_or(f32::NAN, |at| stage.seconds(at)));
        let (count, first, last) = (indexes.len(), frame(indexes[0]), frame(indexes[indexes.len() - 1]));
        stage.fail(format!("{what}: {call}: {count} of {} {class}, from frame {first} to {last}", sent.len()));
    }
}

struct Ledger<'a> {
    stage: &'a Stage,
    what: &'static str,
    calls: &'a [Call],
    voices: &'a [Voice],
    /// How often each frame of each voice was found.
    found: Vec<Vec<u8>>,
    /// The recordings that have frames of each call.
    homes: HashMap<usize, BTreeSet<String>>,
}

impl Ledger<'_> {
    fn enter(&mut self, file: &Sealed) {
        let (summary, stage) = (file.summary(), self.stage);
        let what = self.what;
        let fail =
            |why: String| stage.fail(format!("{what}: recording {} of {}: {why}", file.id(), summary["call_id"]));
        let tracks = || summary["tracks"].as_array().into_iter().flatten();
        let played: Vec<_> = tracks().filter(|it| it["side"] == "announcement").map(|it| it["track"].clone()).collect();
        let began = stage.began.1.duration_since(UNIX_EPOCH).unwrap_or_default();
        let (mut speakers, mut strange) = (BTreeSet::new(), 0);
        let (mut least_lead, mut most_lead) = (f64::INFINITY, f64::NEG_INFINITY);
        file.for_each(|record| {
            let numbers = (record.ssrc, record.sequence, record.timestamp);
            let frame = Frame::of(record.payload).filter(|it| (it.ssrc(), it.sequence(), it.timestamp()) == numbers);
            let Some((voice, index)) = frame.map(|frame| (frame.voice as usize, frame.index as usize)) else {
                strange += usize::from(!played.iter().any(|track| *track == record.track));
                return;
            };
            self.found[voice][index] = self.found[voice][index].saturating_add(1);
            speakers.insert((record.track, voice));
            if let Some(sent) = self.voices[voice].sent[index] {
                let lead = record.arrival - (began + (sent - stage.began.0)).as_secs_f64();
                (least_lead, most_lead) = (least_lead.min(lead), most_lead.max(lead));
            }
        });

        let calls: BTreeSet<usize> = speakers.iter().map(|(_, voice)| self.voices[*voice].call).collect();
        calls.iter().for_each(|call| _ = self.homes.entry(*call).or_default().insert(file.id().into()));
        if strange > 0 {
            fail(format!("{strange} of its frames are not as any was sent"));
        }
        if calls.len() > 1 || speakers.iter().map(|it| it.0).collect::<HashSet<_>>().len() < speakers.len() {
            fail(format!("it mixes calls, or voices on a track: {speakers:?}"));
        }
        if most_lead - least_lead > TIME_TOLERANCE_S {
            fail(format!("its time is torn by {:.1} s", most_lead - least_lead));
        }
        if tracks().any(|track| track["late"] != 0) {
            fail("it has frames that are stored but would not be played".into());
        }
        let Some(call) = calls.first().map(|call| &self.calls[*call]) else { return };
        // This also shows that the server's clock was really set.
        let leads = stage.clock.leads(call.began, Duration::from_secs_f64(TIME_TOLERANCE_S));
        let fits = |lead: &i32| (least_lead - f64::from(*lead)).abs() <= TIME_TOLERANCE_S;
        if call.kind == Kind::Relay && !leads.iter().any(fits) {
            fail(format!("it is dated {least_lead:.1} s ahead, and the clock was {leads:?} s ahead"));
        }
        let is_recent = |at: Instant| stage.was_killed_within(WINDOW, at);
        let is_cut = call.ended.is_none_or(|ended| match call.kind {
            Kind::Relay => is_recent(call.began) || is_recent(ended),
            Kind::Tap => stage.was_killed_within(ended - call.began + TAP_LINGERS + WINDOW, call.began),
            _ => stage.was_killed_within(ended - call.began + WINDOW, call.began),
        });
        if !is_cut && summary["end_reason"] != "ended" {
            fail(format!("it was hung up, and ends as {}", summary["end_reason"]));
        }
    }
}

pub(crate) fn account(stage: &Stage) {
    let (calls, voices) = (lock(&stage.calls), lock(&stage.voices));
    for (place, what) in PLACES {
        let found = voices.all.iter().map(|voice| vec![0; voice.sent.len()]).collect();
        let mut ledger = Ledger { stage, what, calls: &calls, voices: &voices.all, found, homes: HashMap::new() };
        let files = sealed::current(&stage.launcher.path(place), place == "store");
        files.iter().for_each(|file| ledger.enter(file));
        for (number, (voice, found)) in voices.all.iter().zip(&ledger.found).enumerate() {
            classify(stage, what, &format!("{}, voice {number}", name(&calls[voice.call])), &voice.sent, found);
        }
        for (call, homes) in ledger.homes.iter().filter(|(_, homes)| homes.len() > 1) {
            stage.fail(format!("{what}: {} is in several recordings: {homes:?}", name(&calls[*call])));
        }
        if place == "store" {
            let (stored, listed) = (files.iter().map(|file| file.id().into()).collect::<HashSet<_>>(), stage.listed());
            stored.difference(&listed).for_each(|id| stage.fail(format!("recording {id} is not listed")));
            listed.difference(&stored).for_each(|id| stage.fail(format!("recording {id} is listed, and not stored")));
        }
    }
    for call in calls.iter() {
        let kinds = ["relayed", "conferences", "to the queue", "of alerts", "tapped"];
        stage.report().count("calls", kinds[call.kind as usize], 1);
    }
    stage.report().count("faults", "frames reordered", voices.reordered);
    let starts: Vec<Duration> = lock(&stage.outages).iter().map(|it| it.ready_at - it.started_at).collect();
    let slowest = starts.into_iter().max().unwrap_or_default();
    stage.report().figures.push(format!("the slowest start after a kill: {slowest:.2?}"));
}
