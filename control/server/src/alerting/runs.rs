//! Starting, stopping and showing runs, for those who may.

use std::sync::Arc;

use axum::http::StatusCode;
use serde::Serialize;
use tocsin_alerting::model::AlertKind;
use tocsin_alerting::{Counts, Delivery, Kind, Outcome, Plan, Progress, Run, Stage, Start, State, Summary};
use utoipa::ToSchema;

use super::{Alerting, time, unavailable, word};
use crate::access::Principal;
use crate::http::{Caller, Problem};

/// A scheme, scenario or conference that was started.
#[derive(Serialize, ToSchema)]
pub(crate) struct RunView {
    pub(crate) id: String,
    pub(crate) tenant: String,
    pub(crate) kind: AlertKind,
    pub(crate) name: String,
    /// Who or what started it.
    pub(crate) cause: String,
    pub(crate) text: String,
    pub(crate) started_at: String,
    pub(crate) ended_at: Option<String>,
    pub(crate) state: State,
    /// Its last call and message are done with.
    pub(crate) over: bool,
    pub(crate) counts: Counts,
    /// How many of a scenario's steps have begun.
    pub(crate) steps_begun: usize,
}

impl RunView {
    pub(crate) fn of(summary: &Summary) -> Self {
        let Summary { id, tenant, kind, name, cause, text, state, counts, steps_begun, .. } = summary.clone();
        let (started_at, ended_at, over) = (time(summary.started_at), summary.ended_at.map(time), summary.is_over);
        Self { id, tenant, kind, name, cause, text, started_at, ended_at, state, over, counts, steps_begun }
    }
}

/// One recipient of a run.
#[derive(Serialize, ToSchema)]
pub(crate) struct RecipientView {
    pub(crate) index: usize,
    pub(crate) name: String,
    pub(crate) scheme: String,
    pub(crate) stage: Stage,
    pub(crate) outcome: Option<Outcome>,
    pub(crate) confirmed: bool,
    /// What last happened, such as `busy` or `wrong PIN`.
    pub(crate) reason: String,
    /// The one that is, or was last, tried.
    pub(crate) phone: Option<String>,
    pub(crate) calls: u32,
    pub(crate) changed_at: Option<String>,
    /// Of the last call that they answered.
    pub(crate) recording_id: Option<String>,
    /// Where in that their voice confirmation begins.
    pub(crate) voice_at_s: Option<f64>,
    pub(crate) deliveries: Vec<Delivery>,
}

/// A run at one moment.
pub(crate) struct Snapshot {
    pub(crate) run: RunView,
    pub(crate) may_stop: bool,
    plan: Arc<Plan>,
    progress: Vec<Progress>,
}

impl Snapshot {
    /// `only` is the name of an outcome, or `open` for those who have none.
    pub(crate) fn indices(&self, only: Option<&str>) -> Vec<usize> {
        let wanted = only.map(|name| serde_json::from_value::<Outcome>(name.into()).ok());
        let fits = |index: &usize| wanted.is_none_or(|wanted| self.progress[*index].outcome == wanted);
        (0..self.progress.len()).filter(fits).collect()
    }

    /// Each scheme of a scenario, with the time at which it begins.
    pub(crate) fn steps(&self) -> Vec<(String, String)> {
        let steps = self.plan.steps().filter(|_| self.run.kind == AlertKind::Scenario);
        steps.map(|(scheme, at)| (scheme.to_owned(), time(at))).collect()
    }

    pub(crate) fn recipient(&self, index: usize) -> Option<RecipientView> {
        let (one, progress) = (self.plan.people.get(index)?, self.progress.get(index)?.clone());
        Some(RecipientView {
            index,
            name: one.name.clone(),
            scheme: self.plan.scheme_of(index).to_owned(),
            stage: progress.stage,
            outcome: progress.outcome,
            confirmed: progress.confirmed,
            reason: progress.reason,
            phone: one.phones.get(progress.phone).filter(|_| progress.calls > 0).cloned(),
            calls: progress.calls,
            changed_at: (progress.at > 0).then(|| time(progress.at)),
            recording_id: progress.recording,
            voice_at_s: progress.voice_at_ms.map(|ms| ms as f64 / 1000.0),
            deliveries: progress.deliveries,
        })
    }

