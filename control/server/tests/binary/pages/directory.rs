//! Signing in through a real LDAP server.

use serde_json::json;
use tocsin_testkit::browser::Visitor;
use tocsin_testkit::ldap::{BASE, READER, Slapd, person};
use tocsin_testkit::{Launcher, Server};

use super::{entries, user};
use crate::launcher;

fn start(launcher: Launcher, slapd: &Slapd, tls: &str) -> Server {
    std::fs::write(launcher.path("reader"), format!("{}\r\n", READER.1)).unwrap();
    let config = format!(
        "[access.ldap]\nurl = {:?}\n{tls}\nbind_dn = {:?}\nbind_password_file = 'reader'\nbase = 'ou=people,{BASE}'\n\
         agent_attribute = 'employeeNumber'\nrecheck_s = 0\n\
         [[access.ldap.group]]\ndn = 'cn=gone,ou=groups,{BASE}'\nrole = 'admin'\n\
         [[access.ldap.group]]\ndn = 'cn=leads,ou=groups,{BASE}'\nrole = 'supervisor'\nregions = ['north']\nexport = true\n\
         [[access.ldap.group]]\ndn = 'cn=desks,ou=groups,{BASE}'\nrole = 'agent'",
        slapd.url, READER.0
    );
    launcher.config(&config).start()
}

#[test]
fn groups_give_roles_and_nothing_but_the_right_name_and_password_gets_in() {
    let launcher = launcher();
    let people = ["anna", "boris", "cyril", "d(*)"];
    let slapd =
        Slapd::start(&launcher.path(""), &people, &[("leads", &["anna"]), ("desks", &["anna", "boris", "d(*)"])]);
    let server = start(launcher, &slapd, &format!("ca = {:?}", slapd.ca));
    let attempt = |name: &str, password: &str| {
        let mut visitor = Visitor::new(&server.http);
        (visitor.sign_in(name, password), visitor)
    };
    let (mut anna, mut boris) = (attempt("Anna", "secret of anna").1, attempt("boris", "secret of boris").1);
    let rights = json!(["listen", "tag", "export", "live", "answer", "supervise", "lists", "reports"]);
    assert_eq!(
        anna.get("/v1/me").expect(200),
        json!({"name": "anna", "role": "supervisor", "rights": rights, "scope": "region north"})
    );
    assert_eq!(boris.get("/v1/me").expect(200)["scope"], "own calls as id-boris for 24 h");
    assert_eq!(attempt("d(*)", "secret of d(*)").0.status, 303, "what means something in a filter is only text");

    assert!(attempt("cyril", "secret of cyril").0.text().contains("none of the groups"));
    for (name, password) in [
        ("anna", ""),
        ("anna", "secret of boris"),
        ("cyril", "wrong"),
        ("ann*", "secret of anna"),
        ("anna)(uid=*", "secret of anna"),
        ("ａnna", "secret of anna"),
        ("", ""),
    ] {
        let (reply, _) = attempt(name, password);
        assert!(
            reply.status == 403 && reply.text().contains("not right"),
            "{name:?} with {password:?}: {}",
            reply.status
        );
    }
    assert_eq!(entries(&server, "action=sign_in")[0]["via"], "ldap");

    slapd.remove_member("leads", "anna");
    slapd.remove_member("desks", "boris");
    assert_eq!((anna.get("/v1/me").expect(200)["role"].take(), boris.get("/v1/me").status), (json!("agent"), 401));

    drop(slapd);
    assert_eq!([anna.get("/v1/me").status, attempt("anna", "secret of anna").0.status], [200, 503]);
    assert_eq!(user(&server, "local --role admin").get("/users").status, 200);
    assert!(!server.process.log().contains("secret of") && !server.process.log().contains(READER.1));
}

#[test]
fn a_directory_whose_certificate_is_not_trusted_gets_no_password_unless_plain_is_asked_for() {
    let first = launcher();
    let slapd = Slapd::start(&first.path(""), &["anna"], &[("desks", &["anna"])]);
    for (launcher, tls, status) in [(first.clone(), "", 503), (launcher(), "plain = true", 303)] {
        let server = start(launcher, &slapd, tls);
        assert_eq!(Visitor::new(&server.http).sign_in("anna", "secret of anna").status, status);
        assert_eq!(server.process.log().contains("certificate"), status == 503);
    }
}

#[test]
fn a_posix_group_counts_behind_one_that_is_elsewhere_and_a_disabled_account_loses_its_session() {
    let launcher = launcher();
    let slapd = Slapd::start(&launcher.path(""), &["JSmith"], &[]);
    slapd.change(&format!(
        "dn: cn=gone,ou=groups,{BASE}\nchangetype: add\nobjectClass: referral\nobjectClass: extensibleObject\n\
         cn: gone\nref: {}/cn=gone,dc=elsewhere\n\n\
         dn: cn=desks,ou=groups,{BASE}\nchangetype: add\nobjectClass: posixGroup\ncn: desks\ngidNumber: 100\n\
         memberUid: JSmith\n",
        slapd.url
    ));
    let server = start(launcher, &slapd, "plain = true");
    let mut visitor = Visitor::new(&server.http);
    assert_eq!(visitor.sign_in("jsmith", "secret of JSmith").status, 303);
    for (flags, status) in [(512, 200), (514, 401)] {
        slapd.change(&format!(
            "dn: {}\nchangetype: modify\nreplace: objectClass\nobjectClass: inetOrgPerson\n\
             objectClass: extensibleObject\n-\nreplace: userAccountControl\nuserAccountControl: {flags}\n",
            person("JSmith")
        ));
        assert_eq!(visitor.get("/v1/me").status, status);
    }
}
