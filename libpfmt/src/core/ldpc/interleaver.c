#include "core/ldpc/interleaver.h"

#include <xxhash.h>

/*
 * A group holds 128 MiB of data at the maximum row size. The last group also takes the remaining
 * rows, instead of leaving them to a small extra group.
 */
#define GROUP_DATA_ROWS 32768

size_t pfmt_interleaver_fit_rows(const pfmt_code *code, uint64_t data_size, size_t minimum)
{
    const uint64_t widest_stripe = (uint64_t)code->data_count * PFMT_MAX_ROW_SIZE;
    const uint64_t stripe_count = pfmt_max(1, pfmt_divide_up(data_size, widest_stripe));
    const uint64_t needed = pfmt_divide_up(data_size, stripe_count * code->data_count);
    /* A long code has so many parity rows that a small file is smaller with narrower ones. */
    while (code->data_count == PFMT_CODE_MAX_DATA && minimum > PFMT_ROW_UNIT &&
           minimum * minimum * code->parity_count > data_size * 2 * PFMT_ROW_CHECKSUM_SIZE)
        minimum -= PFMT_ROW_UNIT;
    return pfmt_max(minimum, pfmt_round_up(needed, PFMT_ROW_UNIT));
}

pfmt_interleaver pfmt_interleaver_make(const pfmt_code *code, uint64_t data_size, size_t row_size,
                                       uint64_t seed)
{
    pfmt_interleaver interleaver = {.code = *code, .seed = seed, .row_size = row_size, .run = 1};
    interleaver.data_rows = pfmt_max(1, pfmt_divide_up(data_size, row_size));
    interleaver.stripe_count = pfmt_divide_up(interleaver.data_rows, code->data_count);
    interleaver.parity_rows = interleaver.stripe_count * code->parity_count;
    interleaver.group_count =
        pfmt_max(1, interleaver.stripe_count * code->data_count / GROUP_DATA_ROWS);
    return interleaver;
}

pfmt_interleaver pfmt_interleaver_spread(const pfmt_code *code, uint64_t data_size, size_t row_size,
                                         uint64_t seed)
{
    pfmt_interleaver interleaver = pfmt_interleaver_make(code, data_size, row_size, seed);
    interleaver.group_count = 1;
    interleaver.is_spread = true;
    return interleaver;
}

pfmt_group pfmt_interleaver_group(const pfmt_interleaver *interleaver, uint64_t index)
{
    const size_t usual_stripes = GROUP_DATA_ROWS / interleaver->code.data_count;
    pfmt_group group = {index * usual_stripes, index * GROUP_DATA_ROWS, usual_stripes,
                        GROUP_DATA_ROWS};
    if (index + 1 == interleaver->group_count) {
        group.stripe_count = interleaver->stripe_count - group.first_stripe;
        group.data_rows = interleaver->data_rows - group.first_row;
    }
    return group;
}

uint64_t pfmt_interleaver_group_of_row(const pfmt_interleaver *interleaver, uint64_t data_row)
{
    return pfmt_min(data_row / GROUP_DATA_ROWS, interleaver->group_count - 1);
}

uint64_t pfmt_interleaver_row(const pfmt_interleaver *interleaver, const pfmt_group *group,
                              size_t stripe, unsigned slot)
{
    if (slot < interleaver->code.data_count) {
        const unsigned run = interleaver->run;
        const size_t cell = (slot / run * group->stripe_count + stripe) * run + slot % run;
        return cell < group->data_rows ? group->first_row + cell : PFMT_NO_ROW;
    }
    /*
     * Parity is interleaved over the whole block, so that truncation weakens all stripes equally.
     */
    const unsigned parity = slot - interleaver->code.data_count;
    return interleaver->data_rows + parity * interleaver->stripe_count + group->first_stripe +
           stripe;
}

void pfmt_interleaver_shuffle(const pfmt_interleaver *interleaver, uint64_t stripe,
                              uint16_t *positions)
{
    /* Two Fisher-Yates shuffles: one of the data slots, and one of the parity slots. */
    for (unsigned slot = 0; slot < interleaver->code.length; slot++) {
        const unsigned first =
            slot < interleaver->code.data_count ? 0 : interleaver->code.data_count;
        const uint64_t counter[2] = {stripe, slot};
        const uint64_t random = XXH3_64bits_withSeed(counter, sizeof counter, interleaver->seed);
        const size_t other = first + random % (slot - first + 1);
        positions[slot] = other == slot ? (uint16_t)slot : positions[other];
        positions[other] = (uint16_t)slot;
    }
}

uint64_t pfmt_interleaver_checksum(const pfmt_interleaver *interleaver, uint64_t row,
                                   const uint8_t *bytes)
{
    return XXH3_64bits_withSeed(bytes, interleaver->row_size,
                                interleaver->seed + (interleaver->is_spread ? 0 : row));
}
