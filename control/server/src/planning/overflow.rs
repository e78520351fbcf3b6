//! Questions about a centre in a surge and its equal helpers.

use std::cell::Cell;

use serde_json::{Value, json};
use tocsin_traffic::{Error, MAX_EXACT_AGENTS, Model, Network};

use super::grid::{Cells, Grid, Point};
use super::{AGENTS, Answer, Counts, HELPERS, MODEL, ModelName, Numbers, OVERFLOW_LOSS, OWN_LOAD, OWN_LOSS, RESERVE};
use super::{SURGE_LOAD, TARGET, as_poisson, in_model, model_name};
use crate::table::{Column, Unit};

const HELPER_AGENTS: Column = Column::new("helper_agents", "Agents a helper", Unit::Count);
const NORMAL_LOAD: Column = Column::new("normal_load", "Normal load (erlangs)", Unit::Given);
const WANTED_H: Column = Column::new("h", "Resilience h", Unit::Given);

/// What all of these questions take.
#[derive(clap::Args, Clone)]
pub(crate) struct Setting {
    /// Each helper's own load
    #[arg(long, value_name = "ERLANGS", allow_hyphen_values = true)]
    pub(crate) own_load: Numbers,
    /// Agents in each helper [default: as in the surge centre]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) helper_agents: Option<Counts>,
    /// [default: exact, with the Poisson figures beside it; above 500 agents, poisson]
    #[arg(long)]
    pub(crate) model: Option<ModelName>,
}

impl Setting {
    fn grid(&self, [agents, helpers, reserve]: [Option<&Counts>; 3]) -> Grid {
        let grid = Grid::default().with_any(AGENTS, &agents).with_any(HELPERS, &helpers);
        grid.with_any(HELPER_AGENTS, &self.helper_agents).with(OWN_LOAD, &self.own_load).with_any(RESERVE, &reserve)
    }

    /// `figures` in the chosen model. Beside the exact ones stand those of the Poisson model that are `compared`.
    fn answer(
        &self,
        grid: Grid,
        (title, drawn): (&str, &str),
        compared: &[&str],
        figures: impl Fn(&Point<'_>, Network, Model) -> Result<Cells, Error>,
    ) -> Result<Answer, Error> {
        let mut is_too_large = false;
        let mut answer = grid.answer(title, &[drawn, &format!("poisson_{drawn}")], |point| {
            let mut network = Network::new(point.count(&AGENTS), point.count(&HELPERS), point.number(&OWN_LOAD));
            network.helper_agents = point.get(&HELPER_AGENTS).map(|agents| agents as u32);
            network.reserve = point.count(&RESERVE);
            let (mut cells, model) = in_model(self.model, |model| figures(point, network, model))?;
            is_too_large |= self.model.is_none() && model == Model::Poisson;
            if model == Model::Exact {
                let hopeful = figures(point, network, Model::Poisson)?.into_iter();
                let hopeful = hopeful.filter(|(column, _)| compared.contains(&&*column.key));
                cells.extend(hopeful.map(|(column, value)| (as_poisson(&column), value)));
            }
            Ok([(MODEL, json!(model_name(model)))].into_iter().chain(cells).collect())
        })?;
        // It says what a row is about, but a chart's line goes on across a change of model.
        answer.table.keys += usize::from(!answer.table.varies(answer.table.keys));
        if is_too_large {
            answer
                .table
                .note(format!("Above {MAX_EXACT_AGENTS} agents this is the Poisson model, which is too hopeful."));
        }
        Ok(answer)
    }
}

fn losses(network: Network, surge_load: f64, model: Model) -> Result<Cells, Error> {
    let loss = network.loss(surge_load, model)?;
    Ok(vec![(OVERFLOW_LOSS, json!(loss.overflow)), (OWN_LOSS, json!(loss.own))])
}

#[derive(clap::Args)]
pub(crate) struct Loss {
    /// Agents in the surge centre
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) agents: Counts,
    /// Centres that share its overflow
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) helpers: Counts,
    /// What the surge centre is offered
    #[arg(long, value_name = "ERLANGS", allow_hyphen_values = true)]
    pub(crate) surge_load: Numbers,
    /// A helper takes overflow only while more agents than this are free
    #[arg(long, value_name = "N", default_value = "0", allow_hyphen_values = true)]
    pub(crate) reserve: Counts,
    #[command(flatten)]
    pub(crate) setting: Setting,
}

