// liquid-dsp's flexframe beside the modem: the Eb/N0 and the SNR at which 1% of its frames are lost in white noise.
// It gets its best codes near each of the modem's rates, soft decisions, floats, and no frequency error, since it cannot find one of 50 ppm.

#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <liquid/liquid.h>

enum { FRAMES = 1000, MOST_LOST = 10, LONGEST = 1 << 16, SILENCE = 1024 };

struct mode {
    const char *name;
    unsigned bytes;
    modulation_scheme constellation;
    fec_scheme inner, outer;
};

static const struct mode MODES[] = {
    {"BPSK, Golay and five repeats", 64, LIQUID_MODEM_BPSK, LIQUID_FEC_GOLAY2412, LIQUID_FEC_REP5},
    {"BPSK, Golay", 255, LIQUID_MODEM_BPSK, LIQUID_FEC_GOLAY2412, LIQUID_FEC_NONE},
    {"QPSK, Golay and Hamming", 64, LIQUID_MODEM_QPSK, LIQUID_FEC_GOLAY2412, LIQUID_FEC_HAMMING128},
    {"QPSK, Golay and Hamming", 255, LIQUID_MODEM_QPSK, LIQUID_FEC_GOLAY2412, LIQUID_FEC_HAMMING128},
    {"16-QAM, Hamming", 255, LIQUID_MODEM_QAM16, LIQUID_FEC_NONE, LIQUID_FEC_HAMMING128},
    {"64-QAM, Hamming", 255, LIQUID_MODEM_QAM64, LIQUID_FEC_NONE, LIQUID_FEC_HAMMING128},
};

static unsigned char sent[255];
static int arrived;

static int on_frame(unsigned char *header, int header_valid, unsigned char *payload, unsigned int length, int valid,
                    framesyncstats_s stats, void *context) {
    arrived |= header_valid && valid && memcmp(payload, sent, length) == 0;
    return 0;
}

// Whether few enough frames are lost. `samples` is set to a frame's length, at two samples a symbol.
static int holds(struct mode mode, float eb_n0, unsigned *samples) {
    unsigned bytes = mode.bytes;
    static float complex burst[LONGEST];
    flexframegenprops_s properties = {LIQUID_CRC_32, mode.inner, mode.outer, mode.constellation};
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
    printf("liquid-dsp %s\n", liquid_libversion());
    for (unsigned i = 0; i < sizeof MODES / sizeof *MODES; i++) {
        unsigned samples;
        float eb_n0 = 8;
        while (eb_n0 < 30 && !holds(MODES[i], eb_n0, &samples)) eb_n0 += 0.2;
        float bits_per_hertz = 8 * MODES[i].bytes / (samples / 2.0) / 1.25;
        printf("  %s, %u bytes: %.1f dB at %.2f b/s/Hz, which is an SNR of %.1f dB\n", MODES[i].name, MODES[i].bytes,
               eb_n0, bits_per_hertz, eb_n0 + 10 * log10f(bits_per_hertz));
    }
}
