//! Reading and changing the catalog's records, as JSON, and who may.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::checks::{self, Record};
use crate::model::*;
use crate::{Millis, Refusal, Zones, parameters};

const MAX_RECORDS: usize = 20_000;
const MAX_SOUNDS: usize = 100;
/// The one record of [`Kind::Remote`].
const REMOTE: &str = "settings";

/// A kind of record. Templates and tenants are the operator's; the others belong to a tenant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Kind {
    Schemes,
    Scenarios,
    Conferences,
    Subscribers,
    Schedules,
    Triggers,
    Weblinks,
    Remote,
    Tenants,
    Templates,
}

impl Kind {
    /// Each with its name.
    pub const ALL: [(Self, &str); 10] = [
        (Self::Schemes, "schemes"),
        (Self::Scenarios, "scenarios"),
        (Self::Conferences, "conferences"),
        (Self::Subscribers, "subscribers"),
        (Self::Schedules, "schedules"),
        (Self::Triggers, "triggers"),
        (Self::Weblinks, "weblinks"),
        (Self::Remote, "remote"),
        (Self::Tenants, "tenants"),
        (Self::Templates, "templates"),
    ];

    /// Such as `schemes`.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    /// The one with this name.
    pub fn named(name: &str) -> Result<Self, Refusal> {
        let unknown = || format!("there are no {name:?}; there are {}", Self::ALL.map(|kind| kind.1).join(", "));
        Self::ALL.iter().find(|kind| kind.1 == name).map(|kind| kind.0).ok_or_else(|| Refusal::NotFound(unknown()))
    }

    /// Whether its records belong to no tenant.
    pub fn is_the_operators(self) -> bool {
        matches!(self, Self::Tenants | Self::Templates)
    }

    /// Users' accounts name their tenant, so that keeps its name.
    pub fn can_be_renamed(self) -> bool {
        !matches!(self, Self::Tenants | Self::Remote)
    }

    /// What its records are, if they can be started.
    pub fn alert(self) -> Option<AlertKind> {
        AlertKind::ALL.get(self as usize).copied()
    }
}

/// What somebody is to a tenant.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// Runs the system, and is bound by no planning depth.
    Operator,
    /// Keeps the tenant's records.
    Admin,
    /// May do what schemes permit the subscriber with this name.
    Subscriber(String),
}

impl Tenant {
    /// What the user with this name is as one of its subscribers.
    pub fn standing_of(&self, user: &str) -> Option<Standing> {
        let (name, one) = self.subscribers.iter().find(|(_, one)| one.user == user && !one.disabled)?;
        Some(if one.admin { Standing::Admin } else { Standing::Subscriber(name.clone()) })
    }

    /// Whether somebody may start and stop it or, without `controls`, watch it.
    pub fn permits(&self, standing: &Standing, kind: AlertKind, name: &str, controls: bool) -> bool {
        let who = match standing {
            Standing::Operator | Standing::Admin => return true,
            Standing::Subscriber(who) => who,
        };
        let groups = self.subscribers.get(who).map_or(&[][..], |one| &one.groups);
        let Some((.., [starters, watchers])) = self.alerts(kind).into_iter().find(|it| it.0 == name) else {
            return false;
        };
        let mut permitted = starters.iter().chain(watchers.iter().filter(|_| !controls));
        permitted.any(|named| named == who || groups.contains(named))
    }
}

/// The records of one kind.
trait Shelf {
    fn names(&self) -> Vec<String>;
    fn read(&self, name: &str) -> Option<Value>;
    /// With `None` it is removed.
    fn write(&mut self, name: &str, record: Option<Value>, template: &Template, zones: Zones) -> Result<(), String>;
    fn rename(&mut self, _old: &str, _new: &str) {}
}

fn tidied<T: Record + DeserializeOwned>(record: Value, template: &Template, zones: Zones) -> Result<T, String> {
    let mut record: T = serde_json::from_value(record).map_err(|error| error.to_string())?;
    record.tidy(template, zones).map(|()| record)
}

impl<T: Record + Serialize + DeserializeOwned> Shelf for BTreeMap<String, T> {
    fn names(&self) -> Vec<String> {
        self.keys().cloned().collect()
    }

    fn read(&self, name: &str) -> Option<Value> {
        serde_json::to_value(self.get(name)?).ok()
    }

    fn write(&mut self, name: &str, record: Option<Value>, template: &Template, zones: Zones) -> Result<(), String> {
        match record {
            Some(_) if self.len() >= MAX_RECORDS && !self.contains_key(name) => {
                return Err(format!("there can be {MAX_RECORDS} of a kind; remove some"));
            }
            Some(record) => drop(self.insert(name.to_owned(), tidied(record, template, zones)?)),
            None => drop(self.remove(name)),
        }
        Ok(())
    }

    fn rename(&mut self, old: &str, new: &str) {
        let record = self.remove(old);
        self.extend(record.map(|record| (new.to_owned(), record)));
    }
}

