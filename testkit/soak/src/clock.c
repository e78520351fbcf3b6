/* Preloaded into the server: its wall clock is ahead by the seconds in the file that SOAK_CLOCK names. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static int (*real)(clockid_t, struct timespec *);
static const volatile int32_t *lead;

__attribute__((constructor)) static void start(void) {
    int file = open(getenv("SOAK_CLOCK"), O_RDONLY);
    lead = mmap(NULL, sizeof *lead, PROT_READ, MAP_SHARED, file, 0);
    real = dlsym(RTLD_NEXT, "clock_gettime");
    if (lead == MAP_FAILED || !real)
        abort();
    close(file);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    if (!real)
        start();
    int result = real(clock, time);
    if (result == 0 && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE))
        time->tv_sec += *lead;
    return result;
}
