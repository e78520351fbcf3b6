//! Every counter and gauge, for Prometheus and SNMP, and the parts of the server that add to them.

use std::fmt::{Display, Write};

use parking_lot::Mutex;

use crate::engine::Shared;
use crate::engine::views::Gauges;

pub(crate) struct Sample {
    /// Without the `tocsin_` prefix.
    pub(crate) name: &'static str,
    help: &'static str,
    /// Its name and its value.
    pub(crate) label: Option<(&'static str, String)>,
    pub(crate) value: String,
}

#[derive(Default)]
pub(crate) struct Exposition {
    pub(crate) samples: Vec<Sample>,
}

impl Exposition {
    /// A name that ends in `_total` is a counter. Each name has a row in `docs/monitoring.md`.
    pub(crate) fn add(
        &mut self,
        name: &'static str,
        help: &'static str,
        label: Option<(&'static str, &dyn Display)>,
        value: impl Display,
    ) {
        let label = label.map(|(label, value)| (label, value.to_string()));
        self.samples.push(Sample { name, help, label, value: value.to_string() });
    }

    /// Prometheus's text format, in which the samples of one name must come in a row.
    pub(crate) fn text(mut self) -> String {
        self.samples.sort_by_key(|sample| sample.name);
        let (mut text, mut family) = (String::new(), "");
        for Sample { name, help, label, value } in self.samples {
            // Writing to a String cannot fail.
            if std::mem::replace(&mut family, name) != name {
                let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
                let _ = writeln!(text, "# HELP tocsin_{name} {help}\n# TYPE tocsin_{name} {kind}");
            }
            let label = label.map(|(label, value)| {
                let value = value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
                format!("{{{label}=\"{value}\"}}")
            });
            let _ = writeln!(text, "tocsin_{name}{} {value}", label.unwrap_or_default());
        }
        text
    }
}

type Collector = Box<dyn Fn(&mut Exposition) + Send>;

/// Those that run on threads of their own register here.
#[derive(Default)]
pub(crate) struct Metrics(Mutex<Vec<Collector>>);

impl Metrics {
    /// `collector` is called for each scrape, and must not wait.
    pub(crate) fn register(&self, collector: impl Fn(&mut Exposition) + Send + 'static) {
        self.0.lock().push(Box::new(collector));
    }
}

/// All that there are now. Those of the engine are left out if it gave no `gauges`.
pub(crate) fn read(shared: &Shared, gauges: Option<Gauges>) -> Exposition {
    let mut out = Exposition::default();
    out.add("build_info", "Always 1", Some(("version", &env!("CARGO_PKG_VERSION"))), 1);
    if let Some(gauges) = gauges {
        add_engine(&mut out, gauges);
    }
    if let Some((tally, calls)) = shared.tap.read() {
        out.add("capture_calls", "Calls that the tap is recording", None, calls);
        for count in tocsin_media::tap::Count::ALL {
            out.add(count.describe().1, count.describe().2, None, tally.get(*count));
        }
    }
    let alarms = shared.alarms.counts();
    let raised: usize = alarms.iter().map(|(_, count)| count).sum();
    out.add("alarms_raised", "Alarms that are raised, of any name", None, raised);
    for (name, count) in alarms {
        out.add("alarms", "Alarms that are raised, by name", Some(("name", &name)), count);
    }
    for metric in shared.recorder.metrics() {
        let lane = metric.lane.as_ref().map(|lane| ("lane", lane as &dyn Display));
        out.add(metric.name, metric.help, lane, metric.value);
    }
    shared.metrics.0.lock().iter().for_each(|collector| collector(&mut out));
    out
}

fn add_engine(out: &mut Exposition, Gauges { totals, calls, conferences, legs, counts, loads }: Gauges) {
    for (name, help, value) in [
        ("calls", "Running calls", calls as u64),
        ("conferences", "Conferences, with members or without", conferences as u64),
        ("legs", "Open legs of calls and conferences", legs as u64),
        ("calls_total", "Calls set up", totals.calls),
        ("refused_total", "Calls and members refused for lack of room", totals.refused),
        ("timeouts_total", "Calls and members ended for lack of media", totals.timed_out),
        ("ng_requests_total", "ng requests, not counting repeats", totals.ng_requests),
        ("ng_errors_total", "ng requests answered with an error", totals.ng_errors),
        ("ng_malformed_total", "ng datagrams that could not be decoded", totals.ng_malformed),
        ("ng_repeats_total", "ng requests that were sent again", totals.ng_repeats),
        ("ng_forbidden_total", "ng datagrams from hosts that are not allowed", totals.ng_forbidden),
    ] {
        out.add(name, help, None, value);
    }
    for (count, value) in counts {
        out.add(count.describe().0, count.describe().1, None, value);
    }
    for (core, load) in loads {
        let help = "The share of the time that a shard is busy";
        out.add("shard_load", help, Some(("core", &core)), format_args!("{load:.3}"));
    }
}
