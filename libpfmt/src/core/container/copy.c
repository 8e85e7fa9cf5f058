#include "core/container/copy.h"

#include "core/base/memory.h"

/* The page cache reads whole pages, so a smaller part of a bad page cannot be had either. */
#define SECTOR_SIZE 4096

static bool is_bad_sector(pfmt_status status, const pfmt_error *error)
{
    return status == PFMT_ERR_IO && error->flaw == PFMT_FLAW_UNREADABLE;
}

/* A disk can take seconds to fail, so no sector is tried a second time. */
static bool has_known_bad_sectors(pfmt_copy *copy, pfmt_extent extent)
{
    bool found = false;
    if (copy->unreadable_size == 0)
        return false;
    pfmt_lock_take(&copy->lock);
    for (uint64_t sector = extent.offset / SECTOR_SIZE;
         !found && sector * SECTOR_SIZE < pfmt_extent_end(extent); sector++)
        found = copy->bad_sectors[sector / 8] >> sector % 8 & 1;
    pfmt_lock_give(&copy->lock);
    return found;
}

static pfmt_status record_bad_sector(pfmt_copy *copy, uint64_t sector, const pfmt_error *cause,
                                     pfmt_error *error)
{
    const pfmt_extent file = {0, copy->file.size};
    pfmt_lock_take(&copy->lock);
    if (!copy->bad_sectors) {
        copy->bad_sectors = pfmt_allocate(pfmt_divide_up(file.size, 8 * SECTOR_SIZE), 1);
        copy->read_error = *cause;
    }
    const bool has_room = copy->bad_sectors != NULL;
    if (has_room && !(copy->bad_sectors[sector / 8] >> sector % 8 & 1)) {
        copy->bad_sectors[sector / 8] |= (uint8_t)(1U << sector % 8);
        copy->unreadable_size += pfmt_extent_piece(file, SECTOR_SIZE, sector).size;
    }
    pfmt_lock_give(&copy->lock);
    return has_room ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status read_by_sectors(pfmt_copy *copy, pfmt_extent extent, uint8_t *bytes,
                                   pfmt_error *error)
{
    for (uint64_t sector = extent.offset / SECTOR_SIZE;
         sector * SECTOR_SIZE < pfmt_extent_end(extent); sector++) {
        const pfmt_extent part =
            pfmt_extent_overlap(extent, (pfmt_extent){sector * SECTOR_SIZE, SECTOR_SIZE});
        uint8_t *part_bytes = bytes + (part.offset - extent.offset);
        if (!has_known_bad_sectors(copy, part)) {
            pfmt_error cause;
            const pfmt_status status = pfmt_input_read(&copy->file, part, part_bytes, &cause);
            if (status == PFMT_OK)
                continue;
            if (!is_bad_sector(status, &cause))
                return pfmt_error_pass_on(error, status, &cause);
            PFMT_TRY(record_bad_sector(copy, sector, &cause, error));
        }
        memset(part_bytes, 0, part.size);
    }
    return PFMT_OK;
}

static pfmt_status read_stored(const pfmt_input *input, pfmt_extent extent, void *bytes,
                               pfmt_error *error)
{
    pfmt_copy *copy = input->context;
    if (!has_known_bad_sectors(copy, extent)) {
        pfmt_error cause;
        const pfmt_status status = pfmt_input_read(&copy->file, extent, bytes, &cause);
        if (!is_bad_sector(status, &cause))
            return pfmt_error_pass_on(error, status, &cause);
    }
    return read_by_sectors(copy, extent, bytes, error);
}

static void prefetch_stored(const pfmt_input *input, pfmt_extent extent)
{
    const pfmt_copy *copy = input->context;
    if (copy->unreadable_size == 0)
        pfmt_input_prefetch(&copy->file, extent);
}

static const pfmt_input_kind stored_kind = {read_stored, .prefetch = prefetch_stored};
static const pfmt_input_kind slow_kind = {read_stored, .prefetch = prefetch_stored, true};

void pfmt_copy_init(pfmt_copy *copy, pfmt_input file)
{
    const pfmt_input_kind *kind = file.kind->is_slow ? &slow_kind : &stored_kind;
    *copy = (pfmt_copy){file, pfmt_input_of_kind(kind, copy, file.size, file.path)};
}

void pfmt_copy_release(pfmt_copy *copy)
{
    free(copy->shifts);
    free(copy->bad_sectors);
    pfmt_input_close(&copy->file);
}

pfmt_status pfmt_copy_read_shifted(const pfmt_copy *copy, pfmt_extent extent, int64_t distance,
                                   void *bytes, pfmt_error *error)
{
    /* Bytes that would lie before the start of the file read as zeros, like those past its end. */
    const int64_t offset = (int64_t)extent.offset + distance;
    const uint64_t absent = offset < 0 ? pfmt_min((uint64_t)-offset, extent.size) : 0;
    memset(bytes, 0, absent);
    return pfmt_input_read_padded(
        &copy->stored, (pfmt_extent){offset < 0 ? 0 : (uint64_t)offset, extent.size - absent},
        (uint8_t *)bytes + absent, error);
}

pfmt_status pfmt_copy_read(const pfmt_copy *copy, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    if (copy->shift_count == 0)
        return pfmt_input_read_padded(&copy->stored, extent, bytes, error);
    size_t index = 0;
    for (size_t end = copy->shift_count; index + 1 < end;) {
        const size_t middle = (index + end) / 2;
        *(copy->shifts[middle].start <= extent.offset ? &index : &end) = middle;
    }
    for (uint64_t at = extent.offset; at < pfmt_extent_end(extent); index++) {
        const uint64_t next =
            index + 1 < copy->shift_count ? copy->shifts[index + 1].start : UINT64_MAX;
        const pfmt_extent part = {at, pfmt_min(next, pfmt_extent_end(extent)) - at};
        PFMT_TRY(pfmt_copy_read_shifted(copy, part, copy->shifts[index].distance,
                                        (uint8_t *)bytes + (at - extent.offset), error));
        at += part.size;
    }
    return PFMT_OK;
}
