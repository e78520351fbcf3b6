//! A database that is shared and goes away, lost and stalled disks, a backup, and a set-up from a later release.

use std::path::{Path, PathBuf};

use tocsin_testkit::postgres::Postgres;

use super::*;
use crate::durability::mount;

fn sound_files(lane: &Path) -> Vec<PathBuf> {
    let files = lane.join("alerting").read_dir().into_iter().flatten().flatten().map(|file| file.path());
    files.filter(|path| path.extension().is_some_and(|it| it == "wav")).collect()
}

#[test]
fn a_stalled_data_disk_stops_neither_an_alert_with_its_sounds_nor_an_upload() {
    let launcher = launcher();
    let Some(disk) = mount(&launcher.data) else { return };
    let site = site_on(launcher, "");
    let file = std::fs::read(site.server.launcher.data.join("sounds/fire.wav")).unwrap();
    let http = &site.server.http;
    let upload = |name: &str| http.send("PUT", &format!("/v1/alerting/sounds/{name}"), Some(&file));
    upload("gong").expect(204);
    let mut record = scheme(&["601"], json!({}));
    record["message"][0]["value"] = json!("gong");
    site.put("schemes/fire", record);

    let _stall = disk.stall();
    std::thread::scope(|scope| {
        scope.spawn(|| upload("bell").expect(204));
        let started = scope.spawn(|| http.post("/v1/alerts", json!({"name": "fire"})).expect(201));
        let mut call = site.answer("601");
        hears(&call, "the message");
        answers(&mut call, "to-confirm", "1");
        assert_eq!(site.outcomes(started.join().unwrap()["id"].as_str().unwrap()), ["ok: confirmed by keys"]);
    });
    assert_eq!(site.server.http.get("/v1/alerting/sounds/bell").bytes.len(), 44 + 2 * 3200);
    assert_eq!(site.alarms("alert_sound_missing"), [""; 0]);
}

#[test]
fn a_sound_that_no_tenant_has_is_removed_and_one_that_is_lost_is_its_own_tenants_alarm() {
    let mut site = site("");
    let launcher = site.server.launcher.clone();
    let (lanes, file) = ([&launcher.data, launcher.mirror.as_ref().unwrap()], launcher.data.join("sounds/fire.wav"));
    let files = || lanes.map(|lane| sound_files(lane)).concat();
    let upload = |site: &Site, tenant: &str| {
        let path = format!("/v1/alerting/sounds/gong?tenant={tenant}");
        site.server.http.send("PUT", &path, Some(&std::fs::read(&file).unwrap())).status
    };
    let catalogs = lanes.map(|lane| lane.join("alerting/catalog.json"));
    for catalog in &catalogs {
        std::fs::remove_file(catalog).and_then(|()| std::fs::create_dir(catalog)).unwrap();
    }
    assert_eq!(upload(&site, "north"), 503);
    wait_for("the refused sound to go", || files().is_empty().then_some(()));
    catalogs.iter().for_each(|catalog| std::fs::remove_dir(catalog).unwrap());

    site.put("tenants/south", json!({}));
    let [norths, _] = ["north", "south"].map(|tenant| {
        assert_eq!(upload(&site, tenant), 204);
        site.put(&format!("schemes/fire?tenant={tenant}"), json!({"message": [{"kind": "file", "value": "gong"}]}));
        files()
    });
    site.server.stop();
    for path in &norths {
        std::fs::rename(path, path.with_file_name(format!("{:032}.wav", 0))).unwrap();
    }
    site.server = launcher.start();
    wait_for("only the south's sound to be left", || (files().len() == 2).then_some(()));
    assert_eq!(site.alarms("alert_sound_missing"), ["north/gong"]);
    assert_eq!(site.server.http.get("/v1/alerting/sounds/gong?tenant=south").status, 200);
}

