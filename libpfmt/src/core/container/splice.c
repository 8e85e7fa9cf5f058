#include "core/container/splice.h"

#include "core/container/row_search.h"

#define SAMPLE_COUNT 256
#define SLOW_SAMPLE_COUNT 32

/* A version counts as whole if the file has this share of its rows. */
#define WHOLE_SHARE 0.95

pfmt_status pfmt_version_measure(pfmt_version *version, const pfmt_copy *copy,
                                 const pfmt_layout *layout, pfmt_end end, pfmt_error *error)
{
    /* The checksums at the other end are the other version's, and would vouch for its rows. */
    pfmt_layout own = *layout;
    own.checks[0] = own.checks[1] = layout->checks[end == PFMT_BACK];
    const int64_t distance = end == PFMT_FRONT ? 0 : (int64_t)(copy->stored.size - layout->size);
    const pfmt_row_finder finder = {copy, &own, NULL, {distance, distance}};
    const uint64_t rows = layout->interleaver.data_rows + layout->interleaver.parity_rows;
    const unsigned count = copy->stored.kind->is_slow ? SLOW_SAMPLE_COUNT : SAMPLE_COUNT;
    unsigned found = 0;
    for (uint64_t index = 0; index < count; index++) {
        const pfmt_found_row guess = {rows * (2 * index + 1) / 2 / count, distance};
        bool is_there;
        PFMT_TRY(pfmt_row_test(&is_there, &finder, guess, error));
        found += is_there;
    }
    version->size = layout->size;
    version->share = (double)found / count;
    return PFMT_OK;
}

static bool has_room_for_both(pfmt_version first, pfmt_version second, uint64_t size)
{
    return size >= first.size + second.size / 2;
}

bool pfmt_version_prefers_back(pfmt_version front, pfmt_version back, uint64_t size)
{
    if (front.share >= WHOLE_SHARE && has_room_for_both(front, back, size))
        return false;
    if (front.share < WHOLE_SHARE && back.share < WHOLE_SHARE && front.has_copy != back.has_copy)
        return back.has_copy;
    /* Versions can share nearly all rows. The back then wins, because it arrived last. */
    return back.share * (double)back.size >= WHOLE_SHARE * front.share * (double)front.size;
}

bool pfmt_version_is_fragment(pfmt_version other, pfmt_version chosen, uint64_t size)
{
    return other.share < WHOLE_SHARE && !has_room_for_both(chosen, other, size);
}