impl Loss {
    pub(crate) fn answer(self) -> Result<Answer, Error> {
        let grid = self.setting.grid([&self.agents, &self.helpers, &self.reserve].map(Some));
        let (grid, compared) = (grid.with(SURGE_LOAD, &self.surge_load), ["overflow_loss", "own_loss"]);
        self.setting.answer(grid, ("Losses in a surge", "overflow_loss"), &compared, |point, network, model| {
            let load = point.number(&SURGE_LOAD);
            let (loss, surge) = (network.loss(load, model)?, network.surge(load)?);
            Ok(vec![
                (Column::new("overflow", "Overflow (erlangs)", Unit::Erlangs), json!(surge.overflow())),
                (OVERFLOW_LOSS, json!(loss.overflow)),
                (OWN_LOSS, json!(loss.own)),
                (Column::new("surge_loss", "All surge calls lost", Unit::Loss), json!(surge.loss() * loss.overflow)),
            ])
        })
    }
}

#[derive(clap::Args, Clone)]
pub(crate) struct Aim {
    /// The share of overflow calls that may be lost, such as 0.01 or 1%
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true)]
    pub(crate) target: Numbers,
    /// The surge centre's load on a normal day [default: --own-load]
    #[arg(long, value_name = "ERLANGS", allow_hyphen_values = true)]
    pub(crate) normal_load: Option<Numbers>,
}

impl Aim {
    fn on(&self, grid: Grid) -> Grid {
        grid.with_any(NORMAL_LOAD, &self.normal_load).with(TARGET, &self.target)
    }
}

#[derive(clap::Args)]
pub(crate) struct Resilience {
    /// Agents in the surge centre
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) agents: Counts,
    /// Centres that share its overflow
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) helpers: Counts,
    /// A helper takes overflow only while more agents than this are free
    #[arg(long, value_name = "N", default_value = "0", allow_hyphen_values = true)]
    pub(crate) reserve: Counts,
    #[command(flatten)]
    pub(crate) aim: Aim,
    #[command(flatten)]
    pub(crate) setting: Setting,
}

impl Resilience {
    pub(crate) fn answer(self) -> Result<Answer, Error> {
        let grid = self.aim.on(self.setting.grid([&self.agents, &self.helpers, &self.reserve].map(Some)));
        let title = "The largest surge within the target";
        self.setting.answer(grid, (title, "h"), &["max_surge_load", "h"], |point, network, model| {
            let normal = network.normal_load(point.get(&NORMAL_LOAD))?;
            let most = network.max_surge_load(point.number(&TARGET), model)?;
            Ok(vec![
                (Column::new("max_surge_load", "Largest surge (erlangs)", Unit::Erlangs), json!(most)),
                (Column::new("h", "Resilience h", Unit::Number), json!(most / normal)),
                (OWN_LOSS, json!(network.loss(most, model)?.own)),
            ])
        })
    }
}

/// What the inverse questions take.
#[derive(clap::Args, Clone)]
pub(crate) struct Demand {
    /// The surge to withstand, in times the normal load
    #[arg(long, visible_alias = "resilience", value_name = "TIMES", allow_hyphen_values = true)]
    #[arg(required_unless_present = "surge_load", conflicts_with = "surge_load")]
    pub(crate) h: Option<Numbers>,
    /// The same in erlangs
    #[arg(long, value_name = "ERLANGS", allow_hyphen_values = true)]
    pub(crate) surge_load: Option<Numbers>,
    #[command(flatten)]
    pub(crate) aim: Aim,
    #[command(flatten)]
    pub(crate) setting: Setting,
}

