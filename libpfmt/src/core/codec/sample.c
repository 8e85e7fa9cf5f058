#include "core/codec/sample.h"

/* A sample is up to WINDOW_COUNT runs of 64-bit words, spread evenly over the chunk. */
#define WINDOW_COUNT 64
#define WINDOW_WORDS 16
#define SAMPLE_WORDS (WINDOW_COUNT * WINDOW_WORDS)

/* Entropies are integers, in units of 1/ONE_BIT bits, so that every CPU decides alike. */
#define ONE_BIT 4096
#define RAW_ENTROPY (8 * ONE_BIT)

/* A plane that would shrink by less than 2% is not worth the time that decoding it takes. */
#define MAX_CODED_ENTROPY (RAW_ENTROPY - RAW_ENTROPY / 50)

/* A Huffman code spends at least one bit on each byte, so a nearly constant plane needs matches. */
#define MIN_HUFFMAN_ENTROPY (ONE_BIT / 2)

/* A sample seems to have less entropy than its source, by about this much for each value in it. */
#define BIAS_PER_VALUE (3 * ONE_BIT / 4)

/* A costlier way of splitting must save this much on each byte. */
#define MIN_GAIN (ONE_BIT / 40)

/* More planes have smaller samples, whose error alone could seem to save that much. */
#define MIN_WIDER_GAIN (ONE_BIT / 10)

#define MIN_REPEATS_PERCENT 3

typedef uint16_t histogram[256];

typedef struct {
    uint64_t words[SAMPLE_WORDS];
    size_t count;
    histogram plain[PFMT_MAX_PLANES];   /* of each byte of a word */
    histogram rotated[PFMT_MAX_PLANES]; /* the same, after rotating each pair of bytes */
} sample;

static void take_sample(sample *self, pfmt_bytes content)
{
    const size_t available = content.size / sizeof *self->words;
    self->count = pfmt_min(available, SAMPLE_WORDS);
    if (available <= SAMPLE_WORDS) {
        memcpy(self->words, content.data, available * sizeof *self->words);
        return;
    }
    /* The windows reach the very end, so their distance is rarely a multiple of a row's length. */
    for (size_t window = 0; window < WINDOW_COUNT; window++) {
        const size_t first = (available - WINDOW_WORDS) * window / (WINDOW_COUNT - 1);
        memcpy(self->words + window * WINDOW_WORDS, content.data + first * sizeof *self->words,
               WINDOW_WORDS * sizeof *self->words);
    }
}

static void count_bytes(sample *self)
{
    memset(self->plain, 0, sizeof self->plain);
    memset(self->rotated, 0, sizeof self->rotated);
    for (size_t index = 0; index < self->count; index++) {
        for (unsigned at = 0; at < PFMT_MAX_PLANES; at += 2) {
            const uint16_t pair = (uint16_t)(self->words[index] >> 8 * at);
            const uint16_t rotated = pfmt_rotate_pair(pair);
            self->plain[at][pair & 0xff]++;
            self->plain[at + 1][pair >> 8]++;
            self->rotated[at][rotated & 0xff]++;
            self->rotated[at + 1][rotated >> 8]++;
        }
    }
}

/* Approximates log2 to 0.01 by a float's exponent, and a parabola through its mantissa. */
static int32_t log2_of(int32_t value)
{
    const float real = (float)value;
    const int32_t linear = (int32_t)(pfmt_load_le(&real, sizeof real) >> 11) - 127 * ONE_BIT;
    const int32_t fraction = linear & (ONE_BIT - 1);
    return linear + (fraction * (ONE_BIT - fraction) * 355 >> 22);
}

/* Estimates the bits that each byte of a plane needs. */
static int32_t plane_entropy(const sample *self, pfmt_element element, unsigned plane)
{
    const bool is_rotated = element.rotates && plane + 2 >= element.width;
    histogram counts = {0};
    for (unsigned at = plane; at < PFMT_MAX_PLANES; at += element.width)
        for (size_t value = 0; value < 256; value++)
            counts[value] += (is_rotated ? self->rotated : self->plain)[at][value];

    const int32_t total = (int32_t)(self->count * PFMT_MAX_PLANES / element.width);
    int32_t sum = total * log2_of(total);
    for (size_t value = 0; value < 256; value++)
        sum += (counts[value] > 0) * BIAS_PER_VALUE - counts[value] * log2_of(counts[value]);
    return sum / total;
}

/* Fills in the plan's methods, and returns the estimated bits for each byte of the chunk. */
static int32_t choose_methods(pfmt_codec_plan *plan, const sample *self)
{
    int32_t sum = 0;
    for (unsigned plane = 0; plane < plan->element.width; plane++) {
        const int32_t entropy = plane_entropy(self, plan->element, plane);
        plan->methods[plane] = entropy > MAX_CODED_ENTROPY     ? PFMT_METHOD_RAW
                               : entropy < MIN_HUFFMAN_ENTROPY ? PFMT_METHOD_MATCHES
                                                               : PFMT_METHOD_HUFFMAN;
        sum += plan->methods[plane] == PFMT_METHOD_RAW ? RAW_ENTROPY : entropy;
    }
    return sum / (int32_t)plan->element.width;
}

static bool has_repeats(const sample *self)
{
    uint16_t last_seen[2 * SAMPLE_WORDS] = {0};
    size_t repeats = 0;
    for (size_t index = 1; index < self->count; index++) {
        const uint64_t word = self->words[index];
        uint16_t *seen = &last_seen[(word * 0x9e3779b97f4a7c15 >> 32) % PFMT_COUNT_OF(last_seen)];
        repeats += self->words[*seen] == word;
        *seen = (uint16_t)index;
    }
    return 100 * repeats >= MIN_REPEATS_PERCENT * self->count;
}

/* Numbers of every kind have zero bytes, and text has none. */
static bool is_text(const sample *self)
{
    for (unsigned at = 0; at < PFMT_MAX_PLANES; at++)
        if (self->plain[at][0] > 0 || self->plain[at][1] > 0 || self->plain[at][0xff] > 0)
            return false;
    return true;
}

pfmt_codec_plan pfmt_codec_choose(pfmt_bytes content)
{
    static const pfmt_element elements[] = {{1, false}, {2, false}, {2, true}, {4, false},
                                            {4, true},  {8, false}, {8, true}};
    pfmt_codec_plan best = {elements[0], {PFMT_METHOD_RAW}};
    sample self;
    take_sample(&self, content);
    if (self.count == 0)
        return best;
    count_bytes(&self);

    int32_t least = INT32_MAX;
    for (size_t index = 0; index < PFMT_COUNT_OF(elements); index++) {
        pfmt_codec_plan plan = {elements[index]};
        const int32_t entropy = choose_methods(&plan, &self);
        if (entropy <
            least - (plan.element.width > best.element.width ? MIN_WIDER_GAIN : MIN_GAIN)) {
            least = entropy;
            best = plan;
        }
    }
    best.may_repeat = has_repeats(&self) || is_text(&self);
    return best;
}
