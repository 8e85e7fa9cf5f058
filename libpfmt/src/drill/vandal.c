#include "drill/vandal.h"

#include "core/base/memory.h"

#include <inttypes.h>
#include <math.h>
#include <xxhash.h>

#define PIECE_SIZE PFMT_MIB
#define MAX_FLIP_RATE 0.5

static uint64_t next_random(pfmt_vandal *self)
{
    self->random_count++;
    return XXH3_64bits_withSeed(&self->random_count, sizeof self->random_count, self->options.seed);
}

/* Returns how many bits to skip before the next random flip. */
static uint64_t random_gap(pfmt_vandal *self)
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
static pfmt_status choose_codeword_bits(pfmt_vandal *self, const pfmt_layout *layout,
                                        pfmt_error *error)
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

static pfmt_status add_edit(pfmt_vandal *self, pfmt_edit edit, pfmt_error *error)
{
    const uint64_t size = pfmt_reader_input(self->reader)->size;
    const uint64_t covered = edit.kind == PFMT_EDIT_INSERT ? 0 : edit.size;
    if (edit.kind > PFMT_EDIT_INSERT || edit.size > PFMT_MAX_PAYLOAD_SIZE)
        return pfmt_fail(error, PFMT_ERR_USAGE, "an edit has an unknown kind, or is above 4 TiB");
    if (edit.kind == PFMT_EDIT_STALE && !self->options.other_version)
        return pfmt_fail(error, PFMT_ERR_USAGE, "stale bytes need another version to come from");
    if (edit.offset == PFMT_RANDOM_OFFSET && covered <= size)
        edit.offset = next_random(self) % (size - covered + 1);
    if (covered > size || edit.offset > size - covered)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "the damage does not fit into the file's %" PRIu64 " bytes", size);
    if (edit.size > 0)
        self->edits[self->edit_count++] = edit;
    return PFMT_OK;
}

pfmt_status pfmt_vandal_plan(pfmt_vandal *self, pfmt_reader *reader,
                             const pfmt_drill_options *given, pfmt_error *error)
{
    const pfmt_drill_options *options = &self->options;
    const uint64_t size = pfmt_reader_input(reader)->size;
    self->reader = reader;
    PFMT_TRY(pfmt_options_copy(&self->options, sizeof self->options, given, error));
    if (!(options->flip_rate >= 0 && options->flip_rate <= MAX_FLIP_RATE))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the rate of flips must be from 0 to 0.5");
    if (options->edit_count > PFMT_MAX_DRILL_EDITS)
        return pfmt_fail(error, PFMT_ERR_USAGE, "a drill makes at most %d edits",
                         PFMT_MAX_DRILL_EDITS);
    self->next_flip = random_gap(self);
    PFMT_TRY(choose_codeword_bits(self, pfmt_reader_layout(reader), error));

    const pfmt_edit hole = {PFMT_EDIT_ZEROS, options->hole_offset, options->hole_size};
    const pfmt_edit cut = {PFMT_EDIT_REMOVE, size - options->cut_size, options->cut_size};
    PFMT_TRY(add_edit(self, hole, error));
    PFMT_TRY(add_edit(self, cut, error));
    for (size_t index = 0; index < options->edit_count; index++)
        PFMT_TRY(add_edit(self, options->edits[index], error));
    if (options->flip_rate == 0 && !options->aimed_flips && self->edit_count == 0)
        return pfmt_fail(error, PFMT_ERR_USAGE, "no damage was asked for");
    return options->other_version
               ? pfmt_input_open(&self->other_version, options->other_version, error)
               : PFMT_OK;
}

static void fill_with_junk(pfmt_vandal *self, uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size; at += 8)
        pfmt_store_le(bytes + at, pfmt_min(8, size - at), next_random(self));
}

static pfmt_status append(pfmt_vandal *self, const pfmt_output *output, pfmt_bytes bytes,
                          pfmt_error *error)
{
    self->written_size += bytes.size;
    return pfmt_output_write(output, (pfmt_extent){self->written_size - bytes.size, bytes.size},
                             bytes.data, error);
}

static pfmt_extent range_of(const pfmt_edit *edit)
{
    return (pfmt_extent){edit->offset, edit->kind == PFMT_EDIT_INSERT ? 0 : edit->size};
}

