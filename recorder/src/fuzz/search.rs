//! Filters, numbers, names and the file of tags.

use tocsin_fuzz::target;

use super::{ID, sealed_call, shelve, signed};
use crate::archive::Period;
use crate::evidence::FileName;
use crate::{Catalog, Error, NumberList, Query, RecordingId, UnixNanos};

#[test]
fn a_search_is_answered_or_refused_as_a_bad_query() {
    target(|fuzzer| {
        let (folder, (content, manifest)) = (tempfile::tempdir().unwrap(), sealed_call());
        let (file, link) = signed(&content, &serde_json::to_vec(&manifest).unwrap());
        shelve(folder.path(), &file, link);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let catalog = runtime.block_on(Catalog::open(folder.path())).unwrap();
        let seeds = [
            r#"{"number":"+420 601","since":"2026-01-31","until":"2026-02-01T14:00:00+01:00","limit":5}"#,
            r#"{"caller":"*123*","called":"sip:112@h","digits":"5","oldest_first":true,"after":"1769860800000-7"}"#,
            r#"{"id":"01k","call_id":"1@h","agent":"Ёва Nováková","tag":"fire","line":"112","kind":"call"}"#,
        ];
        fuzzer.cases(100).run(seeds, |input| {
            let Ok(query) = serde_json::from_slice::<Query>(input) else { return false };
            let found = runtime.block_on(catalog.search(&query));
            assert!(matches!(found, Ok(_) | Err(Error::BadQuery(_))), "{:?}", found.err());
            found.is_ok()
        });
    });
}

#[test]
fn ids_names_times_periods_and_numbers_are_read() {
    target(|fuzzer| {
        let name = format!("{ID}.v1.0a0b0c0d.tocsin");
        fuzzer.run(
            [&ID.to_string(), &name, "2026-01-31T14:00:00Z", "3 months", "+420 (0) 601…", "89161234567"],
            |input| {
                let text = String::from_utf8_lossy(input).into_owned();
                let read = [
                    text.parse::<RecordingId>().is_ok_and(|id| id.to_string().parse::<RecordingId>().unwrap() == id),
                    FileName::parse(&text).is_some_and(|name| FileName::parse(&name.to_string()).unwrap() == name),
                    text.parse::<UnixNanos>().map(|time| time.to_string().parse::<UnixNanos>().unwrap()).is_ok(),
                    text.parse::<Period>().map(|period| period.to_string().parse::<Period>().unwrap()).is_ok(),
                    NumberList::new(std::slice::from_ref(&text)).map(|list| list.has(Some(&text))).is_ok(),
                ];
                read.contains(&true)
            },
        );
    });
}

#[test]
fn the_file_of_tags_fills_a_new_catalog() {
    target(|fuzzer| {
        let (content, manifest) = sealed_call();
        let (file, link) = signed(&content, &serde_json::to_vec(&manifest).unwrap());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let line = |at: u32, tags: &str| format!("{{\"format\":1,\"id\":\"{ID}\",\"at\":{at},\"tags\":[{tags}]}}\n");
        fuzzer.cases(4).run([line(1, "\"fire\"") + &line(2, "\"Požár\",\"hoax\"")], |input| {
            let folder = tempfile::tempdir().unwrap();
            shelve(folder.path(), &file, link);
            std::fs::write(folder.path().join("tags.jsonl"), input).unwrap();
            runtime.block_on(async {
                let catalog = Catalog::open(folder.path()).await.unwrap();
                catalog.refresh().await.is_ok()
                    && catalog.tags(&[ID]).await.unwrap().values().any(|tags| !tags.is_empty())
            })
        });
    });
}