#[test]
fn a_stored_run_that_is_damaged_is_an_alarm() {
    let mut site = site("");
    site.put("schemes/fire", scheme(&["601"], json!({})));
    site.start(json!({"name": "fire"}));
    site.server.stop();
    let path = site.server.launcher.data.join("alerting/alerting.sqlite");
    let mut stored = std::fs::read(&path).unwrap();
    while let Some(at) = stored.windows(9).position(|it| it == b"\"is_over\"") {
        stored[at] = b'?';
    }
    std::fs::write(&path, stored).unwrap();
    site.server = site.server.launcher.start();
    wait_for("the alarm", || (site.alarms("alert_storage") == ["runs"]).then_some(()));
}

#[test]
fn an_alert_goes_out_while_the_shared_database_is_down_and_is_stored_when_it_returns() {
    let (mut postgres, store) = (Postgres::start(), tempfile::tempdir().unwrap());
    let (url, folder) = (postgres.url(), store.path());
    let mut site = site(&format!("[archive]\ndatabase = {url:?}\n[[archive.store]]\nname = 'a'\nfolder = {folder:?}"));
    site.put("schemes/fire", scheme(&["601"], json!({})));
    postgres.stop();
    let id = site.start(json!({"name": "fire"}));
    answers(&mut site.answer("601"), "to-confirm", "1");
    assert_eq!(site.outcomes(&id), ["ok: confirmed by keys"]);
    let has_alarm = |site: &Site| site.server.http.alarms().iter().any(|alarm| alarm["name"] == "alert_storage");
    wait_for("the alarm", || has_alarm(&site).then_some(()));
    postgres.resume();
    wait_for("its end", || (!has_alarm(&site)).then_some(()));
    site.server.stop();
    site.server = site.server.launcher.start();
    assert_eq!(site.outcomes(&id), ["ok: confirmed by keys"]);
}

#[test]
fn the_set_up_and_a_tenants_sounds_outlive_each_disk_in_turn_and_come_back_from_a_backup() {
    let mut server = with_sounds(launcher(), "").start();
    let (old, sound) = (server.launcher.clone(), "/v1/alerting/sounds/gong");
    put(&server.http, "tenants/north", &json!({})).expect(200);
    server.http.send("PUT", sound, Some(&std::fs::read(old.data.join("sounds/fire.wav")).unwrap())).expect(204);
    put(&server.http, "schemes/fire", &json!({"message": [{"kind": "file", "value": "gong"}]})).expect(200);
    let heard = |server: &Server| server.http.get("/v1/alerting/schemes/fire/message").bytes;
    let message = heard(&server);
    assert_eq!(message.len(), 44 + 2 * 3200);

    let mirror = old.mirror.clone().unwrap();
    for lane in [&old.data, &mirror] {
        server.stop();
        std::fs::remove_dir_all(lane.join("alerting")).unwrap();
        server = old.start();
        assert_eq!(heard(&server), message);
        wait_for("the new disk to be filled", || sound_files(lane).pop());
    }

    let (backup, new) = (old.path("backup"), launcher());
    let backup = backup.to_str().unwrap();
    for output in [
        old.cli(["archive", "backup", backup, "--mirror", mirror.to_str().unwrap()]),
        new.cli(["archive", "recover", backup]),
    ] {
        assert!(output.status.success(), "{output:?}");
    }
    assert_eq!(heard(&new.start()), message);
}

#[test]
fn a_set_up_that_a_later_release_wrote_is_refused_and_left_as_it_is() {
    let launcher = launcher();
    launcher.start().stop();
    let (file, later) = (launcher.data.join("alerting/catalog.json"), r#"{"format": 2}"#);
    std::fs::create_dir(launcher.data.join("alerting")).unwrap();
    std::fs::write(&file, later).unwrap();
    let server = launcher.start();
    assert!(put(&server.http, "tenants/north", &json!({})).expect(503)["detail"].to_string().contains("later Tocsin"));
    assert_eq!(std::fs::read_to_string(file).unwrap(), later);
}