impl Shelf for Remote {
    fn names(&self) -> Vec<String> {
        vec![REMOTE.into()]
    }

    fn read(&self, _: &str) -> Option<Value> {
        serde_json::to_value(self).ok()
    }

    fn write(&mut self, _: &str, record: Option<Value>, template: &Template, zones: Zones) -> Result<(), String> {
        *self = record.map(|record| tidied(record, template, zones)).transpose()?.unwrap_or_default();
        Ok(())
    }
}

macro_rules! shelf_of {
    ($tenant:expr, $kind:expr, $($borrow:tt)+) => {
        match $kind {
            Kind::Schemes => $($borrow)+ $tenant.schemes,
            Kind::Scenarios => $($borrow)+ $tenant.scenarios,
            Kind::Conferences => $($borrow)+ $tenant.conferences,
            Kind::Subscribers => $($borrow)+ $tenant.subscribers,
            Kind::Schedules => $($borrow)+ $tenant.schedules,
            Kind::Triggers => $($borrow)+ $tenant.triggers,
            Kind::Weblinks => $($borrow)+ $tenant.weblinks,
            Kind::Remote | Kind::Tenants | Kind::Templates => $($borrow)+ $tenant.remote,
        }
    };
}

/// Who makes a change, and when.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Editor {
    /// The tenant that it is made in.
    pub tenant: String,
    /// What they are to that tenant.
    pub standing: Standing,
    /// The time.
    pub now: Millis,
    /// The time zones that there are.
    pub zones: Zones,
}

fn missing(kind: Kind, name: &str) -> Refusal {
    Refusal::NotFound(format!("there is no {name:?} among the {}", kind.name()))
}

impl Catalog {
    /// The tenant with this name.
    pub fn tenant(&self, name: &str) -> Result<&Tenant, Refusal> {
        self.tenants.get(name).ok_or_else(|| missing(Kind::Tenants, name))
    }

    /// The template of the tenant with this name.
    pub fn template_of(&self, tenant: &str) -> Template {
        let template = self.tenants.get(tenant).and_then(|tenant| self.templates.get(&tenant.terms.template));
        template.cloned().unwrap_or_default()
    }

    fn shelf(&self, tenant: &str, kind: Kind) -> Result<&dyn Shelf, Refusal> {
        if kind == Kind::Templates {
            return Ok(&self.templates);
        }
        let tenant = self.tenant(tenant)?;
        let shelf: &dyn Shelf = shelf_of!(tenant, kind, &);
        Ok(shelf)
    }

    pub(crate) fn move_record(&mut self, tenant: &str, kind: Kind, old: &str, new: &str) {
        let shelf: &mut dyn Shelf = match (kind, self.tenants.get_mut(tenant)) {
            (Kind::Templates, _) => &mut self.templates,
            (_, Some(tenant)) => shelf_of!(tenant, kind, &mut),
            (_, None) => return,
        };
        shelf.rename(old, new);
    }

    /// The names of the records of a kind, in order.
    pub fn names(&self, tenant: &str, kind: Kind) -> Result<Vec<String>, Refusal> {
        match kind {
            Kind::Tenants => Ok(self.tenants.keys().cloned().collect()),
            _ => Ok(self.shelf(tenant, kind)?.names()),
        }
    }

    /// A record as it may be shown, and saved again: without secrets, and without values that the template overrules.
    pub fn get(&self, tenant: &str, kind: Kind, name: &str) -> Result<Value, Refusal> {
        let record = match kind {
            Kind::Tenants => serde_json::to_value(&self.tenant(name)?.terms).ok(),
            _ => self.shelf(tenant, kind)?.read(name),
        };
        let mut record = record.ok_or_else(|| missing(kind, name))?;
        if let (Kind::Weblinks, Some(record)) = (kind, record.as_object_mut()) {
            record.remove("epass");
        } else if matches!(kind, Kind::Schemes | Kind::Conferences) {
            let template = self.template_of(tenant);
            let prune = |owner: &mut Value| {
                let values = owner.get_mut("parameters").and_then(Value::as_object_mut);
                let is_free = |name: &str| parameters::named(name).is_ok_and(|parameter| template.frees(parameter));
                values.into_iter().for_each(|values| values.retain(|name, _| is_free(name)));
            };
            prune(&mut record);
            record["recipients"].as_array_mut().into_iter().flatten().for_each(prune);
        }
        Ok(record)
    }

    /// Refuses whoever may not keep records of this kind.
    pub fn admit(standing: &Standing, kind: Kind) -> Result<(), Refusal> {
        match standing {
            Standing::Operator => Ok(()),
            Standing::Admin if !kind.is_the_operators() => Ok(()),
            Standing::Admin => Err(Refusal::Forbidden(format!("only the operator keeps the {}", kind.name()))),
            Standing::Subscriber(_) => Err(Refusal::Forbidden(format!("only admins keep the {}", kind.name()))),
        }
    }

