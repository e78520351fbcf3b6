//! Reloading a relay. Phones, trunks and queues are with routing's tests.

use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::json;
use tocsin_testkit::audio::noise;
use tocsin_testkit::{Certificate, Phone, wait_for};

use super::{alarms, json_lines, rewrite, said};
use crate::launcher;

#[test]
fn a_reload_takes_up_what_it_can_names_the_rest_and_costs_a_running_call_no_packet() {
    let server = launcher().config("log = 'warn'\n[ng]\n[media]\nmax_calls = 9").start();
    let (mut call, events, audio) = (server.ng.call("running"), server.http.events_after(0), noise(1, 1500));
    let takes_calls = || server.ng.attempt("offer", "new", json!({"sdp": Phone::new().sdp()}))["result"] == "ok";
    std::thread::scope(|scope| {
        scope.spawn(|| call.caller.play(&audio));
        rewrite(&server, &[("= 9", "= 1\nports = '20000-20003'"), ("[ng]", "[ng]\nlisten = '127.0.0.1:1'")]);
        let changes =
            json!({"applied": ["media.max_calls"], "needs_restart": ["media.ports"], "overridden": ["ng.listen"]});
        assert_eq!(json_lines(&server.launcher.cli(["reload", "--json"])), [changes]);
        assert!(!takes_calls() && !server.process.log().contains("reloaded"));

        rewrite(&server, &[("= 1\n", "= 2\n"), ("warn", "info")]);
        events.next("reloaded");
        server.process.signal(Signal::HUP);
        assert_eq!(events.next("reloaded")["needs_restart"], json!(["media.ports"]));
        assert!(takes_calls() && server.process.log().contains("reloaded: log, media.max_calls"));
    });
    call.called.wait_for_packets(75);
    assert_eq!(call.called.heard_payloads(), audio);
    server.ng.delete("running");
    assert_eq!(server.recording("running")["tracks"][0]["packets"], 75);

    rewrite(&server, &[("[ng]", "[ng]\nallow = ['127.0.0.9']")]);
    assert_eq!(server.http.post("/v1/reload", json!({})).expect(200)["applied"], json!(["ng.allow"]));
    assert_eq!(server.ng.exchange(b"1 d7:command4:pinge"), None);
}

#[test]
fn a_bad_file_changes_nothing_and_raises_an_alarm_until_it_is_mended() {
    let server = launcher().config("[media]\nmax_calls = 9\n").start();
    rewrite(&server, &[("9\n", "0\n[sip]\nalow = []\n")]);
    let mut by_config = Command::new(env!("CARGO_BIN_EXE_tocsin"));
    let message = said(
        by_config.current_dir(server.launcher.path("")).args(["reload", "--config", "./tocsin.toml"]).output().unwrap(),
        1,
    );
    assert!(message.contains("nothing was changed") && message.contains("line 4"), "{message}");
    assert_eq!(alarms(&server), ["reload_failed"]);

    // It is sound, but its phone needs the port that only a restart opens.
    rewrite(&server, &[("alow = []", "listen = '127.0.0.1:0'\n[[sip.phone]]\nnumber = 1\npassword = 'p'")]);
    let problem = server.http.post("/v1/reload", json!({})).expect(400);
    assert!(problem["detail"].to_string().contains("only a restart changes sip.listen"), "{problem}");
    std::fs::write(server.launcher.path("tocsin.toml"), "").unwrap();
    assert!(said(server.launcher.cli(["reload"]), 1).contains("has no settings"));
    server.ng.call("taken");

    std::fs::write(server.launcher.path("tocsin.toml"), "[[routing.queue]]\nname = 'a'").unwrap();
    let message = said(server.launcher.cli(["reload"]), 0);
    assert!(message.contains("Only a restart changes: routing.queue") && alarms(&server).is_empty(), "{message}");
    let plain = crate::server();
    assert!(said(plain.launcher.cli(["reload"]), 1).contains("has no config file"));
}

/// Whether `address` shows a certificate from `ca`.
fn is_vouched_for(address: SocketAddr, ca: &Path) -> bool {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(ca).unwrap()).unwrap();
    #[allow(deprecated, reason = "it is the provider that the server is built with")]
    let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let mut client = rustls::ClientConnection::new(config.with_no_client_auth().into(), address.ip().into()).unwrap();
    client.complete_io(&mut TcpStream::connect(address).unwrap()).is_ok()
}

#[test]
fn a_renewed_certificate_is_served_after_a_reload_and_one_without_its_key_is_not() {
    let launcher = launcher().args(["--sip", "127.0.0.1:0"]);
    let Certificate { ca, certificate, key } = Certificate::new(&launcher.path(""));
    let files = "certificate = 'certificate.pem'\nkey = 'key.pem'";
    let server = launcher.config(&format!("[http]\n{files}\n[sip]\nlisten_tls = '127.0.0.1:0'\n{files}")).start();
    let listeners = [server.http.address, server.ready["sip_tls"].as_str().unwrap().parse().unwrap()];
    let (old_key, old_ca) = (std::fs::read(&key).unwrap(), server.launcher.path("old-ca.pem"));
    std::fs::rename(&ca, &old_ca).unwrap();
    Certificate::new(&server.launcher.path(""));
    let new_key = std::fs::read(&key).unwrap();

    std::fs::write(&key, old_key).unwrap();
    assert!(said(server.launcher.cli(["reload"]), 1).contains("is not the key of"));
    assert!(listeners.iter().all(|address| is_vouched_for(*address, &old_ca)));

    std::fs::write(&key, new_key).unwrap();
    let from_windows = format!("\u{feff}{}", std::fs::read_to_string(&certificate).unwrap().replace('\n', "\r\n"));
    std::fs::write(&certificate, from_windows).unwrap();
    assert!(said(server.launcher.cli(["reload"]), 0).contains("Changed: http.certificate, sip.certificate"));
    wait_for("the new certificate", || listeners.iter().all(|address| is_vouched_for(*address, &ca)).then_some(()));
}
