//! Records, blocks, journals and an import's tickets.

use std::fs::{self, File};
use std::time::Duration;

use tocsin_fuzz::{join, parts, target};

use super::{ID, call, is_intact, listen, mended, seal, shelve, signed};
use crate::block::{self, Packer};
use crate::evidence::{Layout, names_in};
use crate::import::ticket::{Call, Ticket};
use crate::merge::{Input, merge};
use crate::record::Record;
use crate::{Options, Recorder, RecordingId, UnixNanos};

#[test]
fn records_are_sealed_verified_and_exported() {
    target(|fuzzer| {
        let folder = tempfile::tempdir().unwrap();
        fuzzer.cases(20).run([join(call())], |input| {
            let records: Vec<_> = parts(input).into_iter().filter_map(mended).collect();
            let (content, manifest) = seal(records.iter().filter_map(|bytes| Record::first(bytes)).collect());
            let (file, link) = signed(&content, &serde_json::to_vec(&manifest).unwrap());
            shelve(folder.path(), &file, link);
            assert!(is_intact(folder.path()), "what was sealed cannot be read");
            listen(folder.path())
        });
    });
}

#[test]
fn records_are_placed_in_time() {
    target(|fuzzer| {
        fuzzer.run([join(call())], |input| {
            let records: Vec<_> = parts(input).into_iter().filter_map(mended).collect();
            let (_, manifest) = seal(records.iter().filter_map(|bytes| Record::first(bytes)).collect());
            serde_json::from_slice::<crate::evidence::Manifest>(&serde_json::to_vec(&manifest).unwrap()).unwrap();
            records.len() == parts(input).len()
        });
    });
}

/// Damage to a body is given a good checksum. Damage to a header is left.
#[test]
fn blocks_are_scanned_and_merged() {
    target(|fuzzer| {
        let block = |records: &[Vec<u8>]| {
            let mut packer = Packer::new(ID.salt(), Vec::new());
            records.iter().for_each(|bytes| packer.push(Record::first(bytes).unwrap(), 1));
            packer.take()
        };
        let (blocks, whole): (Vec<_>, _) = (call().chunks(3).map(block).collect(), call().len());
        fuzzer.run([join(&blocks)], |input| {
            let (mut file, mut sound) = (Vec::new(), 0);
            for mut block in parts(input).into_iter().map(<[u8]>::to_vec) {
                if blocks.iter().any(|seed| block.starts_with(&seed[..block::HEADER])) {
                    block::close(&mut block, ID.salt());
                    sound += Record::all(&block[block::HEADER..]).count();
                }
                file.extend(block);
            }
            let input = |bytes: Vec<u8>| Input {
                range: 0..bytes.len() as u64,
                file: Box::new(bytes),
                copies: vec![1],
                sealed: false,
            };
            let (both, mut count) = ([input(file), input(blocks.concat())], 0);
            let merged = merge(&both, ID.salt(), |merged| {
                count += 1;
                assert!(merged.record.note().is_none() || merged.record.frame(ID).is_none());
                Ok(())
            });
            assert!(merged.is_ok() && count >= whole);
            sound == whole
        });
    });
}

fn options(root: &std::path::Path) -> Options {
    let mut options = Options::new(root.to_owned(), None, "north".into());
    (options.shards, options.low_space_bytes, options.io_uring) = (0, 0, false);
    options
}

#[test]
fn a_journal_is_recovered_at_the_start() {
    target(|fuzzer| {
        fuzzer.cases(4).run([join(call().iter().map(|record| [&ID.0[..], record].concat()))], |input| {
            let folder = tempfile::tempdir().unwrap();
            let (lane, mut journal) = (Layout::new(folder.path()), vec![0; block::HEADER]);
            for (id, record) in parts(input).into_iter().filter_map(<[u8]>::split_first_chunk::<16>) {
                journal.extend(mended(record).into_iter().flat_map(|record| [&id[..], &record].concat()));
            }
            block::close(&mut journal, 1);
            fs::create_dir(lane.journal()).unwrap();
            fs::write(lane.journal().join("0000000000000001-00000001.journal"), journal).unwrap();
            let (recorder, _) = Recorder::start(options(folder.path())).unwrap();
            let alarms = recorder.alarms();
            recorder.shutdown();
            assert!(
                alarms.iter().all(|alarm| !["recording_unsealable", "lane_down"].contains(&alarm.name)),
                "{alarms:?}"
            );
            assert!(is_intact(folder.path()));
            listen(folder.path())
        });
    });
}

#[test]
fn a_ticket_is_answered_and_harms_no_lane() {
    target(|fuzzer| {
        let (folder, mut packer, records) = (tempfile::tempdir().unwrap(), Packer::new(ID.salt(), Vec::new()), call());
        let (recorder, _) = Recorder::start(options(folder.path())).unwrap();
        let (inbox, import) = (Layout::new(folder.path()).inbox(), RecordingId::new(UnixNanos::now()));
        records.iter().for_each(|bytes| packer.push(Record::first(bytes).unwrap(), 1));
        let (spool, unnamed) = (packer.take(), folder.path().join("spool"));
        fs::write(&unnamed, &spool).unwrap();
        let held = File::open(&unnamed).unwrap();
        held.lock().unwrap();
        fs::rename(unnamed, inbox.join(format!("{import}.spool"))).unwrap();

        let (stretches, runs) = (vec![(0, 100), (100, spool.len() as u32 - 100)], vec![(0, super::START, 0)]);
        let call = Call { id: ID, stretches, runs, records: records.len() as u64, fingerprint: 1, is_stray: false };
        let hour = (super::START / 3_600_000_000_000) as i64;
        let tickets = [Ticket::Calls { node: "south".into(), calls: vec![call] }, Ticket::Review { hour }];
        fuzzer.cases(20).run(tickets.iter().map(|ticket| serde_json::to_vec(ticket).unwrap()), |input| {
            let (draft, receipt) = (folder.path().join("ticket"), inbox.join(format!("{import}.0.receipt")));
            fs::write(&draft, input).unwrap();
            fs::rename(draft, receipt.with_extension("ticket")).unwrap();
            while names_in(&inbox).unwrap().iter().any(|name| name.ends_with(".ticket")) {
                std::thread::sleep(Duration::from_millis(2));
            }
            assert!(recorder.alarms().iter().all(|alarm| alarm.name != "lane_down"));
            fs::read(receipt).unwrap().starts_with(b"{\"Ok\"")
        });
    });
}
