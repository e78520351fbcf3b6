//! The allocator, and handing its free pages back to the system.
#![allow(unsafe_code)]

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc frees pages only in the course of later allocations, so an idle server would keep what its busiest minute
/// took. This can take milliseconds.
pub(crate) fn give_back() {
    // SAFETY: any thread may call it at any time; it touches only blocks that are free.
    unsafe { libmimalloc_sys::mi_collect(true) };
    // SQLite and the codecs use the C library's allocator.
    #[cfg(target_env = "gnu")]
    {
        unsafe extern "C" {
            safe fn malloc_trim(keep: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}
