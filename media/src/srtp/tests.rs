use std::collections::HashSet;

use super::*;

const LONG_TAG: Suite = Suite::AesCm128HmacSha1_80;

pub(super) fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

/// The master key and salt of RFC 3711, B.3.
pub(super) fn reference_key(suite: Suite) -> MasterKey {
    MasterKey::new(suite, &hex("e1f97a0d3e018be0d64fa32c06de4139 0ec675ad498afeebb6960b3aabe6")).unwrap()
}

fn pair(suite: Suite) -> (Box<Outbound>, Box<Inbound>) {
    (Outbound::new(&reference_key(suite)), Inbound::new(&reference_key(suite)))
}

fn rtp(ssrc: u32, sequence: u16) -> Vec<u8> {
    [&[0x80, 8][..], &sequence.to_be_bytes(), &[0; 4], &ssrc.to_be_bytes(), b"some audio"].concat()
}

fn protect(outbound: &mut Outbound, plain: &[u8]) -> Result<Vec<u8>, SrtpError> {
    let mut buffer = [plain, &[0; MAX_OVERHEAD]].concat();
    outbound.protect_rtp(&mut buffer, plain.len()).map(|len| buffer[..len].to_vec())
}

fn unprotect(inbound: &mut Inbound, protected: &[u8]) -> Result<Vec<u8>, SrtpError> {
    let mut buffer = protected.to_vec();
    inbound.unprotect_rtp(&mut buffer).map(|len| buffer[..len].to_vec())
}

#[test]
fn packets_match_the_known_answers_of_libsrtp() {
    let plain = [hex("800f1234 decafbad cafebabe"), vec![0xab; 16]].concat();
    let protected = hex("800f1234 decafbad cafebabe 4e55dc4ce79978d88ca4d215949d2402 b78d6acc99ea179b8dbb");
    let report = [hex("81c8000b cafebabe"), vec![0xab; 16]].concat();
    let protected_report = hex("81c8000b cafebabe 7128035be487b9bdbef89041f977a5a8 80000001 993e08cd54d6c1230798");
    for (suite, len) in [(LONG_TAG, 38), (Suite::AesCm128HmacSha1_32, 32)] {
        let (mut outbound, mut inbound) = pair(suite);
        assert_eq!(protect(&mut outbound, &plain).unwrap(), protected[..len]);
        assert_eq!(unprotect(&mut inbound, &protected[..len]).unwrap(), plain);

        let mut buffer = [&report[..], &[0; MAX_OVERHEAD]].concat();
        assert_eq!(outbound.protect_rtcp(&mut buffer, 24), Ok(38));
        assert_eq!(buffer, protected_report);
        assert_eq!(inbound.unprotect_rtcp(&mut buffer), Ok(24));
        assert_eq!(buffer[..24], report);
        assert_eq!(inbound.unprotect_rtcp(&mut protected_report.clone()), Err(SrtpError::Replay));
    }
}

#[test]
fn contributing_sources_and_extensions_stay_in_the_clear() {
    let plain = hex("9108 0001 00000000 00000007 11111111 bede0001 22222222 3333333333");
    let (mut outbound, mut inbound) = pair(LONG_TAG);
    let protected = protect(&mut outbound, &plain).unwrap();
    assert_eq!(protected[..24], plain[..24]);
    assert_ne!(protected[24..29], plain[24..]);
    assert_eq!(unprotect(&mut inbound, &protected).unwrap(), plain);
}

#[test]
fn a_changed_bit_or_a_repeat_is_refused_and_harms_nothing() {
    let (mut outbound, mut inbound) = pair(LONG_TAG);
    let protected = protect(&mut outbound, &rtp(7, 100)).unwrap();
    for bit in 0..protected.len() * 8 {
        let mut changed = protected.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(unprotect(&mut inbound, &changed).is_err());
    }
    assert_eq!(unprotect(&mut inbound, &protected), Ok(rtp(7, 100)));
    assert_eq!(unprotect(&mut inbound, &protected), Err(SrtpError::Replay));
    assert_eq!(protect(&mut outbound, &rtp(7, 100)), Err(SrtpError::Replay));
    let mut stranger = Inbound::new(&MasterKey::new(LONG_TAG, &[1; 30]).unwrap());
    assert_eq!(unprotect(&mut stranger, &protected), Err(SrtpError::Authentication));
}

