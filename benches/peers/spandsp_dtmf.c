/* Runs spandsp's DTMF receiver on a file of 8 kHz 16-bit samples.
 *
 *   spandsp_dtmf keys FILE SAMPLES    the keys in each stretch of SAMPLES, a line each
 *   spandsp_dtmf cost FILE CHANNELS   CPU nanoseconds per 20 ms packet, with CHANNELS taking turns
 */
#include <spandsp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { PACKET = 160, MAX_KEYS = 128 };

static double cpu_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

static void keys(const int16_t *sound, long samples, long stretch) {
    for (long start = 0; start + stretch <= samples; start += stretch) {
        dtmf_rx_state_t *receiver = dtmf_rx_init(NULL, NULL, NULL);
        char found[MAX_KEYS + 1];
        for (long done = 0; done < stretch; done += PACKET) {
            dtmf_rx(receiver, sound + start + done, stretch - done < PACKET ? stretch - done : PACKET);
            fwrite(found, 1, dtmf_rx_get(receiver, found, MAX_KEYS), stdout);
        }
        putchar('\n');
        dtmf_rx_free(receiver);
    }
}

static void cost(const int16_t *sound, long samples, long channels) {
    dtmf_rx_state_t *receivers[channels];
    for (long channel = 0; channel < channels; channel++) receivers[channel] = dtmf_rx_init(NULL, NULL, NULL);
    long packets = samples / PACKET;
    double start = cpu_ns();
    for (long packet = 0; packet < packets; packet++) dtmf_rx(receivers[packet % channels], sound + packet * PACKET, PACKET);
    printf("%f\n", (cpu_ns() - start) / packets);
}

int main(int argc, char **argv) {
    FILE *file = argc == 4 ? fopen(argv[2], "rb") : NULL;
    long count = file ? atol(argv[3]) : 0;
    if (count < 1 || fseek(file, 0, SEEK_END)) {
        fputs("usage: spandsp_dtmf keys FILE SAMPLES | cost FILE CHANNELS\n", stderr);
        return 2;
    }
    long samples = ftell(file) / sizeof(int16_t);
    int16_t *sound = malloc(samples * sizeof(int16_t));
    rewind(file);
    if (!sound || fread(sound, sizeof(int16_t), samples, file) != (size_t)samples) {
        perror(argv[2]);
        return 1;
    }
    (strcmp(argv[1], "keys") ? cost : keys)(sound, samples, count);
    return 0;
}
