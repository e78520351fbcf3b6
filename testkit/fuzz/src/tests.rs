//! Each kind of fault is found, and its input is saved.

use super::*;

fn assert_fails(cause: &str, target: impl FnOnce() + std::panic::UnwindSafe) {
    if std::env::var_os(INSIDE).is_some() {
        return target();
    }
    let panic = std::panic::catch_unwind(target).expect_err("the target fails");
    let said = panic.downcast_ref::<String>().expect("a message");
    assert!(said.contains(cause), "{said}");
    let path = said.split_once(&format!("{INPUT}=")).and_then(|(_, rest)| rest.split_once(" cargo")).expect(said).0;
    assert!(std::fs::read_to_string(path).unwrap().parse::<u64>().unwrap() > 1 << 40);
    std::fs::remove_file(path).unwrap();
}

/// Takes a number, and does what it is told with a large one.
fn parser(input: &[u8], fault: fn(u64)) -> bool {
    let number = str::from_utf8(input).ok().and_then(|text| text.parse::<u64>().ok());
    number.into_iter().filter(|number| *number > 1 << 40).for_each(fault);
    number.is_some()
}

#[test]
fn a_panic_that_is_caught_on_another_thread_fails_the_target() {
    let panic: fn(u64) = |_| drop(std::thread::spawn(|| panic!("bang")).join());
    assert_fails("bang", || target(|fuzzer| fuzzer.run(["7"], |input| parser(input, panic))));
}

#[test]
fn a_huge_allocation_fails_the_target_though_it_is_never_touched() {
    let allocate: fn(u64) = |_| drop(std::hint::black_box(Vec::<u8>::with_capacity(u32::MAX as usize)));
    assert_fails("memory allocation", || target(|fuzzer| fuzzer.run(["7"], |input| parser(input, allocate))));
}

#[test]
fn messages_are_joined_parted_and_filled() {
    assert_eq!(parts(&join(["a\n", "", "b"])), [&b"a\n"[..], b"", b"b"]);
    assert_eq!(fill(b"$A$B $C$", &[("A", "1"), ("B", "$A")]), b"1$A $C$");
}
