//! The objects of TOCSIN-MIB, and the few of the system group by which a manager knows a device.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_snmp::{
    BoxFuture, GetNextResult, GetResult, HandlerResult, MibHandler, Oid, OidTable, RequestContext, Value, VarBind,
};
use tokio::sync::Mutex;

use crate::alarms::Alarm;
use crate::config::allows;
use crate::engine::views::Gauges;
use crate::engine::{Remote, Shared};
use crate::metrics::{self, Sample};

const SYSTEM: [u32; 7] = [1, 3, 6, 1, 2, 1, 1];
const SCALARS: [u32; 2] = [1, 1];
const LANES: [u32; 3] = [1, 2, 1];
const ALARMS: [u32; 3] = [1, 3, 1];
const METRICS: [u32; 4] = [1, 4, 1, 3];
/// RFC 2578, 3.5.
const MAX_ARCS: usize = 128;
const MAX_ALARMS: usize = 1000;
/// How long one reading of everything serves, so that a walk does not ask the engine for each object.
const FRESH: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_millis(500);

/// The scalars that are a metric, each under its number.
const COUNTED: [(u32, &str); 10] = [
    (4, "alarms_raised"),
    (5, "calls"),
    (6, "conferences"),
    (7, "legs"),
    (8, "calls_total"),
    (9, "refused_total"),
    (10, "timeouts_total"),
    (12, "recordings_open"),
    (13, "recordings_unsealed"),
    (14, "recordings_sealed_total"),
];

type Table = OidTable<Value>;

pub(super) struct Mib {
    shared: Shared,
    engine: Remote,
    root: Oid,
    started: Instant,
    read: Mutex<Option<(Instant, Arc<Table>)>>,
}

/// At most 255 bytes, cut between characters.
fn text(text: &str) -> Value {
    text[..text.floor_char_boundary(255)].into()
}

fn gauge(value: impl TryInto<u32>) -> Value {
    Value::Gauge32(value.try_into().unwrap_or(u32::MAX))
}

fn label(sample: &Sample) -> &str {
    sample.label.as_ref().map_or("", |(_, value)| value)
}

fn truth(is_so: bool) -> Value {
    Value::Integer(if is_so { 1 } else { 2 })
}

impl Mib {
    pub(super) fn new(shared: &Shared, engine: &Remote) -> anyhow::Result<Self> {
        let root = shared.settings.snmp.root()?;
        Ok(Self {
            shared: shared.clone(),
            engine: engine.clone(),
            root,
            started: Instant::now(),
            read: Mutex::default(),
        })
    }

    pub(super) fn oid(&self, branch: &[u32], leaf: &[u32]) -> Oid {
        [self.root.arcs(), branch, leaf].concat().into()
    }

    /// In hundredths of a second; it wraps, as TimeTicks do.
    pub(super) fn uptime(&self) -> u32 {
        (self.started.elapsed().as_millis() / 10) as u32
    }

    pub(super) fn node(&self) -> VarBind {
        VarBind::new(self.oid(&SCALARS, &[1, 0]), text(&self.shared.settings.node))
    }

    pub(super) fn alarm_row(&self, alarm: &Alarm) -> impl Iterator<Item = VarBind> {
        // This one's message names the call, and a Call-ID may hold a number that is masked.
        let message = if alarm.name == "no_media" {
            "a party should be sending, and is not; see /v1/alarms"
        } else {
            &alarm.message
        };
        let columns = (2..).zip([&alarm.name, &alarm.subject, message, &alarm.since]);
        columns.map(|(column, value)| VarBind::new(self.oid(&ALARMS, &[column, alarm.number]), text(value)))
    }

    /// None for a fraction, and for a label that is too long for an index.
    fn metric_row(&self, sample: &Sample) -> Option<VarBind> {
        // RFC 2578, 7.7: a string in an index is its length, then its bytes.
        let index = [sample.name, label(sample)]
            .map(|text| [text.len() as u32].into_iter().chain(text.bytes().map(u32::from)).collect::<Vec<_>>());
        let oid = Some(self.oid(&METRICS, &index.concat())).filter(|oid| oid.len() <= MAX_ARCS)?;
        Some(VarBind::new(oid, Value::Counter64(sample.value.parse().ok()?)))
    }

