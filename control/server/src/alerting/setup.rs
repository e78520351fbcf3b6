//! Changes of the catalog, which hold only once their sounds are made and stored.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use serde_json::Value;
use tocsin_alerting::model::{Catalog, Recipient};
use tocsin_alerting::{Clip, Editor, Kind, Medium, Refusal, Start};
use tocsin_dsp::tones::generate;

use super::clips::{clips_in, clips_of};
use super::own_sounds::Upload;
use super::weblinks::hash_password;
use super::{Alerting, Expected, RATE, Tagged, now, unavailable};
use crate::access::folder::on_thread;
use crate::http::{Caller, Problem};

const MAX_WARNINGS: usize = 10;

/// What is to be saved.
enum Edit {
    Record(Option<Value>),
    /// With the name that it had.
    Renamed(String, Value),
    List(Vec<Recipient>),
    Sound(Option<Upload>),
}

impl Edit {
    fn replaces<'a>(&'a self, kind: Kind, name: &'a str) -> Tagged<'a> {
        match self {
            Self::Record(_) => Tagged::Record(kind, name),
            Self::Renamed(was, _) => Tagged::Record(kind, was),
            Self::List(_) => Tagged::List(name),
            Self::Sound(_) => Tagged::Sound(name),
        }
    }
}

fn with_sound(old: &Catalog, editor: &Editor, name: &str, upload: Option<Upload>) -> Result<Catalog, Refusal> {
    let is_removed = upload.is_none();
    let new = old.with_sound(editor, name, upload.map(|upload| upload.id))?;
    if is_removed && clips_in(&new, &editor.tenant).contains(&Clip::File(name.to_owned())) {
        return Err(Refusal::Invalid(format!("{name:?} cannot be removed, since a scheme or a conference plays it")));
    }
    Ok(new)
}

async fn received(file: Body) -> Result<Vec<u8>, Refusal> {
    let bytes = axum::body::to_bytes(file, super::list_file::MAX_BYTES);
    let bytes = tokio::time::timeout(std::time::Duration::from_secs(60), bytes).await.ok().and_then(Result::ok);
    bytes.map(Vec::from).ok_or_else(|| Refusal::Invalid("the file did not arrive, or is larger than 16 MB".into()))
}

