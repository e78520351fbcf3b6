//! Who is what to which tenant; and changes of the catalog, which hold only once their sounds are made and stored.

use std::collections::BTreeSet;
use std::num::NonZeroU32;
use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use jiff::tz::TimeZone;
use ring::{digest, pbkdf2};
use serde_json::Value;
use tocsin_alerting::model::{AlertKind, Catalog, Recipient};
use tocsin_alerting::{Clip, Editor, Kind, Medium, Refusal, Standing, Start};
use tocsin_dsp::tones::generate;

use super::own_sounds::Upload;
use super::{Alerting, RATE, now, unavailable, zone};
use crate::access::folder::on_thread;
use crate::access::{Principal, Right};
use crate::http::{Caller, Problem};

/// A trigger must not wait long for its password to be checked.
const ROUNDS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
const MAX_WARNINGS: usize = 10;

/// Turns the `password` or `epass` of a weblink's record into the hash that is kept.
fn hash_password(record: &mut Value) -> Result<(), Refusal> {
    let Some(record) = record.as_object_mut() else { return Ok(()) };
    let [password, epass] =
        ["password", "epass"].map(|name| record.remove(name).and_then(|it| it.as_str().map(str::to_owned)));
    let epass = match (password, epass) {
        (Some(password), _) if password.chars().count() >= 8 => {
            hex::encode(digest::digest(&digest::SHA256, password.as_bytes()))
        }
        (None, Some(epass)) if (32..=128).contains(&epass.len()) => epass,
        (None, None) => return Ok(()),
        _ => return Err(Refusal::Invalid("a password has at least 8 characters, and an epass 32 to 128".into())),
    };
    let (salt, mut hash) = (crate::random::hex::<16>(), [0; 32]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, salt.as_bytes(), epass.to_lowercase().as_bytes(), &mut hash);
    record.insert("epass".into(), format!("{salt}:{}", hex::encode(hash)).into());
    Ok(())
}

/// Whether `epass` is the one whose hash was `kept`.
pub(crate) fn is_password(kept: &str, epass: &str) -> bool {
    let (salt, hash) = kept.split_once(':').unwrap_or_default();
    let (hash, epass) = (hex::decode(hash).unwrap_or_default(), epass.to_lowercase());
    pbkdf2::verify(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, salt.as_bytes(), epass.as_bytes(), &hash).is_ok()
}

pub(crate) fn is_operator(principal: &Principal) -> bool {
    principal.may(Right::Alerting) && !principal.is_scoped()
}

fn clips_of(catalog: &Catalog, tenant: &str, kind: AlertKind, name: &str) -> BTreeSet<Clip> {
    catalog.clips_of(tenant, kind, name, TimeZone::UTC.to_datetime(jiff::Timestamp::now()))
}

/// All that a tenant may come to play.
pub(super) fn clips_in(catalog: &Catalog, name: &str) -> BTreeSet<Clip> {
    let Ok(tenant) = catalog.tenant(name) else { return BTreeSet::new() };
    let schemes = tenant.schemes.keys().map(|scheme| (AlertKind::Scheme, scheme));
    let conferences = tenant.conferences.keys().map(|conference| (AlertKind::Conference, conference));
    schemes.chain(conferences).flat_map(|(kind, one)| clips_of(catalog, name, kind, one)).collect()
}

/// What is to be saved.
enum Edit {
    Record(Option<Value>),
    /// With the name that it had.
    Renamed(String, Value),
    List(Vec<Recipient>),
    Sound(Option<Upload>),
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

    /// The tenants that somebody may know of, with what they are to each.
    pub(crate) fn standings(&self, principal: &Principal) -> Vec<(String, Standing)> {
        let (catalog, own) = (self.catalog(), principal.grant.tenant.as_ref());
        let reached = catalog.tenants.iter().filter(|(name, _)| own.is_none_or(|own| own == *name));
        let standings = reached.filter_map(|(name, tenant)| {
            let standing = match own {
                _ if is_operator(principal) => Standing::Operator,
                _ if tenant.subscribers.values().any(|one| one.disabled && one.user == principal.name) => return None,
                Some(_) if principal.may(Right::Alerting) => Standing::Admin,
                _ => tenant.standing_of(&principal.name)?,
            };
            Some((name.clone(), standing))
        });
        standings.collect()
    }

