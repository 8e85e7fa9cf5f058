#include <pfmt/drill.h>

#include "core/base/memory.h"
#include "core/base/output.h"
#include "core/container/payload.h"
#include "core/container/successor.h"

#include <inttypes.h>
#include <math.h>
#include <xxhash.h>

#define PIECE_SIZE PFMT_MIB
#define MAX_FLIP_RATE 0.5

typedef struct {
    pfmt_drill_options options;
    uint64_t random_count;
    uint64_t next_flip; /* the bit offset in the file of the next random flip */
    uint64_t codeword_bits[PFMT_CODE_MAX_LENGTH];
    uint64_t changed_bytes;
} drill;

static uint64_t next_random(drill *self)
{
    self->random_count++;
    return XXH3_64bits_withSeed(&self->random_count, sizeof self->random_count, self->options.seed);
}

/* Returns how many bits to skip before the next random flip. */
static uint64_t random_gap(drill *self)
{
    const double never = 0x1p60;
    const double uniform = (double)((next_random(self) >> 11) + 1) * 0x1p-53;
    const double rate = self->options.flip_rate;
    return (uint64_t)(rate > 0 ? fmin(log(uniform) / log1p(-rate), never) : never);
}

/*
 * Picks a random codeword, and lists the file offsets of its bits in random order. A codeword is
 * the bits at one offset in all rows of a stripe.
 */
static pfmt_status choose_codeword_bits(drill *self, const pfmt_layout *layout, pfmt_error *error)
{
    const pfmt_interleaver *interleaver = &layout->interleaver;
    const pfmt_group group =
        pfmt_interleaver_group(interleaver, next_random(self) % interleaver->group_count);
    const size_t stripe = next_random(self) % group.stripe_count;
    const uint64_t bit = next_random(self) % (8 * interleaver->row_size);
    size_t count = 0;
    for (unsigned slot = 0; slot < interleaver->code.length; slot++) {
        const uint64_t row = pfmt_interleaver_row(interleaver, &group, stripe, slot);
        if (row == PFMT_NO_ROW)
            continue;
        const size_t other = next_random(self) % ++count;
        self->codeword_bits[count - 1] = self->codeword_bits[other];
        self->codeword_bits[other] = 8 * (layout->data.offset + row * interleaver->row_size) + bit;
    }
    if (self->options.aimed_flips > count)
        return pfmt_fail(error, PFMT_ERR_USAGE, "the codeword has only %zu bits to flip", count);
    return PFMT_OK;
}

static void flip(uint8_t *bytes, pfmt_extent piece, uint64_t bit)
{
    if (bit / 8 >= piece.offset && bit / 8 < pfmt_extent_end(piece))
        bytes[bit / 8 - piece.offset] ^= (uint8_t)(1U << bit % 8);
}

static void damage(drill *self, pfmt_extent piece, uint8_t *bytes)
{
    for (; self->next_flip < 8 * pfmt_extent_end(piece); self->next_flip += 1 + random_gap(self))
        flip(bytes, piece, self->next_flip);
    for (size_t index = 0; index < self->options.aimed_flips; index++)
        flip(bytes, piece, self->codeword_bits[index]);
    const pfmt_extent hole = pfmt_extent_overlap(
        piece, (pfmt_extent){self->options.hole_offset, self->options.hole_size});
    if (hole.size)
        memset(bytes + (hole.offset - piece.offset), 0, hole.size);
}

static pfmt_status write_damaged_copy(drill *self, pfmt_reader *reader, const pfmt_output *output,
                                      uint8_t *buffers, pfmt_error *error)
{
    const pfmt_extent kept = {0, pfmt_reader_input(reader)->size - self->options.cut_size};
    uint8_t *original = buffers, *damaged = buffers + PIECE_SIZE;
    pfmt_job_begin_stage(pfmt_reader_job(reader), "damaging", kept.size);
    for (uint64_t index = 0; index * PIECE_SIZE < kept.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(kept, PIECE_SIZE, index);
        PFMT_TRY(pfmt_input_read(pfmt_reader_input(reader), piece, original, error));
        damage(self, piece, memcpy(damaged, original, piece.size));
        uint32_t changed = 0;
        for (size_t at = 0; at < piece.size; at++)
            changed += original[at] != damaged[at];
        self->changed_bytes += changed;
        PFMT_TRY(pfmt_output_write(output, piece, damaged, error));
        PFMT_TRY(pfmt_job_advance(pfmt_reader_job(reader), piece.size, error));
    }
    return PFMT_OK;
}

