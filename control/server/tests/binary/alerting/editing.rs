//! Two admins at one record.

use tocsin_testkit::browser::Visitor;

use super::*;
use crate::pages::{PASSWORD, users};

#[test]
fn the_api_refuses_a_change_of_what_has_changed_since_it_was_read() {
    let site = site("");
    let (http, sound) = (&site.server.http, std::fs::read(site.server.launcher.data.join("sounds/fire.wav")).unwrap());
    let [first, second] = ["601", "602"].map(|number| scheme(&[number], json!({})).to_string());
    let things: [(&str, [&[u8]; 2]); 4] = [
        ("schemes/fire", [first.as_bytes(), second.as_bytes()]),
        ("schemes/fire/list", [b"name,phone\nIvo,603", b"name,phone\nOlga,604"]),
        ("weblinks/cad", [br#"{"password": "the first"}"#, br#"{"password": "the second"}"#]),
        ("sounds/gong", [&sound, &sound]),
    ];
    for (path, [old, new]) in things {
        let path = format!("/v1/alerting/{path}");
        let tag = || http.get(&path).header("etag").to_owned();
        assert!(http.send("PUT", &path, Some(old)).status < 300, "{path}");
        let reader = http.with_header("If-Match", &format!("\"other\", {}", tag()));
        let mut statuses = std::thread::scope(|scope| {
            [(); 2].map(|()| scope.spawn(|| reader.send("PUT", &path, Some(new)).status)).map(|it| it.join().unwrap())
        });
        statuses.sort_unstable();
        assert!(statuses[0] < 300 && statuses[1] == 412, "{path}: {statuses:?}");
        let kept = tag();
        assert!(reader.delete(&path).expect(412)["detail"].to_string().contains("changed since you read it"));
        http.with_header("If-None-Match", "*").send("PUT", &path, Some(old)).expect(412);
        assert_eq!(tag(), kept);
    }
    let path = "/v1/alerting/schemes/fire";
    let reader = http.with_header("If-Match", http.get(path).header("etag"));
    site.put("subscribers/Eva", json!({}));
    reader.delete(path).expect(204);
    assert!(reader.send("PUT", path, Some(first.as_bytes())).expect(412)["detail"].to_string().contains("removed"));
}

#[test]
fn a_stale_form_is_refused_with_what_was_typed_and_can_then_be_saved() {
    let site = site("");
    users(&site.server.launcher, "add chief --role alert-admin --tenant north --password-stdin");
    let mut chief = Visitor::new(&site.server.http);
    assert_eq!(chief.sign_in("chief", PASSWORD).status, 303);
    site.put("subscribers/Eva", json!({"pin": "1111"}));
    let opened = chief.read("/alerts/setup?kind_of=subscribers&record=Eva");
    let mut send = |page: &str, field: (&str, &str)| {
        let seen = page.split_once(r#"name="seen" value=""#).unwrap().1.split_once('"').unwrap().0;
        let seen = seen.replace("&#34;", "\"");
        chief.post("/alerts/setup", &[("kind_of", "subscribers"), ("record", "Eva"), ("seen", &seen), field])
    };
    let pin = || site.server.http.get("/v1/alerting/subscribers/Eva").expect(200)["pin"].take();

    let mistyped = send(&opened, ("pin", "2"));
    assert_eq!(mistyped.status, 400);
    site.put("subscribers/Eva", json!({"pin": "3333"}));
    assert_eq!([("do", "remove"), ("new_name", "Eve")].map(|field| send(&opened, field).status), [412, 412]);
    let stale = send(&mistyped.text(), ("pin", "2222"));
    assert_eq!((stale.status, pin()), (412, json!("3333")));
    let page = stale.text();
    assert!(["has been changed since", "Save again", r#"value="2222""#].iter().all(|it| page.contains(it)), "{page}");
    assert_eq!((send(&page, ("pin", "2222")).status, pin()), (303, json!("2222")));

    let twin = chief.post("/alerts/setup", &[("kind_of", "subscribers"), ("new_name", "Eva")]);
    assert!(twin.text().contains("is taken") && pin() == "2222", "{}", twin.text());
}