    /// Somebody at work in `tenant`, which may be left out where they have only one or the records belong to none.
    pub(crate) async fn editor(
        &self,
        principal: &Principal,
        tenant: Option<&str>,
        kind: Kind,
    ) -> Result<Editor, Problem> {
        self.ready().await?;
        let mut standings = self.standings(principal);
        standings.retain(|(name, _)| tenant.is_none_or(|tenant| tenant == name));
        let (tenant, standing) = match (standings.pop(), tenant) {
            _ if kind.is_the_operators() && is_operator(principal) => (String::new(), Standing::Operator),
            (Some(only), _) if standings.is_empty() => only,
            (Some(_), _) => {
                return Err(Problem::new(StatusCode::BAD_REQUEST, "there are several tenants; add ?tenant=NAME"));
            }
            (None, Some(name)) => {
                return Err(Problem::new(StatusCode::NOT_FOUND, format!("there is no tenant {name:?}")));
            }
            (None, None) => {
                return Err(Problem::new(StatusCode::NOT_FOUND, "you have no tenant; the operator adds one"));
            }
        };
        Ok(Editor { tenant, standing, now: now(), zones: zone })
    }

    /// The same, for one who may keep records of this kind.
    pub(crate) async fn keeper(&self, caller: &Caller, tenant: Option<&str>, kind: Kind) -> Result<Editor, Problem> {
        let editor = self.editor(&caller.principal, tenant, kind).await?;
        Catalog::admit(&editor.standing, kind)?;
        Ok(editor)
    }

    /// Saves a record or, with `None`, removes it.
    pub(crate) async fn put(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
        (kind, name): (Kind, &str),
        record: Option<Value>,
    ) -> Result<(), Problem> {
        self.edit(caller, editor, (kind, name), Edit::Record(record)).await
    }

    /// Saves the record that was `old` under another name.
    pub(crate) async fn put_renamed(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
        (kind, old, name): (Kind, &str, &str),
        record: Value,
    ) -> Result<(), Problem> {
        self.edit(caller, editor, (kind, name), Edit::Renamed(old.to_owned(), record)).await
    }

    /// Gives a tenant a sound of its own or, with `None`, takes it away.
    pub(crate) async fn put_sound(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
        name: &str,
        file: Option<Body>,
    ) -> Result<(), Problem> {
        let upload = match file {
            Some(file) => Some(self.own_sounds.decode(received(file).await?).await?),
            None => None,
        };
        self.edit(caller, editor, (Kind::Schemes, name), Edit::Sound(upload)).await
    }

    /// Gives a scheme the list in `file`, or with an empty one takes its list away. Returns what a user should be told.
    pub(crate) async fn put_list(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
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
        self.edit(caller, editor, (Kind::Schemes, scheme), Edit::List(recipients)).await.map(|()| (count, notes))
    }

    async fn edit(
        self: &Arc<Self>,
        caller: &Caller,
        editor: &Editor,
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
            let made = alerting.carry_through(editor, kind, name, edit).await;
            made.map(|()| caller.note(caller.actor.did("change", &subject, &did)))
        });
        whole.await.map_err(|error| unavailable(error.to_string()))?
    }

    async fn carry_through(
        self: Arc<Self>,
        editor: Editor,
        kind: Kind,
        name: String,
        edit: Edit,
    ) -> Result<(), Problem> {
        let upload = if let Edit::Sound(upload) = &edit { upload.clone() } else { None };
        let mut revision = self.editing.lock().await;
        let (alerting, tenant) = (self.clone(), editor.tenant.clone());
        let edited = on_thread(move || Ok(alerting.edited(&editor, kind, &name, edit))).await;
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