    /// With a row of titles.
    pub(crate) fn table(&self) -> Vec<Vec<String>> {
        let titles = "name scheme outcome confirmed reason phone calls changed_at recording_id email sms pager";
        let rows = (0..self.progress.len()).filter_map(|index| self.recipient(index)).map(|one| {
            let sent = |medium| one.deliveries.iter().find(|it| it.medium == medium).map(|it| word(it.state));
            let sent = tocsin_alerting::Medium::ALL.map(sent);
            let outcome = one.outcome.map_or_else(|| word(one.stage), word);
            let mut row = vec![one.name, one.scheme, outcome, one.confirmed.to_string(), one.reason];
            let rest =
                [one.phone, Some(one.calls.to_string()), one.changed_at, one.recording_id].into_iter().chain(sent);
            row.extend(rest.map(Option::unwrap_or_default));
            row
        });
        [titles.split(' ').map(str::to_owned).collect()].into_iter().chain(rows).collect()
    }
}

fn forbidden(what: &str) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, format!("you may not {what} it; an admin of the tenant can permit that"))
}

impl Alerting {
    /// The runs that somebody may watch, or only the one with this id. Each comes with whether they may stop it.
    fn visible(&self, principal: &Principal, id: Option<&str>) -> Vec<(Summary, bool)> {
        let (standings, centre) = (self.standings(principal), self.centre());
        let judge = |run: &Summary| {
            let (tenant, standing) = standings.iter().find(|(tenant, _)| *tenant == run.tenant)?;
            let may = |controls| {
                centre.catalog().tenant(tenant).is_ok_and(|it| it.permits(standing, run.kind, &run.name, controls))
            };
            may(false).then(|| (run.clone(), may(true)))
        };
        centre.summaries().filter(|run| id.is_none_or(|id| run.id == id)).filter_map(judge).collect()
    }

    /// Only those that have `find` in their name, cause or text.
    pub(crate) async fn runs(
        &self,
        principal: &Principal,
        tenant: Option<&str>,
        find: &str,
    ) -> Result<Vec<RunView>, Problem> {
        self.ready().await?;
        let (runs, find) = (self.visible(principal, None), find.trim().to_lowercase());
        let fits = |run: &&Summary| {
            tenant.is_none_or(|it| run.tenant == it)
                && [&run.name, &run.cause, &run.text].iter().any(|text| text.to_lowercase().contains(&find))
        };
        Ok(runs.iter().map(|(run, _)| run).filter(fits).map(RunView::of).collect())
    }

    pub(crate) async fn snapshot(&self, principal: &Principal, id: &str) -> Result<Snapshot, Problem> {
        self.ready().await?;
        let missing = || Problem::new(StatusCode::NOT_FOUND, format!("there is no run {id:?}"));
        let (summary, may_stop) = self.visible(principal, Some(id)).pop().ok_or_else(missing)?;
        let of = |run: &Run| Snapshot {
            run: RunView::of(run.summary()),
            may_stop,
            plan: run.plan().clone(),
            progress: run.progress().to_vec(),
        };
        let at_hand = self.centre().run(id).map(of);
        match at_hand {
            Some(snapshot) => Ok(snapshot),
            None => self.store.run(summary).await.map_err(unavailable)?.as_ref().map(of).ok_or_else(missing),
        }
    }

    /// Ringing begins at once. It returns when the run would outlive a crash, or the disk has had its time.
    pub(crate) async fn start_run(
        &self,
        caller: &Caller,
        tenant: Option<&str>,
        start: &Start,
    ) -> Result<RunView, Problem> {
        let editor = self.editor(&caller.principal, tenant, Kind::Schemes).await?;
        if !self.catalog().tenant(&editor.tenant)?.permits(&editor.standing, start.kind, &start.name, true) {
            return Err(forbidden("start"));
        }
        let run = self.with(|centre, now| centre.start(now, &editor.tenant, start, &caller.principal.name))?;
        self.flush().await;
        caller.note(caller.actor.did("change", &format!("alert {}", run.id), &format!("started {}", run.name)));
        Ok(RunView::of(&run))
    }

    pub(crate) async fn stop_run(&self, caller: &Caller, id: &str) -> Result<(), Problem> {
        if !self.snapshot(&caller.principal, id).await?.may_stop {
            return Err(forbidden("stop"));
        }
        self.with(|centre, now| centre.stop(now, id));
        self.flush().await;
        caller.note(caller.actor.did("change", &format!("alert {id}"), "stopped"));
        Ok(())
    }
}
