//! The link test, and the serial tunnel.

use tocsin_radio::{LinkReport, LinkTest, SECOND, Tunnel};

const MS: u64 = SECOND / 1000;

/// The first `lost` probes are lost, and each other is echoed twice.
fn test(lost: u32, delay_ms: u64) -> LinkReport {
    let mut test = LinkTest::new(0, 500);
    let mut times = (0..).map(|step| step * 10 * MS);
    let report = times.find_map(|now| {
        if let Some(number) = test.poll_probe(now).filter(|number| *number >= 500 + lost) {
            [number, number, 7].into_iter().for_each(|number| test.handle_echo(now + delay_ms * MS, number));
        }
        test.report(now)
    });
    report.unwrap()
}

#[test]
fn a_link_passes_with_90_percent_delivered_and_500_ms() {
    let edge = test(10, 500);
    assert_eq!((edge.sent, edge.received, edge.delivered_percent, edge.delay_ms), (100, 90, 90.0, Some(500.0)));
    assert_eq!(
        [edge, test(11, 1), test(0, 501), test(100, 0)].map(|report| report.passed),
        [true, false, false, false]
    );
    assert!(!LinkReport::counted(0, 0).passed);
}

#[test]
fn the_tunnel_delivers_each_byte_once_and_in_order_through_loss_and_a_slow_reader() {
    let mut random = fastrand::Rng::with_seed(1);
    let data: Vec<u8> = (0..30_000).map(|_| random.u8(..)).collect();
    let (mut sender, mut receiver, mut pushed, mut got) = (Tunnel::new(1), Tunnel::new(2), 0, Vec::<u8>::new());
    for now in (0..2000).map(|step| step * 100 * MS) {
        let count = sender.room().min(random.usize(..500)).min(data.len() - pushed);
        sender.push(now, &data[pushed..pushed + count]);
        pushed += count;
        let mut segments: Vec<_> = std::iter::from_fn(|| sender.poll_segment(now)).collect();
        segments.retain(|_| random.u8(..10) > 0);
        segments.extend(segments.first().cloned());
        for it in segments {
            let has_room = random.u8(..20) > 0;
            let next = receiver.handle_segment((it.stream, it.oldest, it.offset), &it.bytes, |new| {
                got.extend(new.iter().filter(|_| has_room));
                has_room
            });
            if random.u8(..10) > 0 {
                sender.handle_receipt(now, it.stream, next);
            }
        }
    }
    assert!(got == data, "{} of {} bytes", got.len(), data.len());
    sender.push(0, b"again");
    let (it, mut got) = (sender.poll_segment(0).unwrap(), Vec::<u8>::new());
    Tunnel::new(3).handle_segment((it.stream, it.oldest, it.offset), &it.bytes, |new| {
        got.extend(new);
        true
    });
    assert_eq!(got, b"again", "a receiver that has restarted goes on");
}