/* Writes the bytes that an edit adds after its range. */
static pfmt_status add_bytes(pfmt_vandal *self, const pfmt_edit *edit, const pfmt_output *output,
                             uint8_t *buffer, pfmt_error *error)
{
    const pfmt_extent added = {edit->offset, edit->size};
    for (uint64_t index = 0; index * PIECE_SIZE < added.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(added, PIECE_SIZE, index);
        if (edit->kind == PFMT_EDIT_INSERT)
            fill_with_junk(self, buffer, piece.size);
        else
            PFMT_TRY(pfmt_input_read(pfmt_reader_input(self->reader), piece, buffer, error));
        PFMT_TRY(append(self, output, (pfmt_bytes){buffer, piece.size}, error));
        PFMT_TRY(pfmt_job_advance(pfmt_reader_job(self->reader), 0, error));
    }
    self->changed_bytes += added.size;
    return PFMT_OK;
}

/* Returns the next piece of the file. No edit starts or ends within it. */
static pfmt_extent piece_at(const pfmt_vandal *self, uint64_t offset)
{
    uint64_t end = pfmt_min(offset + PIECE_SIZE, pfmt_reader_input(self->reader)->size);
    for (const pfmt_edit *edit = self->edits; edit < PFMT_END_OF(self->edits, self->edit_count);
         edit++) {
        const uint64_t edge =
            edit->offset > offset ? edit->offset : pfmt_extent_end(range_of(edit));
        end = edge > offset ? pfmt_min(end, edge) : end;
    }
    return (pfmt_extent){offset, end - offset};
}

static pfmt_status damage(bool *is_removed, pfmt_vandal *self, pfmt_extent piece, uint8_t *bytes,
                          pfmt_error *error)
{
    for (; self->next_flip < 8 * pfmt_extent_end(piece); self->next_flip += 1 + random_gap(self))
        flip(bytes, piece, self->next_flip);
    for (size_t index = 0; index < self->options.aimed_flips; index++)
        flip(bytes, piece, self->codeword_bits[index]);
    *is_removed = false;
    for (const pfmt_edit *edit = self->edits; edit < PFMT_END_OF(self->edits, self->edit_count);
         edit++) {
        if (pfmt_extent_overlap(piece, range_of(edit)).size == 0)
            continue;
        *is_removed |= edit->kind == PFMT_EDIT_REMOVE;
        if (edit->kind == PFMT_EDIT_ZEROS)
            memset(bytes, 0, piece.size);
        else if (edit->kind == PFMT_EDIT_JUNK)
            fill_with_junk(self, bytes, piece.size);
        else if (edit->kind == PFMT_EDIT_STALE)
            PFMT_TRY(pfmt_input_read_padded(&self->other_version, piece, bytes, error));
    }
    return PFMT_OK;
}

static pfmt_status copy_piece(pfmt_vandal *self, pfmt_extent piece, const pfmt_output *output,
                              uint8_t *buffers, pfmt_error *error)
{
    uint8_t *original = buffers, *damaged = buffers + PIECE_SIZE;
    bool is_removed;
    PFMT_TRY(pfmt_input_read(pfmt_reader_input(self->reader), piece, original, error));
    PFMT_TRY(damage(&is_removed, self, piece, memcpy(damaged, original, piece.size), error));
    uint32_t changed = 0;
    for (size_t at = 0; at < piece.size; at++)
        changed += original[at] != damaged[at];
    self->changed_bytes += is_removed ? piece.size : changed;
    if (!is_removed)
        PFMT_TRY(append(self, output, (pfmt_bytes){damaged, piece.size}, error));
    return pfmt_job_advance(pfmt_reader_job(self->reader), piece.size, error);
}

static pfmt_status copy_file(pfmt_vandal *self, const pfmt_output *output, uint8_t *buffers,
                             pfmt_error *error)
{
    for (uint64_t offset = 0;;) {
        for (const pfmt_edit *edit = self->edits; edit < PFMT_END_OF(self->edits, self->edit_count);
             edit++)
            if ((edit->kind == PFMT_EDIT_INSERT || edit->kind == PFMT_EDIT_REPEAT) &&
                pfmt_extent_end(range_of(edit)) == offset)
                PFMT_TRY(add_bytes(self, edit, output, buffers, error));
        const pfmt_extent piece = piece_at(self, offset);
        if (piece.size == 0)
            return PFMT_OK;
        PFMT_TRY(copy_piece(self, piece, output, buffers, error));
        offset += piece.size;
    }
}

pfmt_status pfmt_vandal_write(pfmt_vandal *self, const pfmt_output *output, pfmt_error *error)
{
    uint8_t *buffers = malloc(2 * PIECE_SIZE);
    pfmt_job_begin_stage(pfmt_reader_job(self->reader), "damaging",
                         pfmt_reader_input(self->reader)->size);
    const pfmt_status status =
        buffers ? copy_file(self, output, buffers, error) : pfmt_fail_memory(error);
    free(buffers);
    return status;
}

void pfmt_vandal_release(pfmt_vandal *self)
{
    pfmt_input_close(&self->other_version);
}
