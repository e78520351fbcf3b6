//! A database that is shared and goes away, lost disks, a backup, and a set-up from a later release.

use tocsin_testkit::postgres::Postgres;

use super::*;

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
    let mut server = with_sounds("").start();
    let (old, sound) = (server.launcher.clone(), "/v1/alerting/sounds/gong");
    put(&server.http, "tenants/north", &json!({})).expect(200);
    server.http.send("PUT", sound, Some(&std::fs::read(old.data.join("sounds/fire.wav")).unwrap())).expect(204);
    put(&server.http, "schemes/fire", &json!({"message": [{"kind": "file", "value": "gong"}]})).expect(200);
    let heard = |server: &Server| server.http.get("/v1/alerting/schemes/fire/message").bytes;
    let message = heard(&server);
    assert_eq!(message.len(), 44 + 2 * 3200);

    let mirror = old.mirror.clone().unwrap();
    for lane in [&old.data, &mirror].map(|lane| lane.join("alerting")) {
        server.stop();
        std::fs::remove_dir_all(&lane).unwrap();
        server = old.start();
        assert_eq!(heard(&server), message);
        let has_sound =
            || lane.read_dir().ok()?.flatten().find(|file| file.path().extension().is_some_and(|it| it == "wav"));
        wait_for("the new disk to be filled", has_sound);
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
