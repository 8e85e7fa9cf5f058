#include "core/ldpc/interleaver.h"

#include <xxhash.h>

/* 128 MiB at the widest rows. The last group also takes the remainder, so none is smaller. */
#define GROUP_DATA_ROWS 32768

size_t pfmt_weave_fit_rows(const pfmt_code *code, uint64_t data_size, size_t minimum)
{
    const uint64_t widest_stripe = (uint64_t)code->data_count * PFMT_MAX_ROW_SIZE;
    const uint64_t stripe_count = pfmt_max(1, pfmt_divide_up(data_size, widest_stripe));
    const uint64_t needed = pfmt_divide_up(data_size, stripe_count * code->data_count);
    return pfmt_max(minimum, pfmt_round_up(needed, PFMT_ROW_UNIT));
}

pfmt_weave pfmt_weave_make(const pfmt_code *code, uint64_t data_size, size_t row_size,
                           uint64_t seed)
{
    pfmt_weave weave = {.code = *code, .seed = seed, .row_size = row_size};
    weave.data_rows = pfmt_max(1, pfmt_divide_up(data_size, row_size));
    weave.stripe_count = pfmt_divide_up(weave.data_rows, code->data_count);
    weave.parity_rows = weave.stripe_count * code->parity_count;
    weave.group_count = pfmt_max(1, weave.stripe_count * code->data_count / GROUP_DATA_ROWS);
    return weave;
}

pfmt_group pfmt_weave_group(const pfmt_weave *weave, uint64_t index)
{
    const size_t usual_stripes = GROUP_DATA_ROWS / weave->code.data_count;
    pfmt_group group = {index * usual_stripes, index * GROUP_DATA_ROWS, usual_stripes,
                        GROUP_DATA_ROWS};
    if (index + 1 == weave->group_count) {
        group.stripe_count = weave->stripe_count - group.first_stripe;
        group.data_rows = weave->data_rows - group.first_row;
    }
    return group;
}

uint64_t pfmt_weave_group_of_row(const pfmt_weave *weave, uint64_t data_row)
{
    return pfmt_min(data_row / GROUP_DATA_ROWS, weave->group_count - 1);
}

uint64_t pfmt_weave_row(const pfmt_weave *weave, const pfmt_group *group, size_t stripe,
                        unsigned slot)
{
    if (slot < weave->code.data_count) {
        const size_t cell = slot * group->stripe_count + stripe;
        return cell < group->data_rows ? group->first_row + cell : PFMT_NO_ROW;
    }
    /* Parity is dealt over the whole block, so that a cut tail weakens all stripes alike. */
    const unsigned parity = slot - weave->code.data_count;
    return weave->data_rows + parity * weave->stripe_count + group->first_stripe + stripe;
}

void pfmt_weave_shuffle(const pfmt_weave *weave, uint64_t stripe, uint16_t *positions)
{
    /* Two Fisher-Yates shuffles: one of the data slots, and one of the parity slots. */
    for (unsigned slot = 0; slot < weave->code.length; slot++) {
        const unsigned first = slot < weave->code.data_count ? 0 : weave->code.data_count;
        const uint64_t counter[2] = {stripe, slot};
        const uint64_t random = XXH3_64bits_withSeed(counter, sizeof counter, weave->seed);
        const size_t other = first + random % (slot - first + 1);
        positions[slot] = other == slot ? (uint16_t)slot : positions[other];
        positions[other] = (uint16_t)slot;
    }
}

uint64_t pfmt_weave_check(const pfmt_weave *weave, uint64_t row, const uint8_t *bytes)
{
    return XXH3_64bits_withSeed(bytes, weave->row_size, weave->seed + row);
}
