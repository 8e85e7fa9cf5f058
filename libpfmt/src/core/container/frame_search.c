#include "core/container/frame_search.h"

#include "core/base/memory.h"

#include <zstd.h>

#define REACH (4 * PFMT_MIB)

/* Each envelope has these bytes: the upper half of the manifest's length, and zstd's magic. */
#define MARK ((uint64_t)ZSTD_MAGICNUMBER << 32)
#define MARK_OFFSET (PFMT_MIN_ENVELOPE_SIZE - 4)

/* These bound the time that a file full of marks can take. */
#define MAX_CANDIDATES 8
#define MAX_TRIALS 2048
#define MAX_HASHED_SIZE (256 * PFMT_MIB)

/* The bytes near one end of a copy. */
typedef struct {
    pfmt_extent place;
    uint8_t *bytes;
} region;

static pfmt_status load_region(region *self, const pfmt_copy *copy, pfmt_end end, uint64_t reach,
                               pfmt_error *error)
{
    const uint64_t size = copy->stored.size, part = pfmt_min(size, reach);
    self->place = (pfmt_extent){end == PFMT_FRONT ? 0 : size - part, part};
    return pfmt_input_load(&self->bytes, &copy->stored, self->place, error);
}

/* Whether the 8 bytes differ from `wanted` in at most two bits. */
static bool resembles(const uint8_t *bytes, uint64_t wanted)
{
    uint64_t rest = pfmt_load_le(bytes, 8) ^ wanted;
    rest &= rest - 1;
    return (rest & (rest - 1)) == 0;
}

/* Returns the envelope's size that the first valid header among these bytes states, or 0. */
static uint64_t find_stated_size(pfmt_bytes bytes)
{
    pfmt_header header;
    for (size_t at = 0; at + PFMT_HEADER_SIZE <= bytes.size; at++)
        if (pfmt_header_read_one(&header, bytes.data + at))
            return header.version == PFMT_FORMAT_VERSION ? header.envelope_size : 0;
    return 0;
}

static bool has_row_padding(pfmt_bytes rest, size_t size)
{
    const size_t end = pfmt_round_up(size, pfmt_metadata_interleaver(size).row_size);
    const size_t count = pfmt_min(end, rest.size) - size;
    return count == 0 || (rest.data[size] == 0 && pfmt_is_uniform(rest.data + size, count));
}

/* Without a header, only the signature tells how many digests follow the manifest. 0 if none fits.
 */
static pfmt_status try_sizes(uint64_t *found, pfmt_bytes rest, pfmt_error *error)
{
    const uint64_t length = pfmt_load_le(rest.data + PFMT_STATEMENT_OFFSET, 4);
    size_t trials = 0, hashed = 0;
    *found = 0;
    for (size_t size = PFMT_MIN_ENVELOPE_SIZE + length;
         !*found && size <= rest.size && trials < MAX_TRIALS && hashed < MAX_HASHED_SIZE;
         size += sizeof(pfmt_digest)) {
        if (!has_row_padding(rest, size))
            continue;
        const pfmt_status status =
            pfmt_envelope_check(&(pfmt_envelope){(uint8_t *)rest.data, size}, error);
        if (status != PFMT_ERR_TAMPERED)
            PFMT_TRY(status);
        *found = status == PFMT_OK ? size : 0;
        trials++;
        hashed += size;
    }
    return PFMT_OK;
}

static pfmt_status fail_to_find(pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_UNKNOWN_FORMAT, "it holds no metadata");
}

static pfmt_status try_candidate(pfmt_envelope *envelope, const pfmt_copy *copy, const region *near,
                                 size_t start, pfmt_job *job, pfmt_error *error)
{
    const pfmt_bytes rest = {near->bytes + start, near->place.size - start};
    const size_t before = pfmt_min(start, PFMT_HEADERS_SIZE);
    pfmt_extent place = {near->place.offset + start};
    PFMT_TRY(try_sizes(&place.size, rest, error));
    if (place.size == 0)
        place.size = find_stated_size((pfmt_bytes){rest.data - before, rest.size + before});
    if (place.size < PFMT_MIN_ENVELOPE_SIZE || place.size > PFMT_MAX_ENVELOPE_SIZE ||
        pfmt_extent_end(place) > copy->stored.size)
        return fail_to_find(error);
    const pfmt_status status = pfmt_frame_recover_at(envelope, copy, place, job, error);
    if (status != PFMT_ERR_UNREPAIRABLE && status != PFMT_ERR_TAMPERED)
        return status;
    pfmt_envelope_release(envelope);
    return fail_to_find(error);
}

static pfmt_status search_end(pfmt_envelope *envelope, const pfmt_copy *copy, pfmt_end end,
                              pfmt_job *job, pfmt_error *error)
{
    region near;
    PFMT_TRY(load_region(&near, copy, end, REACH, error));
    pfmt_status status = fail_to_find(error);
    for (size_t start = 0, tried = 0; status == PFMT_ERR_UNKNOWN_FORMAT && tried < MAX_CANDIDATES &&
                                      start + MARK_OFFSET + 8 <= near.place.size;
         start++) {
        if (!resembles(near.bytes + start + MARK_OFFSET, MARK))
            continue;
        status = try_candidate(envelope, copy, &near, start, job, error);
        tried++;
    }
    free(near.bytes);
    return status;
}

pfmt_status pfmt_frame_search(pfmt_envelope *envelope, const pfmt_copy *copy, pfmt_job *job,
                              pfmt_error *error)
{
    *envelope = (pfmt_envelope){0};
    const pfmt_status status = search_end(envelope, copy, PFMT_FRONT, job, error);
    return status == PFMT_ERR_UNKNOWN_FORMAT && copy->stored.size > REACH
               ? search_end(envelope, copy, PFMT_BACK, job, error)
               : status;
}

/* Looks for a part of the signature from the outside in, and only in this end's half of the file.
 */
static pfmt_status locate_within(bool *is_found, uint64_t *start, const pfmt_copy *copy,
                                 const pfmt_envelope *envelope, pfmt_end end, uint64_t reach,
                                 pfmt_error *error)
{
    const uint64_t wanted = pfmt_load_le(envelope->bytes + PFMT_PUBLIC_KEY_SIZE, 8);
    region near;
    PFMT_TRY(load_region(&near, copy, end, pfmt_min(reach, copy->stored.size / 2), error));
    for (size_t step = 0; !*is_found && step + 8 <= near.place.size; step++) {
        const size_t at = end == PFMT_FRONT ? step : near.place.size - 8 - step;
        *is_found = resembles(near.bytes + at, wanted);
        *start = near.place.offset + at - PFMT_PUBLIC_KEY_SIZE;
    }
    free(near.bytes);
    return PFMT_OK;
}

pfmt_status pfmt_frame_locate(bool *is_found, int64_t *distance, const pfmt_copy *copy,
                              const pfmt_layout *layout, const pfmt_envelope *envelope,
                              pfmt_end end, pfmt_error *error)
{
    const uint64_t published = end == PFMT_FRONT ? PFMT_HEADERS_SIZE : layout->back.offset;
    uint64_t start = 0;
    *is_found = false;
    PFMT_TRY(locate_within(is_found, &start, copy, envelope, end, layout->back.size, error));
    if (!*is_found)
        PFMT_TRY(
            locate_within(is_found, &start, copy, envelope, end, layout->back.size + REACH, error));
    if (*is_found)
        *distance = (int64_t)(start - published);
    return PFMT_OK;
}
