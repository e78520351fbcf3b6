//! What PostgreSQL refuses, and a connection to it that falls silent or breaks.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tocsin_testkit::postgres::Postgres;
use tocsin_testkit::{Launcher, wait_for};

use super::audit::run_sql;
use super::{try_users, users};
use crate::launcher;

const UNANSWERED: &str = "unanswered";

fn sharing(url: &str) -> Launcher {
    launcher().config(&format!("[archive]\ndatabase = {url:?}\n[[archive.store]]\nname = 'shared'\nfolder = 'store'"))
}

/// A way to `postgres`. While `is_armed`, it takes the next attempt to write the audit log and never answers.
/// The first commit of an entry about [`UNANSWERED`] goes through, but its connection breaks before the reply.
fn through_a_trap(postgres: &Postgres, is_armed: Arc<AtomicBool>) -> String {
    let (listener, url) = (TcpListener::bind("127.0.0.1:0").unwrap(), postgres.url());
    let address = url.split(['@', '/']).nth(3).unwrap().to_owned();
    let url = url.replace(&address, &listener.local_addr().unwrap().to_string());
    let has_broken = Arc::new(AtomicBool::new(false));
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let (Ok(mut server), is_armed) = (TcpStream::connect(&address), is_armed.clone()) else { return };
            let (mut answers, mut back) = (server.try_clone().unwrap(), client.try_clone().unwrap());
            std::thread::spawn(move || std::io::copy(&mut answers, &mut back));
            let has_broken = has_broken.clone();
            std::thread::spawn(move || {
                let (mut bytes, mut breaks) = ([0; 8192], false);
                while let Ok(len @ 1..) = client.read(&mut bytes) {
                    let text = String::from_utf8_lossy(&bytes[..len]);
                    breaks |= text.contains(UNANSWERED) && !has_broken.swap(true, Ordering::Relaxed);
                    if breaks && text.contains("COMMIT") {
                        client.shutdown(Shutdown::Both).unwrap();
                    }
                    let is_it = text.contains("LOCK TABLE access_audit");
                    if !(is_it && is_armed.swap(false, Ordering::Relaxed)) {
                        let _ = server.write_all(&bytes[..len]);
                    }
                }
                server.shutdown(Shutdown::Both)
            });
        }
    });
    url
}

#[test]
fn neither_a_long_subject_nor_a_silent_connection_stops_the_audit_log_and_a_narrow_encoding_is_refused() {
    let (postgres, is_armed) = (Postgres::start(), Arc::new(AtomicBool::new(false)));
    let server = sharing(&through_a_trap(&postgres, is_armed.clone())).start();
    let token = users(&server.launcher, "add-token cad --role controller")[0]["token"].take();

    is_armed.store(true, Ordering::Relaxed);
    let mut random = fastrand::Rng::with_seed(1);
    let name: String = (0..980).map(|_| random.char('\u{10000}'..'\u{10ffff}')).collect();
    let mut client = TcpStream::connect(server.http.address).unwrap();
    let headers = format!("Host: tocsin\r\nAuthorization: Bearer {}\r\nConnection: close", token.as_str().unwrap());
    write!(client, "PATCH /v1/trunks/{name} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
    assert!(std::io::read_to_string(client).unwrap().starts_with("HTTP/1.1 403"));
    let entry = wait_for("the entry", || server.http.get("/v1/audit?who=cad").body["entries"].get(0).cloned());
    assert!(entry["subject"].as_str().unwrap().ends_with('…') && !is_armed.load(Ordering::Relaxed));

    run_sql(&postgres.url(), "CREATE DATABASE narrow ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0");
    let narrow = sharing(&format!("{}narrow", postgres.url().trim_end_matches("postgres")));
    let said = String::from_utf8(try_users(&narrow, "add-token cad --role controller").stderr).unwrap();
    assert!(said.contains("its encoding is LATIN1, and must be UTF8"), "{said}");
}

#[test]
fn an_entry_whose_commit_goes_unanswered_is_in_the_audit_log_once() {
    let postgres = Postgres::start();
    let server = sharing(&through_a_trap(&postgres, Arc::default())).start();
    let entries = |name: &str| {
        let entries = server.http.get("/v1/audit?action=change").body["entries"].take();
        entries.as_array().into_iter().flatten().filter(|entry| entry.to_string().contains(name)).count()
    };
    // The second is written only once the first is done with.
    for name in [UNANSWERED, "next-one"] {
        server.http.delete(&format!("/v1/conferences/{name}")).expect(404);
        wait_for("its entry", || (entries(name) > 0).then_some(()));
    }
    assert_eq!(entries(UNANSWERED), 1);
    assert!(server.process.log().contains("the audit log cannot be written"));
}
