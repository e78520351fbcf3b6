//! An archive whose register is in PostgreSQL.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use sqlx::{AnyConnection, Connection};
use tocsin_recorder::archive::{Action, Archive, Options, Place, Step, StoreOptions, Tending};
use tocsin_recorder::{Catalog, UnixNanos};
use tocsin_testkit::postgres::Postgres;

use super::{DAY, heard};
use crate::rig::{block_on, files_in, sealed_files};

/// Ends the sessions that hold a lock, as a network does that is away for a while.
fn break_locks(url: &str) {
    const SQL: &str = "SELECT pg_terminate_backend(pid, 30000) FROM pg_locks WHERE locktype = 'advisory'";
    let run = async { sqlx::raw_sql(SQL).execute(&mut AnyConnection::connect(url).await?).await };
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(run).unwrap();
}

#[test]
fn a_keeper_that_has_lost_its_lock_removes_nothing_and_a_rebuild_finds_all_again() {
    let ((site, id), postgres, is_armed) = (heard("north", 10), Postgres::start(), Arc::new(AtomicBool::new(false)));
    let (store, url, trigger) = (site.folder.path().join("store"), postgres.url(), is_armed.clone());
    let mut options = Options::new(site.data.clone(), Some(site.mirror.clone()), "north".into());
    (options.life_cycle, options.is_idle, options.database) = (true, false, Some(postgres.url()));
    options.stores = vec![StoreOptions::new("shared", Place::Folder(store.clone()))];
    options.on_step = Some(Arc::new(move |step: &str| {
        if step.starts_with("entered deed") && trigger.swap(false, Ordering::Relaxed) {
            break_locks(&url);
        }
    }));
    let (archive, catalog) = (Archive::new(options).unwrap(), block_on(Catalog::open(&site.data)).unwrap());
    let sealed = sealed_files(&site.data, id).remove(0);
    archive.receive(&sealed, sealed.file_name().unwrap().to_str().unwrap(), None, "test").unwrap();
    archive.file(&catalog, None, &mut drop).unwrap();
    let tend = || {
        let (then, mut failures) = (Tending::at(UnixNanos(UnixNanos::now().0 + 100 * DAY)), String::new());
        let mut note = |step: Step| failures.extend(matches!(step.action, Action::Failed).then_some(step.detail));
        archive.tend(then, &mut note).unwrap();
        (failures, files_in(&store).iter().any(|file| file.extension().is_some_and(|ending| ending == "tocsin")))
    };

    is_armed.store(true, Ordering::Relaxed);
    let (failures, has_original) = tend();
    assert!(failures.contains("lost its turn") && has_original, "{failures}");
    assert_eq!(tend(), (String::new(), false));

    let before = archive.standing(id).unwrap().deeds;
    archive.rebuild(&catalog, &mut drop).unwrap();
    assert_eq!(archive.standing(id).unwrap().deeds, before);
}
