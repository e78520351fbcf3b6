//! Another name for a record, in all the records that name it.

use crate::model::{AlertKind, Catalog, Tenant};
use crate::{Editor, Kind, Refusal, checks};

impl Tenant {
    fn follow_subscriber(&mut self, old: &str, new: &str) {
        // A permission may also mean the group of that name.
        let is_group = self.subscribers.values().any(|one| one.groups.iter().any(|group| group == old));
        let mut permitted =
            Vec::from_iter(self.scenarios.values_mut().map(|it| [&mut it.may_start, &mut it.may_watch]));
        for scheme in self.schemes.values_mut().chain(self.conferences.values_mut()) {
            replace(scheme.recipients.iter_mut().map(|one| &mut one.subscriber), old, new);
            permitted.push([&mut scheme.may_start, &mut scheme.may_watch]);
        }
        for names in permitted.into_iter().flatten().filter(|names| names.iter().any(|name| name == old)) {
            names.retain(|name| is_group || name != old);
            names.push(new.to_owned());
        }
    }

    fn follow_alert(&mut self, kind: AlertKind, old: &str, new: &str) {
        let schedules = self.schedules.values_mut().filter(|it| it.kind == kind).map(|it| &mut it.start);
        let triggers = self.triggers.values_mut().filter(|it| it.kind == kind).map(|it| &mut it.start);
        replace(schedules.chain(triggers), old, new);
        if kind == AlertKind::Scheme {
            replace(self.scenarios.values_mut().flat_map(|it| &mut it.steps).map(|step| &mut step.scheme), old, new);
            let list = self.lists.remove(old);
            self.lists.extend(list.map(|list| (new.to_owned(), list)));
        }
    }
}

fn replace<'a>(names: impl Iterator<Item = &'a mut String>, old: &str, new: &str) {
    names.filter(|name| *name == old).for_each(|name| new.clone_into(name));
}

impl Catalog {
    /// The catalog with a record under another name. It is checked once that record is saved, by [`Catalog::with`].
    pub fn renamed(&self, editor: &Editor, kind: Kind, old: &str, new: &str) -> Result<Self, Refusal> {
        Self::admit(&editor.standing, kind)?;
        self.get(&editor.tenant, kind, old)?;
        checks::name("a record", new).map_err(Refusal::Invalid)?;
        if !kind.can_be_renamed() {
            return Err(Refusal::Invalid(format!("the {} keep their names", kind.name())));
        } else if self.get(&editor.tenant, kind, new).is_ok() {
            return Err(Refusal::Invalid(format!("the name {new:?} is taken; choose another")));
        }
        let mut catalog = self.clone();
        catalog.move_record(&editor.tenant, kind, old, new);
        match (kind, kind.alert(), catalog.tenants.get_mut(&editor.tenant)) {
            (Kind::Templates, ..) => replace(catalog.tenants.values_mut().map(|it| &mut it.terms.template), old, new),
            (Kind::Subscribers, _, Some(tenant)) => tenant.follow_subscriber(old, new),
            (_, Some(kind), Some(tenant)) => tenant.follow_alert(kind, old, new),
            _ => {}
        }
        Ok(catalog)
    }
}
