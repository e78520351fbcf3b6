// Linked into every program that `make fuzz` builds. LLVM's SanitizerCoverage calls it on each edge of the control
// flow, and it appends the edges that this process has not taken before to the file that src/coverage.rs reads.
// It is no part of that crate, because a server that is being fuzzed does not link the crate.

#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

static uint32_t *first, *end;
static int file = -1;

void __sanitizer_cov_trace_pc_guard_init(uint32_t *start, uint32_t *stop) {
    if (first) return;
    first = start;
    end = stop;
    const char *path = getenv("IN_TOCSIN_FUZZ_EDGES");
    if (path) file = open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
}

void __sanitizer_cov_trace_pc_guard(uint32_t *is_taken) {
    if (*is_taken) return;
    *is_taken = 1;
    // The number of a program's edges tells a test from its server.
    uint32_t edge[2] = {end - first, is_taken - first};
    if (file >= 0 && write(file, edge, sizeof edge) < 0) file = -1;
}