    async fn table(&self) -> Arc<Table> {
        let mut read = self.read.lock().await;
        if let Some((_, table)) = read.as_ref().filter(|(at, _)| at.elapsed() < FRESH) {
            return table.clone();
        }
        let gauges = tokio::time::timeout(PATIENCE, self.engine.run(|engine| Ok(engine.gauges()))).await;
        let mut objects = self.objects(gauges.ok().and_then(Result::ok));
        objects.sort_by(|a, b| a.oid.cmp(&b.oid));
        let mut table = Table::with_capacity(objects.len());
        objects.into_iter().for_each(|object| table.insert(object.oid, object.value));
        read.insert((Instant::now(), Arc::new(table))).1.clone()
    }

    /// What the engine counts is left out while it does not answer.
    fn objects(&self, gauges: Option<Gauges>) -> Vec<VarBind> {
        let (is_ready, mut alarms) = (gauges.is_some(), self.shared.alarms.list());
        let load = gauges.iter().flat_map(|gauges| &gauges.loads).map(|(_, load)| (load * 100.0).round() as u32).max();
        let samples = metrics::read(&self.shared, gauges).samples;
        let metric = |name: &str, wanted: &str| {
            let sample = samples.iter().find(|sample| sample.name == name && label(sample) == wanted)?;
            sample.value.parse::<u64>().ok()
        };
        let mut scalars = vec![(2, text(env!("CARGO_PKG_VERSION"))), (3, truth(is_ready))];
        scalars.extend(load.map(|load| (11, gauge(load))));
        scalars.extend(COUNTED.into_iter().filter_map(|(leaf, name)| {
            let value = metric(name, "")?;
            Some((leaf, if name.ends_with("_total") { Value::Counter64(value) } else { gauge(value) }))
        }));
        let system = [
            (1, text(concat!("Tocsin ", env!("CARGO_PKG_VERSION"), ", media server and recorder"))),
            (2, self.root.clone().into()),
            (3, Value::TimeTicks(self.uptime())),
            (5, text(&self.shared.settings.node)),
        ];
        let mut objects = vec![self.node()];
        objects.extend(system.map(|(leaf, value)| VarBind::new(Oid::from(SYSTEM).child(leaf).child(0), value)));
        objects.extend(scalars.into_iter().map(|(leaf, value)| VarBind::new(self.oid(&SCALARS, &[leaf, 0]), value)));
        for (index, lane) in (1..).zip(["data", "mirror"]) {
            let of_lane = |name| metric(name, lane).unwrap_or(0);
            let columns = [
                text(lane),
                truth(of_lane("lane_up") == 1),
                gauge(of_lane("lane_free_bytes") >> 20),
                Value::Counter64(of_lane("lane_frames_total")),
                Value::Counter64(of_lane("lane_frames_dropped_total")),
                Value::Counter64(of_lane("lane_errors_total")),
            ];
            objects.extend(
                (2..).zip(columns).map(|(column, value)| VarBind::new(self.oid(&LANES, &[column, index]), value)),
            );
        }
        objects.extend(samples.iter().filter_map(|sample| self.metric_row(sample)));
        // A network fault raises one for each call, which must not crowd the others out.
        alarms.sort_by_key(|alarm| (alarm.name == "no_media", alarm.number));
        objects.extend(alarms.iter().take(MAX_ALARMS).flat_map(|alarm| self.alarm_row(alarm)));
        objects
    }

    /// A host that is not allowed sees nothing.
    async fn table_for(&self, request: &RequestContext) -> Arc<Table> {
        if allows(&self.shared.latest().snmp.allow, request.source().ip()) {
            self.table().await
        } else {
            Arc::default()
        }
    }
}

impl MibHandler for Mib {
    fn get<'a>(&'a self, request: &'a RequestContext, oid: &'a Oid) -> BoxFuture<'a, HandlerResult<GetResult>> {
        Box::pin(async move {
            Ok(self.table_for(request).await.get(oid).cloned().map_or(GetResult::NoSuchObject, GetResult::Value))
        })
    }

    fn get_next<'a>(
        &'a self,
        request: &'a RequestContext,
        oid: &'a Oid,
    ) -> BoxFuture<'a, HandlerResult<GetNextResult>> {
        Box::pin(async move {
            let table = self.table_for(request).await;
            let next = table.get_next(oid).map(|(oid, value)| VarBind::new(oid.clone(), value.clone()));
            Ok(next.map_or(GetNextResult::EndOfMibView, GetNextResult::Value))
        })
    }
}