#[test]
fn reordering_and_loss_on_both_sides_survive_rollovers() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut outbound, mut inbound) = pair(LONG_TAG);
    // Runs of packets, 16,384 apart, so that every fourth straddles a rollover.
    for first in (0..13_u16).map(|run| run.wrapping_mul(16384).wrapping_add(16370)) {
        let mut plain: Vec<_> = (0..30).map(|n| rtp(7, first.wrapping_add(n))).collect();
        random.shuffle(&mut plain);
        let mut sent: Vec<_> = plain[5..].iter().map(|plain| (plain, protect(&mut outbound, plain).unwrap())).collect();
        random.shuffle(&mut sent);
        for (plain, protected) in &sent[5..] {
            assert_eq!(unprotect(&mut inbound, protected).as_ref(), Ok(*plain));
        }
    }
}

#[test]
fn a_rollover_before_the_first_packet_or_in_an_outage_is_found() {
    let (mut outbound, mut inbound) = pair(LONG_TAG);
    for (sequence, arrives) in [(65535, false), (0, true), (30000, false), (60000, true), (60001, true)] {
        let protected = protect(&mut outbound, &rtp(7, sequence)).unwrap();
        assert!(!arrives || unprotect(&mut inbound, &protected) == Ok(rtp(7, sequence)), "{sequence}");
    }
}

#[test]
fn a_source_that_returns_with_lower_numbers_goes_on_and_no_index_is_used_twice() {
    let (mut outbound, mut inbound) = pair(LONG_TAG);
    let runs = (1..=10).map(|ssrc| (ssrc, 5000)).chain([(1, 4000), (1, 4010), (2, 60000)]);
    let mut indexes = HashSet::new();
    for (ssrc, first) in runs {
        let sent = (first..first + 20).filter_map(|sequence| protect(&mut outbound, &rtp(ssrc, sequence)).ok());
        let heard: Vec<_> = sent.map(|protected| unprotect(&mut inbound, &protected).unwrap()).collect();
        assert_eq!(heard.len(), if first == 5000 { 20 } else { 18 });
        assert!(heard.iter().all(|plain| plain.ends_with(b"some audio") && indexes.insert(plain[..12].to_vec())));
    }
}

#[test]
fn a_source_in_use_outlasts_any_number_of_passing_ones() {
    let (mut outbound, mut inbound) = pair(LONG_TAG);
    for round in 0..200_u16 {
        for plain in [rtp(0, round.wrapping_mul(1000)), rtp(u32::from(round) + 1, 9)] {
            assert_eq!(unprotect(&mut inbound, &protect(&mut outbound, &plain).unwrap()), Ok(plain));
        }
    }
}

#[test]
fn random_packets_never_panic_or_allocate() {
    let mut random = fastrand::Rng::with_seed(2);
    let (mut outbound, mut inbound) = pair(LONG_TAG);
    let allocations = allocation_counter::measure(|| {
        for _ in 0..2000 {
            let mut buffer = [0; 100];
            random.fill(&mut buffer);
            buffer[0] = buffer[0] & 0x33 | 0x80;
            let (plain, len) = (buffer, random.usize(..=100));
            assert!(inbound.unprotect_rtp(&mut buffer[..len]).is_err());
            assert!(inbound.unprotect_rtcp(&mut buffer[..len]).is_err());
            if let Ok(protected) = outbound.protect_rtp(&mut buffer, len) {
                assert_eq!(inbound.unprotect_rtp(&mut buffer[..protected]), Ok(len));
            }
            if let Ok(protected) = outbound.protect_rtcp(&mut buffer, len) {
                assert_eq!(inbound.unprotect_rtcp(&mut buffer[..protected]), Ok(len));
            }
            assert_eq!(buffer[..len], plain[..len]);
        }
    });
    assert_eq!(allocations.count_total, 0);
}

#[test]
fn keys_are_checked_and_never_shown() {
    assert_eq!(Suite::from_name("aes_cm_128_hmac_sha1_32").map(Suite::name), Some("AES_CM_128_HMAC_SHA1_32"));
    assert_eq!(Suite::from_name("F8_128_HMAC_SHA1_80"), None);
    for found in [0, 16, 29, 31] {
        assert_eq!(MasterKey::new(LONG_TAG, &vec![0; found]), Err(SrtpError::KeyLength { found, needed: 30 }));
    }
    assert_eq!(format!("{:?}", reference_key(LONG_TAG)), "MasterKey { suite: AesCm128HmacSha1_80, .. }");
}
