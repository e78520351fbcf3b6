use std::net::SocketAddr;

use crate::e1::{Count, Pseudowire, Receiver};

#[test]
fn a_payload_of_more_than_1472_bytes_is_dropped_and_counted() {
    let address = SocketAddr::from(([127, 0, 0, 1], 0));
    let mut receiver = Receiver::open(&Pseudowire::new(address, address)).unwrap();
    for payload in [1472, 1473, 65_000] {
        receiver.handle(&vec![0; 4 + payload], 0, &mut |_: &crate::e1::Block| {});
    }
    assert_eq!([Count::Packets, Count::PacketsMalformed].map(|count| receiver.status().get(count)), [1, 2]);
}
