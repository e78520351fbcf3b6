//! Who sees and may do what.

use tocsin_testkit::browser::Visitor;

use super::*;
use crate::pages::{token, user};

#[test]
fn no_tenant_sees_another_and_a_subscriber_does_only_what_a_scheme_permits() {
    let site = site("");
    site.put("templates/strict", json!({"parameters": {"caller": "112"}, "hidden": ["caller"], "locked": ["rounds"]}));
    site.put("tenants/south", json!({"template": "strict"}));
    let [north, south, eva] =
        ["n --role alert-admin --tenant north", "s --role alert-admin --tenant south", "eva --role alert-user"]
            .map(|words| token(&site.server, words));
    put(&north, "subscribers/Eva", &json!({"user": "eva", "groups": ["crew"]})).expect(200);
    let mut record = scheme(&["601"], json!({}));
    record["may_watch"] = json!(["crew"]);
    put(&north, "schemes/fire", &record).expect(200);
    let run =
        format!("/v1/alerts/{}", north.post("/v1/alerts", json!({"name": "fire"})).expect(201)["id"].as_str().unwrap());

    for path in [&run[..], &format!("{run}/csv"), "/v1/alerting/schemes/fire", "/v1/alerting/schemes?tenant=north"] {
        assert_eq!([north.get(path).status, south.get(path).status], [200, 404], "{path}");
    }
    assert_eq!(
        [south.delete(&run).status, south.post("/v1/alerts?tenant=north", json!({"name": "fire"})).status],
        [404; 2]
    );
    assert_eq!(south.get("/v1/alerts").body["total"], 0);
    assert!(
        !south.get("/alerts").text().contains("north")
            && !south.get("/alerts/setup?tenant=north").text().contains("fire")
    );
    for path in ["/v1/alerting/tenants", "/v1/alerting/templates/strict", "/v1/recordings", "/v1/calls"] {
        assert_eq!(south.get(path).status, 403, "{path}");
    }
    let parameters = south.get("/v1/alerting/parameters").expect(200)["parameters"].take();
    assert!(
        parameters["caller"].is_null() && parameters["rounds"]["locked"] == true && parameters["ring_s"]["value"] == 30
    );

    let tries = [
        eva.get(&run),
        eva.delete(&run),
        eva.post("/v1/alerts", json!({"name": "fire"})),
        eva.get("/v1/alerting/subscribers"),
    ];
    assert_eq!(tries.map(|reply| reply.status), [200, 403, 403, 403]);
    record["may_start"] = json!(["Eva"]);
    put(&north, "schemes/fire", &record).expect(200);
    eva.delete(&run).expect(204);

    let (sound, file) =
        ("/v1/alerting/sounds/gong", std::fs::read(site.server.launcher.data.join("sounds/fire.wav")).unwrap());
    let tries = [(&north, &b"no sound"[..]), (&eva, &file[..]), (&north, &file[..])];
    assert_eq!(tries.map(|(who, bytes)| who.send("PUT", sound, Some(bytes)).status), [400, 403, 204]);
    let gong = json!({"message": [{"kind": "file", "value": "gong"}]});
    assert_eq!(
        [&north, &south].map(|who| [who.get(sound).status, put(who, "schemes/gong", &gong).status]),
        [[200; 2], [404, 400]]
    );
    assert!(north.delete(sound).expect(400)["detail"].to_string().contains("plays it"));
    north.delete("/v1/alerting/schemes/gong").expect(204);
    north.delete(sound).expect(204);
    assert_eq!(north.get("/v1/alerting/sounds").expect(200)["names"], json!([]));
}

#[test]
fn a_tenants_admin_keeps_to_its_terms_and_gives_passwords_only_to_its_own_people() {
    let site = site("");
    site.put("tenants/north", json!({"planning_days": 0, "max_members": 1}));
    let north = token(&site.server, "n --role alert-admin --tenant north");
    put(&north, "schemes/fire", &scheme(&["601"], json!({}))).expect(200);
    for (path, record, why) in [
        ("schedules/test", json!({"start": "fire", "at": "2999-01-01"}), "may not schedule"),
        ("conferences/staff", scheme(&["601", "602"], json!({})), "may have 1"),
    ] {
        assert!(put(&north, path, &record).expect(400)["detail"].to_string().contains(why), "{why}");
    }

    user(&site.server, "boss@north --role admin");
    let password_for = |name: &str| {
        put(&north, "subscribers/Eva", &json!({"user": name})).expect(200);
        let page = north.send("POST", "/alerts/setup", Some(b"kind_of=subscribers&record=Eva&do=password")).text();
        Some(page.split_once(r#"id="secret">"#)?.1.split_once('<')?.0.to_owned())
    };
    assert_eq!(["boss@north", "eva", "eva@south"].map(password_for), [None, None, None]);
    let passwords = ["Eva@north"; 2].map(|name| password_for(name).unwrap());
    let signs_in = |password: String| Visitor::new(&site.server.http).sign_in("eva@north", &password).status == 303;
    assert_eq!(passwords.map(signs_in), [false, true]);

    put(&north, "subscribers/Chief", &json!({"user": "n", "disabled": true})).expect(200);
    north.get("/v1/alerting/schemes").expect(404);
}
