//! What every store must do.

use std::path::Path;

use tocsin_testkit::s3::S3;

use super::*;
use crate::archive::Bucket;

fn store(place: &Place, keys: &[&EncryptionKey]) -> Store {
    let mut options = Options::new("unused".into(), None, "test".into());
    options.encryption_keys = keys.iter().copied().cloned().collect();
    Store::new(&StoreOptions::new("test", place.clone()), &options).unwrap()
}

fn put(store: &Store, key: &str, bytes: &[u8]) -> Digest {
    store.put(key, Digest::of(bytes), &mut &*bytes).unwrap();
    Digest::of(bytes)
}

fn raw(store: &Store, key: &str) -> Vec<u8> {
    read_up_to(&mut store.backend.read(key).unwrap().unwrap(), usize::MAX).unwrap()
}

fn suite(place: &Place, folder: &Path) {
    let [old, new] = ["old", "new"].map(|name| EncryptionKey::create(&folder.join(name)).unwrap());
    let (plain, secret) = (store(place, &[]), store(place, &[&old]));
    assert!(plain.list("a").unwrap().is_empty());
    assert_eq!(plain.check("a/b/none", Digest::of(b"")).unwrap(), Found::Missing);
    plain.remove("a/b/none").unwrap();

    // Around the ends of a chunk, and beyond one part of an upload.
    let noise: Vec<u8> = (0..=250).collect::<Vec<u8>>().repeat(36_000);
    for (store, len) in [0, 1, 65_535, 65_536, 65_537]
        .into_iter()
        .flat_map(|len| [(&plain, len), (&secret, len)])
        .chain([(&secret, noise.len())])
    {
        let (digest, mut read) = (put(store, "a/b/file", &noise[..len]), Vec::new());
        assert_eq!(store.get("a/b/file", digest, &mut read).unwrap(), Found::Intact);
        assert!(read == noise[..len], "{len}");
    }

    let digest = put(&plain, "a/c", b"evidence");
    assert_eq!(
        (plain.list("a").unwrap(), plain.list("a/b").unwrap()),
        (vec!["b".into(), "c".into()], vec!["file".into()])
    );
    assert_eq!(secret.check("a/c", digest).unwrap(), Found::Stale);
    for other in [&b"evidencE"[..], b"evidenc", b"evidence!"] {
        assert_eq!(plain.check("a/c", Digest::of(other)).unwrap(), Found::Damaged);
    }
    plain.remove("a/b/file").unwrap();
    assert_eq!(plain.list("a").unwrap(), ["c"]);

    let digest = put(&secret, "secret", &noise[..70_000]);
    let stored = raw(&secret, "secret");
    assert!(!stored.windows(16).any(|window| window == &noise[..16]));
    assert_eq!(store(place, &[&new, &old]).check("secret", digest).unwrap(), Found::Stale);
    for keys in [&[][..], &[&new]] {
        let said = store(place, keys).check("secret", digest).unwrap_err().to_string();
        assert!(said.contains(&old.id()) && said.contains("encryption_keys"), "{said}");
    }
    let flipped = [0, 7, 9, 20, 50, 60, 69_000, stored.len() - 1]
        .map(|at| [&stored[..at], &[!stored[at]], &stored[at + 1..]].concat());
    let cut = [30, 52, 52 + 65_552, stored.len() - 1].map(|len| stored[..len].to_vec());
    for bytes in flipped.iter().chain(&cut) {
        secret.backend.write("secret", &mut &bytes[..]).unwrap();
        assert_eq!(secret.check("secret", digest).unwrap(), Found::Damaged);
    }
    secret.backend.write("moved", &mut &stored[..]).unwrap();
    assert_eq!(secret.check("moved", digest).unwrap(), Found::Damaged);

    let mut later = [b"TOCSINE2", &stored[8..48]].concat();
    later.extend(crc32fast::hash(&later).to_le_bytes());
    secret.backend.write("later", &mut &later[..]).unwrap();
    assert!(secret.check("later", digest).unwrap_err().to_string().contains("upgrade Tocsin"));

    let said = plain.put("wrong", Digest::of(b"one"), &mut &b"two"[..]).unwrap_err().to_string();
    assert!(said.contains("does not read back") && plain.trouble().is_some(), "{said}");
}

#[test]
fn a_folder_is_a_store() {
    let folder = tempfile::tempdir().unwrap();
    suite(&Place::Folder(folder.path().join("store")), folder.path());

    let unmounted = store(&Place::Folder(folder.path().join("disk/store")), &[]);
    assert!(unmounted.list("a").unwrap_err().to_string().contains("mount or create"));
}

#[test]
fn a_bucket_is_a_store() {
    let (folder, server) = (tempfile::tempdir().unwrap(), S3::start());
    let bucket = |name: &str, secret: &str| {
        let (endpoint, prefix) = (server.endpoint(), "under/here".into());
        let (access_key, secret_key) = (S3::ACCESS_KEY.into(), secret.into());
        Place::S3(Bucket { endpoint, name: name.into(), prefix, access_key, secret_key, ..Bucket::default() }.into())
    };
    suite(&bucket(&server.bucket().name, S3::SECRET_KEY), folder.path());

    // A bucket that is not there must not look like one that is empty.
    assert!(store(&bucket("none", S3::SECRET_KEY), &[]).check("a", Digest::of(b"")).is_err());
    let keyless = StoreOptions::new("test", bucket("none", ""));
    assert!(Store::new(&keyless, &Options::new("unused".into(), None, "test".into())).is_err());
}

/// A bucket with a default retention, whose files have all gone to Glacier.
fn locked_and_frozen(omits_checksums: bool) -> Store {
    use std::io::BufRead;

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (endpoint, word) = (format!("http://{}", listener.local_addr().unwrap()), || "word".to_owned());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = io::BufReader::new(&stream).lines().map_while(Result::ok);
            let head: String = lines.take_while(|line| !line.is_empty()).collect();
            let (status, body) = match head.starts_with("PUT") {
                true if head.contains("x-amz-checksum-sha256: ") => (200, ""),
                true => (400, "<Error><Code>InvalidRequest</Code></Error>"),
                false => (403, "<Error><Code>InvalidObjectState</Code></Error>"),
            };
            let headers = format!("ETag: \"1\"\r\nConnection: close\r\nContent-Length: {}", body.len());
            write!(stream, "HTTP/1.1 {status} So\r\n{headers}\r\n\r\n{body}").unwrap();
        }
    });
    let bucket =
        Bucket { endpoint, name: word(), access_key: word(), secret_key: word(), omits_checksums, ..Bucket::default() };
    store(&Place::S3(bucket.into()), &[])
}

#[test]
fn a_bucket_with_object_lock_is_written_to_and_a_frozen_file_is_not_the_stores_trouble() {
    let store = locked_and_frozen(false);
    store.backend.write("file", &mut io::empty()).unwrap();
    assert!(store.check("file", Digest::of(b"")).unwrap_err().to_string().contains("restore it"));
    assert_eq!(store.trouble(), None);
    assert!(locked_and_frozen(true).backend.write("file", &mut io::empty()).is_err());
}