impl Alerting {
    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        self.centre().catalog().clone()
    }

    /// Saves a record or, with `None`, removes it.
    pub(crate) async fn put(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
        expected: Expected,
        (kind, name): (Kind, &str),
        record: Option<Value>,
    ) -> Result<(), Problem> {
        self.edit(caller, editor, expected, (kind, name), Edit::Record(record)).await
    }

    /// Saves the record that was `old` under another name.
    pub(crate) async fn put_renamed(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
        expected: Expected,
        (kind, old, name): (Kind, &str, &str),
        record: Value,
    ) -> Result<(), Problem> {
        self.edit(caller, editor, expected, (kind, name), Edit::Renamed(old.to_owned(), record)).await
    }

    /// Gives a tenant a sound of its own or, with `None`, takes it away.
    pub(crate) async fn put_sound(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
        expected: Expected,
        name: &str,
        file: Option<Body>,
    ) -> Result<(), Problem> {
        let upload = match file {
            Some(file) => Some(self.own_sounds.decode(received(file).await?).await?),
            None => None,
        };
        self.edit(caller, editor, expected, (Kind::Schemes, name), Edit::Sound(upload)).await
    }

    /// Gives a scheme the list in `file`, or with an empty one takes its list away. Returns what a user should be told.
    pub(crate) async fn put_list(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
        expected: Expected,
        (scheme, encoding): (&str, Option<String>),
        file: Option<Body>,
    ) -> Result<(usize, Vec<String>), Problem> {
        let invalid = |why: String| Problem::new(StatusCode::BAD_REQUEST, why);
        let (mut recipients, mut notes) = Default::default();
        if let Some(file) = file {
            let bytes = received(file).await?;
            let read = on_thread(move || Ok(super::list_file::read(&bytes, encoding.as_deref()))).await;
            let read = read.map_err(|error| unavailable(error.to_string()))?.map_err(invalid)?;
            (recipients, notes) = (read.recipients, read.notes);
        }
        let count = Vec::len(&recipients);
        self.edit(caller, editor, expected, (Kind::Schemes, scheme), Edit::List(recipients))
            .await
            .map(|()| (count, notes))
    }

    async fn edit(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
        expected: Expected,
        (kind, name): (Kind, &str),
        edit: Edit,
    ) -> Result<(), Problem> {
        let did = match &edit {
            Edit::Record(Some(_)) | Edit::Sound(Some(_)) => "saved".to_owned(),
            Edit::Record(None) | Edit::Sound(None) => "removed".to_owned(),
            Edit::Renamed(old, _) => format!("saved, and renamed from {old}"),
            Edit::List(list) => format!("given a list of {}", list.len()),
        };
        let shelf = if matches!(edit, Edit::Sound(_)) { "sounds" } else { kind.name() };
        let subject = format!("alerting {}/{shelf}/{name}", editor.tenant);
        let (alerting, caller, editor, name) = (self.clone(), caller.clone(), editor.clone(), name.to_owned());
        // A client that hangs up must not leave it half done.
        let whole = tokio::spawn(async move {
            let made = alerting.carry_through(editor, expected, kind, name, edit).await;
            made.map(|()| caller.note(caller.actor.did("change", &subject, &did)))
        });
        whole.await.map_err(|error| unavailable(error.to_string()))?
    }

    async fn carry_through(
        self: Arc<Self>,
        editor: Editor,
        expected: Expected,
        kind: Kind,
        name: String,
        edit: Edit,
    ) -> Result<(), Problem> {
        let upload = if let Edit::Sound(upload) = &edit { upload.clone() } else { None };
        let mut revision = self.editing.lock().await;
        let (alerting, tenant) = (self.clone(), editor.tenant.clone());
        let edited = move || -> Result<Catalog, Problem> {
            expected.check(&alerting.catalog(), &editor.tenant, edit.replaces(kind, &name))?;
            Ok(alerting.edited(&editor, kind, &name, edit)?)
        };
        let edited = on_thread(move || Ok(edited())).await;
        let (catalog, next) =
            (Arc::new(edited.map_err(|error| unavailable(error.to_string()))??), now().max(*revision + 1));
        if let Some(upload) = &upload {
            self.own_sounds.keep(upload).await.inspect_err(|_| self.own_sounds.discard(upload)).map_err(unavailable)?;
        }
        if let Err(why) = self.store.save(catalog.clone(), next).await {
            upload.iter().for_each(|upload| self.own_sounds.discard(upload));
            return Err(unavailable(why));
        }
        *revision = next;
        let old = self.catalog();
        self.with(|centre, now| {
            centre.set_catalog(now, catalog.clone());
            centre.amend_runs(now, &tenant);
        });
        self.own_sounds.remove_dropped(&old, &catalog);
        Ok(())
    }

    /// A run knows what it was started from by its name.
    fn refuse_if_running(&self, tenant: &str, kind: Kind, name: &str) -> Result<(), Refusal> {
        let run = kind.alert().and_then(|kind| self.centre().run_using(tenant, kind, name).map(|run| run.id.clone()));
        run.map_or(Ok(()), |id| {
            Err(Refusal::AlreadyRunning(format!("{name:?} is running, in {id}; rename it when that is over")))
        })
    }

    /// It blocks while the new sounds are made. One that has gone missing elsewhere does not stop the change.
    fn edited(&self, editor: &Editor, kind: Kind, name: &str, edit: Edit) -> Result<Catalog, Refusal> {
        let old = self.catalog();
        let with = |catalog: &Catalog, mut record: Option<Value>| {
            record.iter_mut().filter(|_| kind == Kind::Weblinks).try_for_each(hash_password)?;
            catalog.with(editor, kind, name, record)
        };
        let new = match edit {
            Edit::Record(record) => with(&old, record)?,
            Edit::Renamed(was, record) => {
                let renamed = old.renamed(editor, kind, &was, name)?;
                self.refuse_if_running(&editor.tenant, kind, &was)?;
                with(&renamed, Some(record))?
            }
            Edit::List(list) => old.with_list(editor, name, list)?,
            Edit::Sound(upload) => return with_sound(&old, editor, name, upload),
        };
        let make = |tenant: &str, clips: BTreeSet<Clip>| {
            clips.iter().try_for_each(|clip| self.item(&new, tenant, clip).map(drop)).map_err(Refusal::Invalid)
        };
        make(&editor.tenant, kind.alert().map(|kind| clips_of(&new, &editor.tenant, kind, name)).unwrap_or_default())?;
        let touches =
            |tenant: &&String| kind.is_the_operators() || (kind == Kind::Subscribers && **tenant == editor.tenant);
        for tenant in new.tenants.keys().filter(touches) {
            make(tenant, &clips_in(&new, tenant) - &clips_in(&old, tenant))?;
        }
        let files =
            new.templates.get(name).filter(|_| kind == Kind::Templates).into_iter().flat_map(|it| &it.parameters);
        let files = files.filter(|(name, _)| name.starts_with("prompt_")).filter_map(|(_, file)| file.as_str());
        make("", files.filter(|file| !file.is_empty()).map(|file| Clip::File(file.to_owned())).collect())?;
        Ok(new)
    }

    /// Who would not be reached, for a cause in the server's config or in their own record.
    pub(crate) fn warnings(&self, tenant: &str, kind: Kind, name: &str) -> Vec<String> {
        let plan = kind.alert().and_then(|kind| self.centre().preview(now(), tenant, &Start::new(kind, name)).ok());
        let (Some(plan), settings) = (plan, &self.shared.latest()) else { return Vec::new() };
        let pager = settings.alerting.pager.as_ref().and_then(|pager| settings.tone_system(pager.system()));
        let mut warnings = BTreeSet::from_iter(plan.people.is_empty().then(|| "it has no recipients yet".to_owned()));
        for one in plan.people.iter() {
            let (name, lost) =
                (&one.name, one.phones.iter().filter(|it| crate::engine::ways_to(settings, it).is_empty()));
            warnings.extend(lost.map(|number| format!("the dial plan has no way to {number}, of {name}")));
            warnings.extend(
                (one.phones.is_empty() && one.media().count() == 0).then(|| format!("{name} has no phone for it")),
            );
            warnings.extend(one.media().filter_map(|medium| match (medium, one.address(medium), &pager) {
                (_, "", _) => Some(format!("{name} has no address for {}", medium.name())),
                (Medium::Email, ..) if self.relay.is_none() => Some("the config has no [alerting.mail]".into()),
                (Medium::Sms, ..) if self.gateway.is_none() => Some("the config has no [alerting.sms]".into()),
                (Medium::Pager, _, None) => Some("the config has no [alerting.pager]".into()),
                (Medium::Pager, code, Some(system)) if !code.bytes().all(|byte| byte.is_ascii_digit()) => {
                    generate::call(system, code, -10.0, RATE).err().map(|why| format!("{name} cannot be paged: {why}"))
                }
                _ => None,
            }));
            if warnings.len() >= MAX_WARNINGS {
                break;
            }
        }
        warnings.into_iter().collect()
    }
}