    /// The catalog with a record saved or, with `None`, removed.
    pub fn with(&self, editor: &Editor, kind: Kind, name: &str, mut record: Option<Value>) -> Result<Self, Refusal> {
        Self::admit(&editor.standing, kind)?;
        let (mut new, template, is_removal) = (self.clone(), self.template_of(&editor.tenant), record.is_none());
        if is_removal {
            self.get(&editor.tenant, kind, name)?;
        }
        checks::name("a record", name).map_err(Refusal::Invalid)?;
        let written = match (kind, new.tenants.get_mut(&editor.tenant)) {
            (Kind::Templates, _) => new.templates.write(name, record, &template, editor.zones),
            (Kind::Tenants, _) => write_terms(&mut new.tenants, name, record, editor.zones),
            (_, None) => return Err(missing(Kind::Tenants, &editor.tenant)),
            (_, Some(tenant)) => {
                let old = tenant.weblinks.get(name).filter(|_| kind == Kind::Weblinks);
                if let Some((old, record)) = old.zip(record.as_mut().and_then(Value::as_object_mut)) {
                    record.entry("epass").or_insert(old.epass.clone().into());
                }
                tenant.lists.retain(|scheme, _| !(is_removal && kind == Kind::Schemes && scheme == name));
                let shelf: &mut dyn Shelf = shelf_of!(tenant, kind, &mut);
                let written = shelf.write(name, record, &template, editor.zones);
                let schedule = tenant.schedules.get(name).filter(|it| kind == Kind::Schedules && !it.disabled);
                written.and_then(|()| schedule.map_or(Ok(()), |schedule| editor.check(schedule, &tenant.terms)))
            }
        };
        let prefix = if is_removal { "it cannot be removed, since then " } else { "" };
        written
            .and_then(|()| new.check_after(editor, kind))
            .map_err(|why| Refusal::Invalid(format!("{prefix}{why}")))?;
        Ok(new)
    }

    /// The catalog with another list for a scheme. An empty one removes it.
    pub fn with_list(&self, editor: &Editor, scheme: &str, list: Vec<Recipient>) -> Result<Self, Refusal> {
        Self::admit(&editor.standing, Kind::Schemes)?;
        self.get(&editor.tenant, Kind::Schemes, scheme)?;
        let mut new = self.clone();
        new.tenants.entry(editor.tenant.clone()).or_default().lists.insert(scheme.to_owned(), list);
        new.check_after(editor, Kind::Schemes).map(|()| new).map_err(Refusal::Invalid)
    }

    /// The catalog with a sound of the tenant's own, which its owner keeps by `id`; or with `None`, without it.
    pub fn with_sound(&self, editor: &Editor, name: &str, id: Option<String>) -> Result<Self, Refusal> {
        Self::admit(&editor.standing, Kind::Schemes)?;
        checks::name("a sound", name).map_err(Refusal::Invalid)?;
        let mut new = self.clone();
        let tenant = new.tenants.get_mut(&editor.tenant).ok_or_else(|| missing(Kind::Tenants, &editor.tenant))?;
        match (tenant.sounds.remove(name), id) {
            (None, None) => return Err(Refusal::NotFound(format!("there is no {name:?} among the sounds"))),
            (None, _) if tenant.sounds.len() >= MAX_SOUNDS => {
                return Err(Refusal::Invalid(format!("a tenant can have {MAX_SOUNDS} sounds; remove some")));
            }
            (_, id) => tenant.sounds.extend(id.map(|id| (name.to_owned(), id))),
        }
        Ok(new)
    }

    fn check_after(&self, editor: &Editor, kind: Kind) -> Result<(), String> {
        let mut touched = self.tenants.iter().filter(|(name, _)| kind.is_the_operators() || **name == editor.tenant);
        touched.try_for_each(|(name, tenant)| tenant.check(&self.template_of(name))).and_then(|()| self.check())
    }
}

/// Only a tenant's terms are its record.
fn write_terms(
    all: &mut BTreeMap<String, Tenant>,
    name: &str,
    record: Option<Value>,
    zones: Zones,
) -> Result<(), String> {
    match record.map(|record| tidied(record, &Template::default(), zones)).transpose()? {
        Some(terms) => all.entry(name.to_owned()).or_default().terms = terms,
        None => drop(all.remove(name)),
    }
    Ok(())
}

impl Editor {
    /// Somebody with this standing in `tenant`, at the time `now`.
    pub fn new(tenant: String, standing: Standing, now: Millis, zones: Zones) -> Self {
        Self { tenant, standing, now, zones }
    }

    fn check(&self, schedule: &Schedule, terms: &Terms) -> Result<(), String> {
        if self.standing != Standing::Operator {
            schedule.check_depth(terms, self.zones, self.now)?;
        }
        schedule.next(terms, self.zones, self.now)?.map(drop).ok_or_else(|| "all its times are past".into())
    }
}
