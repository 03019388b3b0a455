// liquid-dsp's flexframe beside the modem: the Eb/N0 at which 1% of its frames are lost in white noise.
// It gets its best pair of codes, soft decisions, floats, and no frequency error, since it cannot find one of 50 ppm.

#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <liquid/liquid.h>

enum { FRAMES = 1000, MOST_LOST = 10, LONGEST = 1 << 16, SILENCE = 1024 };

static unsigned char sent[255];
static int arrived;

static int on_frame(unsigned char *header, int header_valid, unsigned char *payload, unsigned int length, int valid,
                    framesyncstats_s stats, void *context) {
    arrived |= header_valid && valid && memcmp(payload, sent, length) == 0;
    return 0;
}

// Whether few enough frames are lost. `samples` is set to a frame's length, at two samples a symbol.
static int holds(unsigned bytes, float eb_n0, unsigned *samples) {
    static float complex burst[LONGEST];
    flexframegenprops_s properties = {LIQUID_CRC_32, LIQUID_FEC_GOLAY2412, LIQUID_FEC_HAMMING128, LIQUID_MODEM_QPSK};
    flexframegen generator = flexframegen_create(&properties);
    flexframesync receiver = flexframesync_create(on_frame, NULL);
    flexframesync_decode_header_soft(receiver, 1);
    flexframesync_decode_payload_soft(receiver, 1);
    int lost = 0;
    for (int frame = 0; frame < FRAMES && lost <= MOST_LOST; frame++) {
        for (unsigned i = 0; i < bytes; i++) sent[i] = rand();
        memset(burst, 0, sizeof burst);
        flexframegen_assemble(generator, NULL, sent, bytes);
        *samples = flexframegen_getframelen(generator);
        flexframegen_write_samples(generator, burst + SILENCE / 2 + rand() % 64, *samples);

        unsigned count = *samples + 2 * SILENCE;
        float energy = liquid_sumsqcf(burst, count);
        float deviation = sqrtf(energy / (8 * bytes) / powf(10, eb_n0 / 10) / 2);
        float complex phase = cexpf(I * 2 * M_PI * randf());
        for (unsigned i = 0; i < count; i++) burst[i] = burst[i] * phase + deviation * (randnf() + I * randnf());

        arrived = 0;
        flexframesync_reset(receiver);
        flexframesync_execute(receiver, burst, count);
        lost += !arrived;
    }
    flexframegen_destroy(generator);
    flexframesync_destroy(receiver);
    return lost <= MOST_LOST;
}

int main(void) {
    const unsigned sizes[] = {64, 255};
    for (int i = 0; i < 2; i++) {
        unsigned samples;
        float eb_n0 = 8;
        while (eb_n0 < 20 && !holds(sizes[i], eb_n0, &samples)) eb_n0 += 0.2;
        float bits_per_hertz = 8 * sizes[i] / (samples / 2.0) / 1.25;
        printf("liquid-dsp %s, %u bytes: %.1f dB at %.2f b/s/Hz\n", liquid_libversion(), sizes[i], eb_n0, bits_per_hertz);
    }
}
