#include "core/container/splice.h"

#include "core/container/patch.h"
#include "core/container/realign.h"
#include "core/container/row_search.h"

#include <stdlib.h>

#define SAMPLE_COUNT 256
#define SLOW_SAMPLE_COUNT 32

/* A version counts as whole if the file has this share of its rows. */
#define WHOLE_SHARE 0.95

static pfmt_status sample_rows(double *share, const pfmt_copy *copy, const pfmt_layout *layout,
                               pfmt_end end, pfmt_error *error)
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
    *share = (double)found / count;
    return PFMT_OK;
}

/* Tests a chunk as it is, and then as the decoder corrects it. */
static pfmt_status mend_chunk(bool *is_there, pfmt_patch *patch, const pfmt_layout *layout,
                              uint64_t chunk, const pfmt_digest *wanted, uint8_t *bytes,
                              pfmt_job *job, pfmt_error *error)
{
    const pfmt_extent place = pfmt_layout_chunk(layout, chunk),
                      rows = pfmt_layout_rows(layout, chunk);
    PFMT_TRY(pfmt_copy_read(patch->block.copies, place, bytes, error));
    for (bool is_decoded = false;; is_decoded = true) {
        pfmt_digest digest;
        bool has_grown;
        PFMT_TRY(pfmt_sha256_bytes(&digest, (pfmt_bytes){bytes, place.size}, error));
        if ((*is_there = pfmt_digest_equal(&digest, wanted)) || is_decoded)
            return PFMT_OK;
        PFMT_TRY(pfmt_patch_decode(&has_grown, patch, (pfmt_patch_request){&rows, 1}, job, error));
        PFMT_TRY(pfmt_patch_apply(patch, pfmt_layout_stored(layout, chunk), bytes, error));
    }
}

static pfmt_status try_middle(bool *is_there, const pfmt_input *file, const pfmt_layout *layout,
                              const pfmt_envelope *envelope, pfmt_job *job, pfmt_error *error)
{
    const uint64_t chunk = (layout->data_chunks - 1) / 2;
    pfmt_copy copy;
    pfmt_patch patch = {0};
    bool has_moved;
    pfmt_copy_init(&copy, pfmt_input_window(file, (pfmt_extent){0, file->size}, file->path));
    uint8_t *bytes = malloc(pfmt_layout_chunk(layout, chunk).size);
    pfmt_status status = bytes ? pfmt_copy_realign(&has_moved, &copy, layout, envelope,
                                                   PFMT_EFFORT_QUICK, job, error)
                               : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = pfmt_patch_start_payload(&patch, &copy, 1, layout,
                                          pfmt_layout_group_of(layout, chunk), error);
    if (status == PFMT_OK)
        status = mend_chunk(is_there, &patch, layout, chunk, &envelope->digests[chunk], bytes, job,
                            error);
    free(bytes);
    pfmt_patch_release(&patch);
    pfmt_copy_release(&copy);
    return status;
}

pfmt_status pfmt_version_measure(pfmt_version *version, const pfmt_copy *copy,
                                 const pfmt_layout *layout, const pfmt_envelope *envelope,
                                 pfmt_end end, pfmt_job *job, pfmt_error *error)
{
    version->size = layout->size;
    PFMT_TRY(sample_rows(&version->share, copy, layout, end, error));
    /* A small file that claims to be huge must not cost the work of decoding that. */
    version->has_middle = false;
    if (copy->stored.size < layout->size / 2)
        return PFMT_OK;
    return try_middle(&version->has_middle, &copy->stored, layout, envelope, job, error);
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
    /* Flips hide rows from the sample, and nobody has vouched for the checksums that it uses. */
    if (front.has_middle != back.has_middle)
        return back.has_middle;
    /* Versions can share nearly all rows. The back then wins, because it arrived last. */
    return back.share * (double)back.size >= WHOLE_SHARE * front.share * (double)front.size;
}

bool pfmt_version_is_fragment(pfmt_version other, pfmt_version chosen, uint64_t size)
{
    return other.share < WHOLE_SHARE && !has_room_for_both(chosen, other, size);
}
