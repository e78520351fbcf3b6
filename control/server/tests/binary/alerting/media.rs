//! E-mail, SMS and five-tone paging.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, mpsc};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tocsin_testkit::{Certificate, PATIENCE};

use super::*;

/// An SMS gateway that gives each request's JSON; or, of one that has none, its lines.
pub(super) fn gateway() -> (SocketAddr, mpsc::Receiver<Value>) {
    let (listener, (sender, bodies)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().map(BufReader::new) {
            let head: Vec<_> =
                stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
            let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            let mut body = vec![0; length.unwrap_or(0)];
            stream.read_exact(&mut body).unwrap();
            stream.get_mut().write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n").unwrap();
            let lines = || head.iter().cloned().chain([String::from_utf8_lossy(&body).into_owned()]).collect();
            drop(sender.send(serde_json::from_slice(&body).unwrap_or_else(|_| lines())));
        }
    });
    (address, bodies)
}

/// Answers until `last`, and returns all that it was sent.
fn converse(stream: impl Read + Write, last: &str) -> String {
    let (mut stream, mut all, mut is_data) = (BufReader::new(stream), String::new(), false);
    while !all.ends_with(last) {
        let mut line = String::new();
        assert!(stream.read_line(&mut line).unwrap() > 0, "{all}");
        is_data = line == "DATA\r\n" || (is_data && line != ".\r\n");
        let reply = match &line[..] {
            "DATA\r\n" => "354 Go on\r\n",
            _ if is_data => "",
            _ => "250-Well\r\n250 OK\r\n",
        };
        stream.get_mut().write_all(reply.as_bytes()).unwrap();
        all += &line;
    }
    all
}

/// Takes one mail, after STARTTLS or over TLS from the start.
fn relay(listener: TcpListener, certificate: &Certificate, is_implicit: bool) -> mpsc::Receiver<String> {
    #[allow(deprecated, reason = "it is the provider that the server is built with")]
    let config = rustls::ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let chain = vec![CertificateDer::from_pem_file(&certificate.certificate).unwrap()];
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(chain, PrivateKeyDer::from_pem_file(&certificate.key).unwrap()).unwrap();
    let (sender, mail) = mpsc::channel();
    std::thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        if !is_implicit {
            stream.write_all(b"220 Here\r\n").unwrap();
            converse(&mut stream, "STARTTLS\r\n");
        }
        let mut tls = rustls::StreamOwned::new(rustls::ServerConnection::new(Arc::new(config)).unwrap(), stream);
        if is_implicit {
            tls.write_all(b"220 Here\r\n").unwrap();
        }
        sender.send(converse(tls, "QUIT\r\n"))
    });
    mail
}

#[test]
fn a_message_goes_out_by_mail_by_sms_and_to_a_pager() {
    let (folder, listener, (gateway, texts)) =
        (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap(), gateway());
    let (certificate, port) = (Certificate::new(folder.path()), listener.local_addr().unwrap().port());
    let mail = relay(listener, &certificate, false);
    let site = site(&format!(
        "[alerting]\npager = {{ number = 699 }}\nsms = {{ url = 'http://{gateway}/', fields = {{ sender = 'Tocsin' }} }}\n\
         mail = {{ host = '127.0.0.1', port = {port}, from = 'a@centre.test', user = 'u', password = 'p', ca = {:?} }}",
        certificate.ca
    ));
    let recipients = json!([{"name": "Eva", "phones": ["+420 601"], "email": "eva@centre.test", "pager": "22317"}]);
    let parameters = json!({"by_phone": false, "by_email": true, "by_sms": true, "by_pager": true});
    site.put("schemes/fire", json!({"message": [{"value": "x"}], "recipients": recipients, "parameters": parameters}));
    let id = site.start(json!({"name": "fire", "texts": {"cs": "Hoří"}}));
    let radio = site.answer("699");
    assert_eq!(texts.recv_timeout(PATIENCE).unwrap(), json!({"to": "+420601", "text": "Hoří", "sender": "Tocsin"}));
    let mail = mail.recv_timeout(PATIENCE).unwrap();
    for part in [
        "AUTH PLAIN AHUAcA==",
        "RCPT TO:<eva@centre.test>",
        "Subject: =?UTF-8?B?ZmlyZQ==?=",
        "\r\n\r\nSG/FmcOt\r\n.\r\n",
    ] {
        assert!(mail.contains(part), "{mail}");
    }
    let result = site.result(&id);
    assert!(
        result["recipients"][0]["deliveries"].as_array().unwrap().iter().all(|it| it["state"] == "sent"),
        "{result}"
    );
    let heard = folder.path().join("radio.wav");
    audio::write_wav(&heard, 8000, &radio.phone.heard_audio());
    let decoded =
        commands::tocsin(&["tones", "decode", heard.to_str().unwrap(), "--system", "zvei1", "--json"]).unwrap();
    assert_eq!(decoded.matches("\"22317\"").count(), 2, "{decoded}");
}

#[test]
fn mail_goes_over_implicit_tls_and_an_sms_as_a_form_or_a_query() {
    let fields = "n=%2B420601&body=A%26b%3Dc+%C5%99";
    for (encoding, first, body) in
        [("form", "POST /send?k=1".to_owned(), fields), ("query", format!("GET /send?k=1&{fields}"), "")]
    {
        let (folder, listener, (gateway, texts)) =
            (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap(), gateway());
        let (certificate, port) = (Certificate::new(folder.path()), listener.local_addr().unwrap().port());
        let mail = relay(listener, &certificate, true);
        let site = site(&format!(
            "[alerting.sms]\nurl = 'http://{gateway}/send?k=1'\nencoding = '{encoding}'\nto_field = 'n'\n\
             text_field = 'body'\nauthorization = 'Basic abc'\n\
             [alerting.mail]\nhost = '127.0.0.1'\nport = {port}\nsecurity = 'tls'\nfrom = 'a@centre.test'\nca = {:?}",
            certificate.ca
        ));
        let mut record = scheme(&["+420601"], json!({"by_phone": false, "by_email": true, "by_sms": true}));
        record["recipients"][0]["email"] = json!("eva@centre.test");
        site.put("schemes/fire", record);
        let id = site.start(json!({"name": "fire", "text": "A&b=c ř"}));
        let lines: Vec<String> = serde_json::from_value(texts.recv_timeout(PATIENCE).unwrap()).unwrap();
        assert_eq!([&lines[0][..], &lines[lines.len() - 1]], [&format!("{first} HTTP/1.1")[..], body]);
        assert!(lines.contains(&"authorization: Basic abc".into()), "{lines:?}");
        assert!(mail.recv_timeout(PATIENCE).unwrap().contains("RCPT TO:<eva@centre.test>"));
        assert_eq!(site.outcomes(&id), ["ok: sent"]);
    }
}

#[test]
fn a_page_is_played_into_the_conference_that_has_the_radio() {
    let site = site("[alerting.pager]\nnumber = 'conf-radio'");
    let mut radio = tocsin_testkit::Phone::new();
    site.server.http.join(&site.server.http.conference("radio"), &mut radio);
    let mut record = scheme(&[], json!({"by_phone": false, "by_pager": true}));
    record["recipients"] = json!([{"name": "Eva", "pager": "22317"}]);
    site.put("schemes/fire", record);
    assert_eq!(site.outcomes(&site.start(json!({"name": "fire"}))), ["ok: sent"]);
    wait_for("the message", || has_tone(&radio.heard_audio(), 8000, MESSAGE).then_some(()));
}
