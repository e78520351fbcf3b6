//! `tocsin plan simulate`: independent series, their confidence intervals, and the exact model beside them.

use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;
use tocsin_routing::{Share, Spread};
use tocsin_traffic::{Error, Estimate, Group, Helper, Model, Passing, Sharing};

use super::grid::{Cells, Grid};
use super::groups::for_each;
use super::simulation::{Lengths, Scenario, Series, Tally};
use super::{AGENTS, Answer, Counts, HELPERS, Numbers, OVERFLOW_LOSS, OWN_LOAD, OWN_LOSS, RESERVE, SURGE_LOAD};
use crate::table::{Column, Unit};

/// In all centres together.
const MAX_AGENTS: u64 = 200_000;
/// Calls between two looks at the progress bar.
const STRIDE: u64 = 1 << 20;

#[derive(Clone, Copy, clap::ValueEnum)]
enum SpreadName {
    /// To one helper, drawn by its agents
    Proportional,
    /// The same, and what one refuses goes on to the next
    Chain,
    /// All to the first, a shared response centre
    Shared,
}

#[derive(clap::Args)]
pub(crate) struct Simulate {
    /// Agents in the surge centre
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    agents: Counts,
    /// Centres that share its overflow, each with as many agents
    #[arg(long, value_name = "N", allow_hyphen_values = true, required_unless_present = "staff")]
    helpers: Option<Counts>,
    /// The agents of each helper, in order, if they have not
    #[arg(long, value_name = "N,N,...", allow_hyphen_values = true)]
    staff: Option<Counts>,
    /// Each helper's own load
    #[arg(long, value_name = "ERLANGS", allow_hyphen_values = true)]
    own_load: Numbers,
    /// What the surge centre is offered
    #[arg(long, value_name = "ERLANGS", allow_hyphen_values = true)]
    surge_load: Numbers,
    /// A helper takes overflow only while more agents than this are free
    #[arg(long, value_name = "N", default_value = "0", allow_hyphen_values = true)]
    reserve: Counts,
    /// Where an overflow call goes
    #[arg(long, default_value = "proportional")]
    spread: SpreadName,
    /// How long calls are
    #[arg(long, default_value = "exponential")]
    lengths: Lengths,
    /// Independent runs
    #[arg(long, value_name = "N", default_value = "20", value_parser = clap::value_parser!(u32).range(..=10_000))]
    series: u32,
    /// Calls that are counted in each, in all centres together
    #[arg(long, value_name = "N", default_value = "250000", value_parser = clap::value_parser!(u64).range(1..=1 << 40))]
    calls: u64,
    /// How long each runs before it counts, in mean calls
    #[arg(long, value_name = "N", default_value = "20")]
    warm_up: u16,
    /// The same seed gives the same result
    #[arg(long, value_name = "N", default_value = "1")]
    seed: u64,
    /// Of the intervals
    #[arg(long, value_name = "SHARE", default_value = "0.95", allow_hyphen_values = true)]
    confidence: f64,
}

impl Simulate {
    pub(crate) fn answer(self) -> Result<Answer, Error> {
        Estimate::check(self.series as usize, self.confidence)?;
        let grid =
            Grid::default().with(AGENTS, &self.agents).with_any(HELPERS, &self.helpers).with(OWN_LOAD, &self.own_load);
        let grid = grid.with(RESERVE, &self.reserve).with(SURGE_LOAD, &self.surge_load);
        let mut answer = grid.answer("Simulated routing", &["overflow_loss", "exact_overflow_loss"], |point| {
            let surge = Group::new(point.count(&AGENTS), point.number(&SURGE_LOAD))?;
            let staff = self.staff.as_ref().map_or(vec![surge.agents().into()], |staff| staff.as_ref().to_vec());
            let count = point.get(&HELPERS).map_or(staff.len(), |helpers| helpers as usize);
            if !(1..=Share::MAX).contains(&count) {
                return Err(Error::Nonsense(format!("a centre has 1 to {} helpers, not {count}", Share::MAX)));
            }
            let helper = |agents: f64| Helper::new(agents as u32, point.number(&OWN_LOAD), point.count(&RESERVE));
            let helpers = for_each(count, "--staff", &staff)?.into_iter().map(helper).collect::<Result<_, _>>()?;
            let spread = match self.spread {
                SpreadName::Proportional => Spread::Proportional,
                SpreadName::Chain => Spread::Chain,
                SpreadName::Shared => Spread::Shared,
            };
            self.figures(&Scenario { surge, helpers, spread, lengths: self.lengths })
        })?;
        let percent = (self.confidence * 1e4).round() / 100.0;
        answer.table.note(format!("A margin is half of Student's {percent}% interval over {} series.", self.series));
        let losses = [OVERFLOW_LOSS, OWN_LOSS].map(|column| answer.table.place_of(&column.key));
        if answer.table.rows.iter().any(|row| losses.iter().flatten().any(|place| row[*place] == 0.0)) {
            answer.table.note(
                "Where no call was lost, the margin is the largest loss that so many independent calls could hide.",
            );
        }
        Ok(answer)
    }

