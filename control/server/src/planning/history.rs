//! A centre's loads, read from its own reports by the hour.

use serde_json::{Value, json};
use tocsin_traffic::Error;

use super::Answer;
use super::groups::staff_for;
use crate::chart::Plot;
use crate::table::{Column, Table, Unit};

/// The figures that are needed of the summary, and of the agents' time.
pub(crate) const OF_CALLS: &str = "calls_in,blocked,handed_in,overflow_in,taken,talk_min";
pub(crate) const OF_AGENTS: &str = "on_duty,wrap_up_h";

/// The means of one hour of the day.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hour {
    pub(crate) calls: f64,
    pub(crate) load: f64,
    /// Without what other centres have sent.
    pub(crate) own_load: f64,
    pub(crate) on_duty: f64,
}

pub(crate) struct Loads {
    pub(crate) calls: u64,
    /// How long a call takes an agent, with its wrap-up.
    pub(crate) call_s: f64,
    pub(crate) hours: [Hour; 24],
    /// The hour of the day with the highest mean load.
    pub(crate) busiest: usize,
    /// The single hour with the highest load, and that load.
    pub(crate) peak: (String, f64),
}

fn number(table: &Table, row: &[Value], key: &str) -> f64 {
    table.place_of(key).and_then(|place| row[place].as_f64()).unwrap_or(0.0)
}

impl Loads {
    /// Both tables have a row an hour, for the same range up to now. None if no whole hour has a call.
    pub(crate) fn of(calls: &Table, agents: &Table) -> Option<Self> {
        let total = |table: &Table, key| Some(number(table, table.total.as_ref()?, key));
        let taken = total(calls, "taken").filter(|taken| *taken > 0.0)?;
        let call_s = (60.0 * total(calls, "talk_min")? + 3600.0 * total(agents, "wrap_up_h")?) / taken;
        // Those that were abandoned or sent elsewhere wanted an agent too.
        let wanting = |row: &[Value]| {
            let sum: f64 = ["calls_in", "handed_in", "overflow_in"].iter().map(|key| number(calls, row, key)).sum();
            sum - number(calls, row, "blocked")
        };
        // The hours before the first call are taken to be before the centre used Tocsin. The last is not over.
        let rows = calls.rows.split_last()?.1.iter().zip(&agents.rows).skip_while(|(row, _)| wanting(row) == 0.0);
        let (mut sums, mut peak) = ([(0.0, 0.0, 0.0, 0.0); 24], (String::new(), 0.0));
        for (of_calls, of_agents) in rows {
            let (label, count) = (of_calls[0].as_str()?, wanting(of_calls));
            let sum = sums.get_mut(label.get(11..13)?.parse::<usize>().ok()?)?;
            let own = count - number(calls, of_calls, "overflow_in");
            *sum = (sum.0 + 1.0, sum.1 + count, sum.2 + own, sum.3 + number(agents, of_agents, "on_duty"));
            if count * call_s / 3600.0 > peak.1 {
                peak = (label.into(), count * call_s / 3600.0);
            }
        }
        let hours = sums.map(|(days, calls, own, on_duty): (f64, f64, f64, f64)| {
            let days = days.max(1.0);
            let [load, own_load] = [calls, own].map(|calls| calls / days * call_s / 3600.0);
            Hour { calls: calls / days, load, own_load, on_duty: on_duty / days }
        });
        let busiest = (0..24).max_by(|one, other| hours[*one].load.total_cmp(&hours[*other].load))?;
        (peak.1 > 0.0).then(|| Self {
            calls: sums.iter().map(|sum| sum.1).sum::<f64>() as u64,
            call_s,
            hours,
            busiest,
            peak,
        })
    }

    /// For each hour of the day, the agents that answer the share `level` of its calls within `within_s`.
    pub(crate) fn staffing(&self, level: f64, within_s: f64) -> Result<Answer, Error> {
        let title =
            format!("Agents to answer {} within {within_s} s, by the hour of the day", Unit::Share.show(&json!(level)));
        let mut table = Table { title, keys: 1, ..Table::default() };
        for (hour, Hour { calls, load, on_duty, .. }) in self.hours.iter().enumerate() {
            let needed = if *load > 0.0 { staff_for(*load, within_s / self.call_s, level)?.agents() } else { 0 };
            table.push(vec![
                (Column::new("hour", "Hour", Unit::Text), json!(format!("{hour:02}"))),
                (Column::new("calls", "Calls an hour", Unit::Number), json!(calls)),
                (Column::new("load", "Load (erlangs)", Unit::Number), json!(load)),
                (Column::new("needed", "Agents needed", Unit::Number), json!(needed)),
                (Column::new("on_duty", "Agents on duty", Unit::Number), json!(on_duty)),
            ]);
        }
        Ok(Answer { plot: Plot { along: Some(0), figures: vec![2, 3, 4], ..Plot::default() }, table })
    }
}