/// What the Poisson model has `found`, where the exact one has shown that as many agents as it takes are too few.
pub(crate) fn beyond_exact(mut found: Network) -> Network {
    if found.helper_agents.is_none_or(|agents| agents <= MAX_EXACT_AGENTS) {
        found.agents = found.agents.max(MAX_EXACT_AGENTS + 1);
    }
    found
}

type Search = fn(Network, f64, f64, Model) -> Result<Network, Error>;

impl Demand {
    /// `given` are the agents, helpers and reserve, less the one that is `sought`.
    fn answer(
        &self,
        given: [Option<&Counts>; 3],
        title: &str,
        sought: Column,
        search: Search,
    ) -> Result<Answer, Error> {
        let grid =
            self.aim.on(self.setting.grid(given)).with_any(WANTED_H, &self.h).with_any(SURGE_LOAD, &self.surge_load);
        let was_too_large = Cell::new(false);
        self.setting.answer(grid, (title, &sought.key), &[&sought.key], |point, network, model| {
            let load = match point.get(&WANTED_H) {
                Some(h) if h < 0.0 => return Err(Error::Nonsense(format!("h is {h}, but cannot be negative"))),
                Some(h) => h * network.normal_load(point.get(&NORMAL_LOAD))?,
                None => point.number(&SURGE_LOAD),
            };
            let found = search(network, load, point.number(&TARGET), model);
            let is_second_try = was_too_large.replace(found == Err(Error::TooLargeForExact));
            let found = if is_second_try && given[0].is_none() { beyond_exact(found?) } else { found? };
            let place = given.iter().position(Option::is_none).unwrap_or(0);
            let count = Value::from([found.agents, found.helpers, found.reserve][place]);
            Ok([(sought.clone(), count)].into_iter().chain(losses(found, load, model)?).collect())
        })
    }
}

#[derive(clap::Args)]
pub(crate) struct Agents {
    /// Centres that share the overflow
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) helpers: Counts,
    /// A helper takes overflow only while more agents than this are free
    #[arg(long, value_name = "N", default_value = "0", allow_hyphen_values = true)]
    pub(crate) reserve: Counts,
    #[command(flatten)]
    pub(crate) demand: Demand,
}

impl Agents {
    pub(crate) fn answer(self) -> Result<Answer, Error> {
        let given = [None, Some(&self.helpers), Some(&self.reserve)];
        self.demand.answer(given, "The fewest agents a centre", AGENTS, Network::with_least_agents)
    }
}

#[derive(clap::Args)]
pub(crate) struct Helpers {
    /// Agents in the surge centre
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) agents: Counts,
    /// A helper takes overflow only while more agents than this are free
    #[arg(long, value_name = "N", default_value = "0", allow_hyphen_values = true)]
    pub(crate) reserve: Counts,
    #[command(flatten)]
    pub(crate) demand: Demand,
}

impl Helpers {
    pub(crate) fn answer(self) -> Result<Answer, Error> {
        let given = [Some(&self.agents), None, Some(&self.reserve)];
        self.demand.answer(given, "The fewest helpers", HELPERS, Network::with_least_helpers)
    }
}

#[derive(clap::Args)]
pub(crate) struct Reserve {
    /// Agents in the surge centre
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) agents: Counts,
    /// Centres that share its overflow
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) helpers: Counts,
    #[command(flatten)]
    pub(crate) demand: Demand,
}

impl Reserve {
    pub(crate) fn answer(self) -> Result<Answer, Error> {
        let given = [Some(&self.agents), Some(&self.helpers), None];
        self.demand.answer(given, "The largest reserve", RESERVE, Network::with_largest_reserve)
    }
}
