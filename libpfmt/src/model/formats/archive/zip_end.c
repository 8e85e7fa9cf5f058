#include "model/formats/archive/zip_end.h"

#include "model/formats/archive/archive.h"

#include <stdlib.h>

/*
 * The records that end a zip, in file order. Only zip64 has the first two. A comment, or anything
 * else, may follow them.
 */
#define END64_SIZE 56
#define LOCATOR_SIZE 20
#define END_SIZE 22
#define MAX_TRAILING_SIZE (64 * PFMT_KIB)

typedef struct {
    uint64_t end;    /* in the file */
    uint64_t size;   /* in bytes */
    uint64_t offset; /* as the zip states it */
} directory;

/* Returns the last end record that starts within `tail`, and is whole, or NULL. */
static const uint8_t *find_end_record(pfmt_bytes tail)
{
    const uint8_t *last = NULL, *end = tail.data + tail.size;
    for (const uint8_t *found = tail.data;
         (found = memmem(found, (size_t)(end - found), "PK\5\6", 4)) && end - found >= END_SIZE;
         found++)
        last = found;
    return last;
}

static pfmt_status read_directory(directory *found, const uint8_t *record, uint64_t at,
                                  const pfmt_input *input, pfmt_error *error)
{
    uint8_t wide[END64_SIZE + LOCATOR_SIZE];
    *found = (directory){at, pfmt_load_le(record + 12, 4), pfmt_load_le(record + 16, 4)};
    if (at < sizeof wide)
        return PFMT_OK;
    PFMT_TRY(pfmt_input_read(input, (pfmt_extent){at - sizeof wide, sizeof wide}, wide, error));
    if (!memcmp(wide, "PK\6\6", 4) && !memcmp(wide + END64_SIZE, "PK\6\7", 4))
        *found =
            (directory){at - sizeof wide, pfmt_load_le(wide + 40, 8), pfmt_load_le(wide + 48, 8)};
    return PFMT_OK;
}

static pfmt_status has_entry_at(bool *has_entry, uint64_t offset, const pfmt_input *input,
                                pfmt_error *error)
{
    uint8_t signature[4];
    PFMT_TRY(
        pfmt_input_read_padded(input, (pfmt_extent){offset, sizeof signature}, signature, error));
    *has_entry = !memcmp(signature, "PK\1\2", sizeof signature);
    return PFMT_OK;
}

/* Four bytes can spell an end record by chance, so one counts only if a directory precedes it. */
static pfmt_status follow_end_record(pfmt_zip_place *zip, const uint8_t *record, uint64_t at,
                                     const pfmt_input *input, pfmt_error *error)
{
    directory found;
    bool is_where_stated = false, precedes = false;
    PFMT_TRY(read_directory(&found, record, at, input, error));
    if (found.size > found.end)
        return PFMT_OK;
    const uint64_t start = found.end - found.size;
    PFMT_TRY(has_entry_at(&precedes, start, input, error));
    if (found.offset < start)
        PFMT_TRY(has_entry_at(&is_where_stated, found.offset, input, error));
    const uint64_t origin = precedes && found.offset < start ? start - found.offset : 0;
    if (precedes || is_where_stated)
        *zip = (pfmt_zip_place){{origin, at + END_SIZE - origin}, precedes && is_where_stated};
    return PFMT_OK;
}

pfmt_status pfmt_zip_find(pfmt_zip_place *zip, const pfmt_input *input, pfmt_error *error)
{
    uint8_t *tail;
    const size_t size = pfmt_min(input->size, END_SIZE + MAX_TRAILING_SIZE);
    const uint64_t offset = input->size - size;
    *zip = (pfmt_zip_place){0};
    if (size < END_SIZE)
        return PFMT_OK;
    PFMT_TRY(pfmt_input_load(&tail, input, (pfmt_extent){offset, size}, error));
    const uint8_t *record = find_end_record((pfmt_bytes){tail, size});
    const pfmt_status status =
        record ? follow_end_record(zip, record, offset + (size_t)(record - tail), input, error)
               : PFMT_OK;
    free(tail);
    return status;
}

pfmt_status pfmt_zip_measure(uint64_t *size, const pfmt_input *input, uint64_t end,
                             pfmt_error *error)
{
    uint8_t record[END_SIZE], start[4];
    directory found;
    *size = 0;
    if (end < END64_SIZE + LOCATOR_SIZE + END_SIZE)
        return PFMT_OK;
    PFMT_TRY(pfmt_input_read(input, (pfmt_extent){end - END_SIZE, END_SIZE}, record, error));
    PFMT_TRY(read_directory(&found, record, end - END_SIZE, input, error));
    if (memcmp(record, "PK\5\6", 4) != 0 || found.size > found.end ||
        found.offset > found.end - found.size)
        return PFMT_OK;
    const uint64_t origin = found.end - found.size - found.offset;
    PFMT_TRY(pfmt_input_read(input, (pfmt_extent){origin, sizeof start}, start, error));
    *size = pfmt_is_zip((pfmt_bytes){start, sizeof start}) ? end - origin : 0;
    return PFMT_OK;
}
