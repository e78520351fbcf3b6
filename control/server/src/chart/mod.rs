//! Bar, line and pie charts of a table, as SVG that needs no script and no style sheet.

mod axes;
mod canvas;
mod pie;
mod scale;

use std::collections::HashMap;

use serde_json::Value;

pub(crate) use self::canvas::Svg;
use self::canvas::{Canvas, PALETTE};
use crate::table::{Column, Table, Unit};

const MAX_POINTS: usize = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Kind {
    Bar,
    Line,
    Pie,
}

/// What of a table is drawn. Each figure is a series, for each set of the keys that are not along the axis.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plot {
    /// The column along the axis. Without one, the figures stand side by side.
    pub(crate) along: Option<usize>,
    /// All that the axis has, if the rows leave some out. A count that is left out is 0.
    pub(crate) steps: Vec<Value>,
    pub(crate) figures: Vec<usize>,
    /// A level to mark, and its name.
    pub(crate) mark: Option<(f64, String)>,
}

struct Series {
    name: String,
    values: Vec<Option<f64>>,
}

impl Series {
    fn sum(&self) -> f64 {
        self.values.iter().flatten().sum()
    }
}

struct Chart {
    unit: Unit,
    axis: String,
    labels: Vec<String>,
    /// Where the labels are, if the axis is one of numbers.
    positions: Option<Vec<f64>>,
    series: Vec<Series>,
    mark: Option<(f64, String)>,
}

impl Chart {
    fn of(table: &Table, plot: &Plot, unit: Unit) -> Result<Self, String> {
        let show = |row: &[Value], place: usize| table.columns[place].unit.show(&row[place]);
        let is_split = |place: &usize| *place < table.keys && Some(*place) != plot.along && table.varies(*place);
        let splits: Vec<usize> = table.shown().map(|(place, _)| place).filter(is_split).collect();
        let name_of = |row: &[Value], figure: Option<usize>| {
            let key = |&place: &usize| match &table.columns[place] {
                column if column.unit.is_number() => format!("{} {}", column.title.to_lowercase(), show(row, place)),
                _ if row[place].is_null() => format!("no {}", table.columns[place].key),
                _ => show(row, place),
            };
            let figure = figure.filter(|_| plot.figures.len() > 1 || splits.is_empty());
            let parts = figure.map(|place| table.columns[place].title.to_string()).into_iter();
            parts.chain(splits.iter().map(key)).collect::<Vec<_>>().join(", ")
        };
        let mut chart = Self {
            unit,
            axis: String::new(),
            labels: Vec::new(),
            positions: None,
            series: Vec::new(),
            mark: plot.mark.clone(),
        };
        let Some(along) = plot.along else {
            chart.labels = plot.figures.iter().map(|&place| table.columns[place].title.to_string()).collect();
            let values = |row: &[Value]| plot.figures.iter().map(|&place| row[place].as_f64()).collect();
            chart.series =
                table.rows.iter().map(|row| Series { name: name_of(row, None), values: values(row) }).collect();
            return Ok(chart);
        };
        let (column, mut steps, mut places) = (&table.columns[along], Vec::new(), HashMap::new());
        for step in plot.steps.iter().chain(table.rows.iter().map(|row| &row[along])) {
            places.entry(step).or_insert_with(|| {
                steps.push(step);
                steps.len() - 1
            });
        }
        let label = |step: &&Value| if step.is_null() { format!("no {}", column.key) } else { column.unit.show(step) };
        (chart.axis, chart.labels) = (column.title.to_string(), steps.iter().map(label).collect());
        chart.positions = steps.iter().map(|step| step.as_f64()).collect();
        let (absent, mut known) = (is_additive(unit).then_some(0.0), HashMap::new());
        for (row, &figure) in table.rows.iter().flat_map(|row| plot.figures.iter().map(move |figure| (row, figure))) {
            let index = *known.entry(name_of(row, Some(figure))).or_insert_with_key(|name| {
                chart.series.push(Series { name: name.clone(), values: vec![absent; steps.len()] });
                chart.series.len() - 1
            });
            chart.series[index].values[places[&row[along]]] = row[figure].as_f64();
            if chart.series.len() * steps.len() > MAX_POINTS {
                return Err("there are too many points to draw; take longer periods, or split it less".into());
            }
        }
        Ok(chart)
    }

    /// Keeps as many of the largest series as there are colours, and says so.
    fn keep_largest(&mut self) -> String {
        let count = self.series.len();
        if count <= PALETTE.len() {
            return String::new();
        }
        self.series.sort_by(|one, other| other.sum().total_cmp(&one.sum()));
        self.series.truncate(PALETTE.len());
        format!(" (the {} largest of {count})", PALETTE.len())
    }
}

fn is_additive(unit: Unit) -> bool {
    matches!(unit, Unit::Count | Unit::Minutes | Unit::Hours)
}

/// The error says why these figures do not make such a chart.
pub(crate) fn draw(table: &Table, plot: &Plot, kind: Kind, title: &str) -> Result<Svg, String> {
    let all = || plot.figures.iter().map(|&place| &table.columns[place]);
    let adds_up = |column: &Column| is_additive(column.unit) && !column.key.starts_with("max_");
    let first = all().next().ok_or("there are no figures to draw")?;
    if let Some(other) = all().find(|column| column.unit != first.unit) {
        return Err(format!("{} and {} have different units; draw them in two charts", first.key, other.key));
    } else if let Some(odd) = all().find(|column| kind == Kind::Pie && !adds_up(column)) {
        return Err(format!("a pie shows the parts of a whole, and {} does not add up; draw bars or lines", odd.key));
    }
    let mut chart = Chart::of(table, plot, first.unit)?;
    let title = if kind == Kind::Pie { title.to_owned() } else { format!("{title}{}", chart.keep_largest()) };
    let mut canvas = Canvas::new(&title);
    match kind {
        Kind::Pie => pie::draw(&mut canvas, &chart),
        _ => axes::draw(&mut canvas, &chart, kind == Kind::Bar),
    }
    Ok(canvas.finish())
}