static pfmt_status plan_damage(drill *self, const pfmt_reader *reader,
                               const pfmt_drill_options *given, pfmt_error *error)
{
    const pfmt_drill_options *options = &self->options;
    const uint64_t size = pfmt_reader_input(reader)->size;
    PFMT_TRY(pfmt_options_copy(&self->options, sizeof self->options, given, error));
    if (!(options->flip_rate >= 0 && options->flip_rate <= MAX_FLIP_RATE))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the rate of flips must be from 0 to 0.5");
    if (options->flip_rate == 0 && !options->aimed_flips && !options->hole_size &&
        !options->cut_size)
        return pfmt_fail(error, PFMT_ERR_USAGE, "no damage was asked for");
    if (options->cut_size > size || options->hole_size > size ||
        options->hole_offset > size - options->hole_size)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "the hole or the cut does not fit into the file's %" PRIu64 " bytes",
                         size);
    self->next_flip = random_gap(self);
    self->changed_bytes = options->cut_size;
    return choose_codeword_bits(self, pfmt_reader_layout(reader), error);
}

typedef enum {
    BEYOND_REPAIR,
    REPAIRABLE,
    INTACT
} health;

static pfmt_status measure_health(health *found, const pfmt_input *file,
                                  const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_reader *reader;
    PFMT_TRY(pfmt_reader_borrow(&reader, file, NULL, runtime, error));
    const pfmt_status status = pfmt_payload_verify(pfmt_untrusted(reader), error);
    *found = status != PFMT_OK                  ? BEYOND_REPAIR
             : pfmt_reader_damage(reader).found ? REPAIRABLE
                                                : INTACT;
    pfmt_reader_free(reader);
    return status == PFMT_ERR_UNREPAIRABLE || status == PFMT_ERR_TAMPERED ? PFMT_OK : status;
}

/* An intact file goes only if the source is the same file intact, and a damaged copy of the source
 * only if the source is as good. Another damaged version is taken for the result of an earlier
 * drill. */
static pfmt_status check_no_better(const pfmt_reader *source, const pfmt_reader *old,
                                   pfmt_error *error)
{
    const pfmt_runtime *runtime = &pfmt_reader_job(source)->runtime;
    health kept = REPAIRABLE, replaced;
    if (strcmp(pfmt_reader_model(source)->id, pfmt_reader_model(old)->id) == 0)
        PFMT_TRY(measure_health(&kept, pfmt_reader_input(source), runtime, error));
    if (kept == INTACT)
        return PFMT_OK;
    PFMT_TRY(measure_health(&replaced, pfmt_reader_input(old), runtime, error));
    return replaced <= kept ? PFMT_OK
                            : pfmt_fail_to_replace(error, "it is %s, and may be the only such copy",
                                                   replaced == INTACT ? "intact" : "repairable");
}

static pfmt_status check_expendable(const void *context, const pfmt_input *file, pfmt_error *error)
{
    const pfmt_reader *source = context;
    const pfmt_successor successor = pfmt_successor_of(source);
    pfmt_reader *old;
    pfmt_status status = pfmt_successor_check(&old, &successor, file, error);
    if (status == PFMT_OK && old)
        status = check_no_better(source, old, error);
    pfmt_reader_free(old);
    return status;
}

pfmt_status pfmt_drill(pfmt_reader *reader, const char *destination,
                       const pfmt_drill_options *options, uint64_t *changed_bytes,
                       pfmt_error *error)
{
    drill self = {0};
    *changed_bytes = 0;
    PFMT_TRY(plan_damage(&self, reader, options, error));
    PFMT_TRY(pfmt_output_check_not_input(destination, &pfmt_reader_input(reader)->opened, error));

    pfmt_output output;
    uint8_t *buffers = malloc(2 * PIECE_SIZE);
    const pfmt_output_kind kind = {check_expendable, reader, self.options.force};
    pfmt_status status = pfmt_output_create(
        &output, destination, pfmt_mode_of_copy(pfmt_reader_input(reader)), kind, error);
    if (status == PFMT_OK)
        status = buffers ? write_damaged_copy(&self, reader, &output, buffers, error)
                         : pfmt_fail_memory(error);
    free(buffers);
    *changed_bytes = self.changed_bytes;
    return pfmt_output_finish(&output, status, error);
}
