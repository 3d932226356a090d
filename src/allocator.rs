//! The allocator, and how soon it gives freed memory back.

use std::ffi::c_long;

use libmimalloc_sys::{mi_option_set_default, mi_option_t};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the bindings do not name.
const PURGE_DELAY: mi_option_t = 15;
/// In mimalloc's own second, an epoch frees a tenth of a large map's memory. With no delay, page faults slow it down.
const PURGE_DELAY_MILLIS: c_long = 20;
/// A single epoch reuses more of what it frees.
const BATCH_PURGE_DELAY_MILLIS: c_long = 100;

/// To be called before any thread starts. `MIMALLOC_PURGE_DELAY` still overrides it.
pub fn purge_sooner(is_batch: bool) {
    #[allow(unsafe_code, reason = "the allocator has no safe interface")]
    // SAFETY: it takes no pointer, and no other thread reads the options yet.
    unsafe {
        mi_option_set_default(PURGE_DELAY, if is_batch { BATCH_PURGE_DELAY_MILLIS } else { PURGE_DELAY_MILLIS });
    }
}

/// Gives back what C libraries have freed, such as the Kafka client's queues after a backlog.
pub fn trim_c_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code, reason = "the allocator has no safe interface")]
    // SAFETY: it takes no pointer, and locks each arena itself.
    unsafe {
        libc::malloc_trim(0);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_option_has_not_been_renumbered() {
        #[allow(unsafe_code, reason = "the allocator has no safe interface")]
        // SAFETY: it only reads.
        let default_millis = unsafe { libmimalloc_sys::mi_option_get(super::PURGE_DELAY) };
        assert_eq!(default_millis, 1_000);
    }
}
