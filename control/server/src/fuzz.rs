//! Fuzz targets: the files and values that people write.

use clap::Parser;
use tocsin_fuzz::{networked_target, target};
use tocsin_radio::{Air, Draft};

use crate::alerting::list_file;
use crate::config::{Flags, Settings};
use crate::dial_plan::Origin;
use crate::planning::{Counts, Numbers};
use crate::radio::directory;

const CONFIGS: [&str; 4] = [
    "[sip]\nlisten = '127.0.0.1:0'\nallow = ['127.0.0.0/8']\ncodecs = ['PCMA', 'opus']\nsession_s = 1800\n\
     [[sip.phone]]\nnumber = 201\npassword = 'a long secret'\n\
     [[sip.trunk]]\nname = 'carrier'\naddress = '127.0.0.1:5060'\n\
     [[dial]]\nnumber = ['0...', '1XX']\nstrip = 1\nprepend = '+420'\ntrunk = 'carrier'\nring_s = 30\n",
    "[routing]\ncountry_code = 420\ndigits = 9\nregions = { north = '9701XX' }\npayphones = ['29900XXXX']\n\
     surge = { calls = 60, within_s = 60, hold_s = 300 }\nskills = { german = ['jan'] }\n\
     [[routing.group]]\nname = 'police'\nagents = ['eva', 'jan']\n\
     [[routing.queue]]\nname = 'police'\nageing_s = 30\nreserve = 0\npriority = 0\n\
     [[dial]]\nnumber = 112\nqueue = 'police'\n[sip]\nlisten = '127.0.0.1:0'\n",
    "[[e1.line]]\nname = 'pbx'\nlisten = '127.0.0.1:5004'\npeer = '127.0.0.1:5006'\npseudowire = 'cesopsn'\n\
     timeslots = '1-15,16,17-31'\nframes_per_packet = 8\nbuffer_ms = 8\ndigit_timeout_s = 10\n\
     [[e1.line.nailed]]\ntimeslot = 5\nconference = 'fire'\n",
    "[media]\nports = '10000-30000'\nbatch_us = 1000\n[capture]\nbuffer_mb = 64\n[access]\nmask = ['9741...']\n\
     [archive]\nlife_cycle = true\nkeep_original = '3 months'\n[[tones.custom]]\nname = 'own'\ntone_ms = 60\n\
     tones = { 0 = 700, 1 = 850, 2 = 1000, 3 = 1150, 4 = 1300, 5 = 1450, 6 = 1600, 7 = 1750, 8 = 1900, 9 = 2050, R = 2200 }",
];

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    flags: Flags,
}

pub(crate) fn settings(config: &[u8]) -> anyhow::Result<Settings> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("tocsin.toml");
    std::fs::write(&path, config)?;
    let line = Line::parse_from([std::ffi::OsStr::new("tocsin"), "--config".as_ref(), path.as_os_str()]);
    Ok(crate::config::Revision::load(line.flags)?.1)
}

#[test]
fn a_config_is_resolved_and_routes_each_of_its_own_words() {
    networked_target(|fuzzer| {
        CONFIGS.iter().for_each(|config| drop(settings(config.as_bytes()).unwrap()));
        fuzzer.cases(100).run(CONFIGS, |input| {
            let Ok(Settings { dial_plan, routing, .. }) = settings(input) else { return false };
            for number in String::from_utf8_lossy(input).split(['\'', ' ', '\n']).take(200).chain(["970112602123456"]) {
                drop((dial_plan.route(number, Origin::Phone(0)), dial_plan.wants_more(number, Origin::Allowed)));
                drop((
                    routing.numbering.split(number),
                    routing.numbering.normalise(number),
                    routing.is_payphone(number),
                ));
            }
            true
        });
    });
}

#[test]
fn a_saved_list_is_read_in_any_encoding() {
    target(|fuzzer| {
        let sheet = "Call list;;;\r\n\r\nJméno;Mobil;Values;E-mail;Language\r\n\
            Jiří Růžička;=\"+420 601\";\"a,\r\n\"\"b\"\"\";j@example.org;cs\r\nBo;'600;;;\r\n";
        let seeds = [
            sheet.as_bytes().to_vec(),
            encoding_rs::WINDOWS_1250.encode(sheet).0.into_owned(),
            format!("\u{feff}{sheet}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "Eva\t600,+420603\t,33\nBo\t(4) 00\n".into(),
            "sep=|\nEva|600.0\n".into(),
        ];
        fuzzer.run(seeds, |input| list_file::read(input, None).is_ok());
    });
}

#[test]
fn the_planners_lists_hold_only_numbers() {
    target(|fuzzer| {
        fuzzer.run(["18", "0,2,4", "30..90:10", "0.5%..2%"], |input| {
            let text = String::from_utf8_lossy(input);
            let Ok(Numbers(numbers)) = text.parse() else { return text.parse::<Counts>().is_ok() };
            assert!(numbers.len() <= 2000 && numbers.iter().all(|number| number.is_finite()), "{numbers:?}");
            true
        });
    });
}

#[test]
fn a_radio_directory_gives_the_same_subscribers_in_utf_16() {
    target(|fuzzer| {
        let (folder, symbols) = (tempfile::tempdir().unwrap(), "0123456789GBCDF");
        let airs = ["north", "south"].map(|name| Air::new(name, symbols.chars()));
        let subscribers = |file: &[u8]| {
            let path = folder.path().join("fleet.csv");
            std::fs::write(&path, file).unwrap();
            directory::read(&path, "fleet.csv", &mut Vec::new())
        };
        let sheet = "База;;\r\nНомер;Направление;Наименование\r\n123;1;Автобус Вахтовый\r\n7,0;3;\"Дежурка; 2\"\r\n";
        let seeds = [sheet.into(), encoding_rs::WINDOWS_1251.encode(sheet).0.into_owned()];
        fuzzer.run(seeds.into_iter().chain([b"no,name,channels\n5,Bus,north+south\n".to_vec()]), |input| {
            let read = subscribers(input);
            if let Some(text) = str::from_utf8(input).ok().filter(|text| !text.contains('\0')) {
                let wide: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
                assert_eq!(format!("{:?}", subscribers(&wide)), format!("{read:?}"));
            }
            let Ok(Ok(entries)) = read.map(Result::<Vec<_>, _>::from_iter) else { return false };
            let mut draft = Draft::default();
            draft.subscribers = entries;
            draft.check(&airs).is_ok()
        });
    });
}
