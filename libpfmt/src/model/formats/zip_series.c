#include "model/formats/zip_series.h"

#include "model/formats/archive.h"

/* The records that end a zip without a comment, in their order. Only zip64 has the first two. */
#define END64_SIZE 56
#define LOCATOR_SIZE 20
#define END_SIZE 22
#define TAIL_SIZE (END64_SIZE + LOCATOR_SIZE + END_SIZE)

/*
 * The size of the zip that ends at `end`, or 0 if none does. Its last records tell how long its
 * directory is, and how far from its own start that lies.
 */
static pfmt_status measure_zip(uint64_t *size, const pfmt_input *input, uint64_t end,
                               pfmt_error *error)
{
    uint8_t tail[TAIL_SIZE], start[4];
    const uint8_t *last = tail + TAIL_SIZE - END_SIZE;
    *size = 0;
    if (end < TAIL_SIZE)
        return PFMT_OK;
    PFMT_TRY(pfmt_input_read(input, (pfmt_extent){end - TAIL_SIZE, TAIL_SIZE}, tail, error));
    const bool is_zip64 = memcmp(tail, "PK\6\6", 4) == 0;
    const uint64_t directory_size =
        is_zip64 ? pfmt_load_le(tail + 40, 8) : pfmt_load_le(last + 12, 4);
    const uint64_t members_size =
        is_zip64 ? pfmt_load_le(tail + 48, 8) : pfmt_load_le(last + 16, 4);
    const uint64_t whole = members_size + directory_size + (is_zip64 ? TAIL_SIZE : END_SIZE);
    if (memcmp(last, "PK\5\6", 4) != 0 || directory_size > end || members_size > end || whole > end)
        return PFMT_OK;
    PFMT_TRY(pfmt_input_read(input, (pfmt_extent){end - whole, sizeof start}, start, error));
    *size = pfmt_is_zip((pfmt_bytes){start, sizeof start}) ? whole : 0;
    return PFMT_OK;
}

pfmt_status pfmt_zip_series_find(pfmt_zip_series *series, const pfmt_input *input,
                                 pfmt_error *error)
{
    *series = (pfmt_zip_series){0};
    for (uint64_t end = input->size, size; end > 0; end -= size) {
        PFMT_TRY(measure_zip(&size, input, end, error));
        if (size == 0) {
            series->count = 0;
            break;
        }
        if (series->count == PFMT_MAX_MEMBERS)
            return pfmt_fail(error, PFMT_ERR_LIMIT, "it holds more than %d zips", PFMT_MAX_MEMBERS);
        if (!PFMT_APPEND(series->zips, series->count))
            return pfmt_fail_memory(error);
        series->zips[series->count - 1] = (pfmt_extent){end - size, size};
    }
    return PFMT_OK;
}
