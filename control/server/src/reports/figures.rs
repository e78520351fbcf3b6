//! Every figure of a summary, and what the database adds up for it.

use crate::table::Column;
use crate::table::Unit::{self, Count, Erlangs, Hours, Minutes, Number, Seconds, Share};

/// `SUM` or `MAX`, of what, and over which rows. `{within}` is the limit for answering in time.
pub(super) type Measure = (&'static str, &'static str, &'static str);

/// What the measures come to for one row of a report.
pub(super) struct Sums<'a> {
    pub(super) values: &'a [i64],
    /// How much of its period has passed.
    pub(super) ms: f64,
}

pub(crate) struct Figure {
    pub(crate) column: Column,
    /// Whether it is shown where there is no room for all.
    pub(crate) is_main: bool,
    /// Not finite where there is nothing to take a mean of.
    pub(super) value: fn(&Sums<'_>) -> f64,
}

pub(crate) struct Source {
    pub(super) title: &'static str,
    pub(super) table: &'static str,
    pub(crate) splits: &'static [&'static str],
    pub(super) measures: &'static [Measure],
    pub(crate) figures: &'static [Figure],
    /// A figure that is given for each value of a column of the table.
    pub(crate) family: (&'static str, &'static Figure),
}

const fn figure(key: &'static str, title: &'static str, unit: Unit, value: fn(&Sums<'_>) -> f64) -> Figure {
    Figure { column: Column::new(key, title, unit), is_main: false, value }
}

const fn main(key: &'static str, title: &'static str, unit: Unit, value: fn(&Sums<'_>) -> f64) -> Figure {
    Figure { column: Column::new(key, title, unit), is_main: true, value }
}

/// A list of measures, and for each a method of [`Sums`] that reads it.
macro_rules! measures {
    ($list:ident, $($name:ident: $how:literal $what:literal $rows:literal,)*) => {
        const $list: &[Measure] = &[$(($how, $what, $rows)),*];
        const _: () = {
            #[expect(non_camel_case_types)]
            enum Place { $($name),* }
            impl Sums<'_> {
                $(fn $name(&self) -> f64 { self.values[Place::$name as usize] as f64 })*
            }
        };
    };
}

measures! {
    OF_CALLS,
    incoming: "SUM" "1" "kind = 'incoming'",
    answered: "SUM" "1" "kind = 'incoming' AND answer_ms >= 0 AND outcome IN ('completed', 'transferred', 'overflowed')",
    in_time: "SUM" "1" "kind = 'incoming' AND answer_ms BETWEEN 0 AND {within} AND outcome IN ('completed', 'transferred', 'overflowed')",
    answer_ms: "SUM" "answer_ms" "kind = 'incoming' AND answer_ms >= 0 AND outcome IN ('completed', 'transferred', 'overflowed')",
    abandoned: "SUM" "1" "kind = 'incoming' AND outcome = 'abandoned'",
    blocked: "SUM" "1" "kind = 'incoming' AND outcome = 'blocked'",
    announced: "SUM" "1" "kind = 'incoming' AND outcome = 'announced'",
    overflowed: "SUM" "1" "kind = 'incoming' AND outcome = 'overflowed'",
    warned: "SUM" "warned" "kind = 'incoming'",
    white: "SUM" "white" "kind = 'incoming'",
    overflow_in: "SUM" "1" "kind = 'overflow' AND outcome <> 'refused'",
    refused: "SUM" "1" "kind = 'overflow' AND outcome = 'refused'",
    handed_in: "SUM" "1" "kind IN ('transferred', 'consultation')",
    handed_abandoned: "SUM" "1" "kind = 'transferred' AND outcome = 'abandoned'",
    taken: "SUM" "1" "kind <> 'outgoing' AND outcome IN ('completed', 'transferred')",
    talk_ms: "SUM" "talk_ms" "kind <> 'outgoing' AND outcome IN ('completed', 'transferred') AND talk_ms > 0",
    longest_ms: "MAX" "talk_ms" "kind <> 'outgoing' AND outcome IN ('completed', 'transferred') AND talk_ms > 0",
    completed: "SUM" "1" "kind <> 'outgoing' AND outcome = 'completed'",
    to_services: "SUM" "1" "handed = 'service'",
    to_external: "SUM" "1" "handed = 'external'",
    to_inside: "SUM" "1" "handed = 'inside'",
    conferences: "SUM" "conference" "1 = 1",
    missed: "SUM" "missed" "1 = 1",
    hold_ms: "SUM" "hold_ms" "1 = 1",
    queued: "SUM" "1" "queue_ms >= 0",
    queue_ms: "SUM" "queue_ms" "queue_ms >= 0",
    longest_queue_ms: "MAX" "queue_ms" "queue_ms >= 0",
    longest_queue: "MAX" "queue_length" "1 = 1",
    outgoing: "SUM" "1" "kind = 'outgoing'",
    outgoing_ms: "SUM" "talk_ms" "kind = 'outgoing' AND talk_ms > 0",
}

/// `ms` in seconds, if there are any `calls` that it is of.
fn seconds_if(calls: f64, ms: f64) -> f64 {
    if calls > 0.0 { ms / 1e3 } else { f64::NAN }
}

fn offered_load(sums: &Sums<'_>) -> f64 {
    let wanting = sums.incoming() - sums.blocked() + sums.handed_in() + sums.overflow_in();
    if wanting > 0.0 { wanting * sums.talk_ms() / sums.taken() / sums.ms } else { 0.0 }
}

pub(crate) static CALLS: Source = Source {
    title: "Calls",
    table: "history_calls",
    splits: &["line", "region", "service", "centre", "queue", "agent", "group", "classification"],
    measures: OF_CALLS,
    figures: &[
        main("calls_in", "Calls in", Count, |s| s.incoming()),
        main("answered", "Answered", Count, |s| s.answered()),
        main("in_time", "Answered within {} s", Share, |s| s.in_time() / (s.incoming() - s.blocked())),
        figure("mean_answer_s", "Mean time to answer (s)", Seconds, |s| s.answer_ms() / s.answered() / 1e3),
        main("abandoned", "Abandoned", Count, |s| s.abandoned()),
        main("handed_abandoned", "Abandoned after a transfer", Count, |s| s.handed_abandoned()),
        main("blocked", "Ended by the black list", Count, |s| s.blocked()),
        figure("announced", "Ended by an announcement", Count, |s| s.announced()),
        figure("warned", "With a black-list warning", Count, |s| s.warned()),
        figure("white_listed", "On the white list", Count, |s| s.white()),
        figure("overflow_out", "Answered elsewhere", Count, |s| s.overflowed()),
        figure("overflow_in", "From other centres", Count, |s| s.overflow_in()),
        figure("overflow_refused", "Refused to other centres", Count, |s| s.refused()),
        figure("handed_in", "Handed in by agents", Count, |s| s.handed_in()),
        main("taken", "Taken by an agent", Count, |s| s.taken()),
        figure("rings_missed", "Rings missed", Count, |s| s.missed()),
        figure("conferences", "Conferences", Count, |s| s.conferences()),
        figure("ended_at_desk", "Ended at the agent's position", Count, |s| s.completed()),
        figure("to_services", "Handed to a service", Count, |s| s.to_services()),
        figure("to_external", "Handed to an external number", Count, |s| s.to_external()),
        figure("to_inside", "Handed on within the service", Count, |s| s.to_inside()),
        main("mean_call_s", "Mean call (s)", Seconds, |s| s.talk_ms() / s.taken() / 1e3),
        figure("max_call_s", "Longest call (s)", Seconds, |s| seconds_if(s.taken(), s.longest_ms())),
        figure("queued", "Had to wait", Count, |s| s.queued()),
        figure("mean_queue", "Mean queue length", Number, |s| s.queue_ms() / s.ms),
        figure("max_queue", "Longest queue", Count, |s| s.longest_queue()),
        main("mean_wait_s", "Mean wait in the queue (s)", Seconds, |s| s.queue_ms() / s.queued() / 1e3),
        main("max_wait_s", "Longest wait (s)", Seconds, |s| seconds_if(s.queued(), s.longest_queue_ms())),
        figure("talk_min", "Minutes of calls taken", Minutes, |s| s.talk_ms() / 6e4),
        figure("hold_min", "Minutes on hold", Minutes, |s| s.hold_ms() / 6e4),
        figure("outgoing", "Calls placed", Count, |s| s.outgoing()),
        figure("outgoing_min", "Minutes of calls placed", Minutes, |s| s.outgoing_ms() / 6e4),
        figure("offered_load", "Offered load (erlangs)", Erlangs, offered_load),
        figure("carried_load", "Carried load (erlangs)", Erlangs, |s| s.talk_ms() / s.ms),
    ],
    family: ("handed_to", &figure("to_service", "Handed to {}", Count, |s| s.to_services())),
};

measures! {
    OF_SPELLS,
    signed_in: "SUM" "ms" "1 = 1",
    ready: "SUM" "ms" "state = 'ready'",
    ringing: "SUM" "ms" "state = 'ringing'",
    talking: "SUM" "ms" "state = 'talking'",
    wrap_up: "SUM" "ms" "state = 'wrap_up'",
    busy: "SUM" "ms" "state = 'busy'",
    pause: "SUM" "ms" "state = 'pause'",
    unreachable: "SUM" "ms" "state IN ('missed', 'no_phone')",
}

const HOUR: f64 = 3.6e6;

fn at_work(sums: &Sums<'_>) -> f64 {
    sums.ringing() + sums.talking() + sums.wrap_up()
}

pub(crate) static AGENTS: Source = Source {
    title: "Agents' time",
    table: "history_spells",
    splits: &["service", "centre", "agent", "group"],
    measures: OF_SPELLS,
    figures: &[
        main("signed_in_h", "Signed in (h)", Hours, |s| s.signed_in() / HOUR),
        main("ready_h", "Ready (h)", Hours, |s| s.ready() / HOUR),
        figure("ringing_h", "Ringing (h)", Hours, |s| s.ringing() / HOUR),
        main("talking_h", "Talking (h)", Hours, |s| s.talking() / HOUR),
        main("wrap_up_h", "Wrapping up (h)", Hours, |s| s.wrap_up() / HOUR),
        main("busy_h", "At other work (h)", Hours, |s| s.busy() / HOUR),
        main("pause_h", "Pause (h)", Hours, |s| s.pause() / HOUR),
        figure("unreachable_h", "Not reachable (h)", Hours, |s| s.unreachable() / HOUR),
        main("on_duty", "Agents on duty", Number, |s| (s.ready() + at_work(s)) / s.ms),
        main("occupancy", "Occupancy", Share, |s| at_work(s) / (s.ready() + at_work(s))),
    ],
    family: ("reason", &figure("reason_h", "Away for {} (h)", Hours, |s| s.signed_in() / HOUR)),
};