    /// The tally of each series, and the calls placed a second, with those of the warm-up.
    fn run(&self, scenario: &Scenario) -> Result<(Vec<Tally>, f64), Error> {
        let Scenario { surge, helpers, .. } = scenario;
        let load = surge.load() + helpers.iter().map(|helper| helper.own_load()).sum::<f64>();
        if load < 1e-3 {
            return Err(Error::Nonsense("there are no calls to simulate; give a load above 0".into()));
        } else if helpers.iter().fold(u64::from(surge.agents()), |all, one| all + u64::from(one.agents())) > MAX_AGENTS
        {
            return Err(Error::Nonsense(format!("a simulation takes at most {MAX_AGENTS} agents in all")));
        }
        let (began, warm_up) = (Instant::now(), (f64::from(self.warm_up) * load) as u64);
        let style = ProgressStyle::with_template("simulating {bar:30} {percent}%, {eta} left").expect("it is valid");
        let bar = ProgressBar::new(u64::from(self.series) * (warm_up + self.calls)).with_style(style);
        let mut seeds = fastrand::Rng::with_seed(self.seed);
        let run = |_| {
            let mut series = Series::new(scenario, seeds.fork());
            for calls in [warm_up, self.calls] {
                series.tally = Tally::default();
                for done in (0..calls).step_by(STRIDE as usize) {
                    series.run(STRIDE.min(calls - done));
                    bar.inc(STRIDE.min(calls - done));
                }
            }
            series.tally
        };
        let tallies = (0..self.series).map(run).collect();
        let speed = bar.position() as f64 / began.elapsed().as_secs_f64();
        bar.finish_and_clear();
        Ok((tallies, speed))
    }

    /// The share of all `of` that are `part`. A series counts by its calls, and the interval is that of a ratio.
    fn estimate(&self, tallies: &[Tally], count: fn(&Tally) -> (u64, u64)) -> Result<Option<Estimate>, Error> {
        let (part, of) = tallies.iter().map(count).fold((0, 0), |(part, of), one| (part + one.0, of + one.1));
        let (share, mean_of) = (part as f64 / of as f64, of as f64 / tallies.len() as f64);
        let result = |(part, of): (u64, u64)| share + (part as f64 - share * of as f64) / mean_of;
        let results: Vec<f64> = tallies.iter().map(count).map(result).collect();
        let mut estimate = (of > 0).then(|| Estimate::of(&results, self.confidence)).transpose()?;
        // Series that all saw nothing do not vary, but the loss may still be as high as would go unseen that often.
        if let (Some(estimate), 0) = (&mut estimate, part) {
            estimate.margin = (-(1.0 - self.confidence).ln() / of as f64).min(1.0);
        }
        Ok(estimate)
    }

    fn figures(&self, scenario: &Scenario) -> Result<Cells, Error> {
        let (tallies, speed) = self.run(scenario)?;
        let overflow = self.estimate(&tallies, |tally| (tally.lost, tally.overflowed))?;
        let own = self.estimate(&tallies, |tally| (tally.own_lost, tally.calls - tally.surge_calls))?;
        let is_modelled = scenario.spread == Spread::Proportional && scenario.lengths == Lengths::Exponential;
        let exact =
            is_modelled.then(|| Sharing::of(scenario.surge, &scenario.helpers, Passing::None, Model::Exact).ok());
        let exact = exact.flatten().map(|Sharing { shares, overflow_loss, .. }| {
            [overflow_loss, shares.iter().map(|share| share.loss.own).sum::<f64>() / shares.len() as f64]
        });
        let mut cells = Cells::new();
        for (place, (column, estimate)) in [(OVERFLOW_LOSS, overflow), (OWN_LOSS, own)].into_iter().enumerate() {
            let like =
                |key: String, title: &str| Column { key: key.into(), title: title.to_owned().into(), ..column.clone() };
            cells.push((column.clone(), json!(estimate.map(|estimate| estimate.mean))));
            cells.push((
                like(format!("{}_margin", column.key), "  margin"),
                json!(estimate.map(|estimate| estimate.margin)),
            ));
            cells.extend(
                exact.map(|exact| (like(format!("exact_{}", column.key), "  exact model"), json!(exact[place]))),
            );
        }
        if let (Some([exact, _]), Some(overflow)) = (exact, overflow) {
            cells.push((
                Column::new("agrees", "Exact overflow loss within the margin", Unit::Text),
                json!(overflow.covers(exact)),
            ));
        }
        let calls: u64 = tallies.iter().map(|tally| tally.calls).sum();
        cells.push((Column::new("calls", "Calls counted", Unit::Count), json!(calls)));
        cells.push((Column::new("calls_per_s", "Calls simulated a second", Unit::Count), json!(speed as u64)));
        Ok(cells)
    }
}
