#include "mount/windows.h"

#include "core/container/batch.h"

/* While a file is read in order, each window is twice as large as the one before. */
#define MIN_SIZE PFMT_MIB
#define MAX_SIZE (16 * PFMT_MIB)
#define MAX_REMOTE_SIZE (32 * PFMT_MIB)

static pfmt_status add_segments(pfmt_batch *batch, const pfmt_planned_file *file,
                                pfmt_extent extent, uint8_t *bytes, pfmt_error *error)
{
    const size_t first = pfmt_extent_search(file->segments, file->segment_count,
                                            sizeof *file->segments, extent.offset);
    for (const pfmt_segment *segment = file->segments + first;
         segment < PFMT_END_OF(file->segments, file->segment_count) &&
         segment->place.offset < pfmt_extent_end(extent);
         segment++) {
        pfmt_extent range = pfmt_extent_overlap(extent, segment->place);
        uint8_t *into = bytes + (range.offset - extent.offset);
        range.offset -= segment->place.offset;
        if (segment->header) {
            memcpy(into, segment->header + range.offset, range.size);
        } else if (segment->tensor) {
            PFMT_TRY(pfmt_batch_add_values(batch, segment->tensor, range, into, error));
        } else {
            range.offset += segment->payload_offset;
            PFMT_TRY(pfmt_batch_add_bytes(batch, range, into, error));
        }
    }
    return PFMT_OK;
}

static pfmt_status read_exactly(pfmt_reader *reader, const pfmt_planned_file *file,
                                pfmt_extent extent, uint8_t *bytes, pfmt_error *error)
{
    pfmt_batch batch = {pfmt_trusted(reader)};
    return pfmt_batch_finish(&batch, add_segments(&batch, file, extent, bytes, error), error);
}

static pfmt_file_window *find_window(pfmt_file_windows *self, const pfmt_planned_file *file,
                                     uint64_t offset)
{
    for (pfmt_file_window *each = self->windows; each < self->windows + PFMT_WINDOW_COUNT; each++)
        if (each->file == file && offset - each->extent.offset < each->extent.size)
            return each;
    return NULL;
}

static pfmt_file_window *find_before(pfmt_file_windows *self, const pfmt_planned_file *file,
                                     uint64_t offset)
{
    return offset > 0 ? find_window(self, file, offset - 1) : NULL;
}

/* A program that reads in order takes turns with two windows, and leaves the others alone. */
static pfmt_file_window *choose_window(pfmt_file_windows *self, const pfmt_file_window *previous)
{
    pfmt_file_window *chosen =
        previous ? find_before(self, previous->file, previous->extent.offset) : NULL;
    if (chosen)
        return chosen;
    chosen = self->windows;
    for (pfmt_file_window *each = self->windows; each < self->windows + PFMT_WINDOW_COUNT; each++)
        if (each->last_use < chosen->last_use)
            chosen = each;
    return chosen;
}

/* Takes a window for the bytes from `offset` on, and leaves it unused. NULL if memory is short. */
static pfmt_file_window *claim_window(pfmt_file_windows *self, const pfmt_planned_file *file,
                                      uint64_t offset)
{
    const pfmt_file_window *previous = find_before(self, file, offset);
    const uint64_t most =
        pfmt_reader_input(self->reader)->kind->is_slow ? MAX_REMOTE_SIZE : MAX_SIZE;
    const uint64_t wanted = previous ? pfmt_min(2 * previous->extent.size, most) : MIN_SIZE;
    pfmt_file_window *window = choose_window(self, previous);
    window->file = NULL;
    window->extent = (pfmt_extent){offset, pfmt_min(wanted, file->size - offset)};
    window->last_use = ++self->clock;
    window->leads_on = previous != NULL;
    if (window->capacity < window->extent.size) {
        free(window->bytes);
        window->bytes = pfmt_allocate_aligned(window->extent.size);
        window->capacity = window->bytes ? window->extent.size : 0;
    }
    return window->bytes ? window : NULL;
}

static void *fill_ahead(void *context)
{
    pfmt_file_windows *self = context;
    self->ahead_status =
        read_exactly(self->reader, self->ahead_file, self->ahead->extent, self->ahead->bytes, NULL);
    return NULL;
}

static void note_repairs(pfmt_file_windows *self)
{
    const pfmt_damage damage = pfmt_reader_damage(self->reader);
    self->has_repaired |= damage.found && !damage.lost_chunks;
}

/* A failure ahead is dropped. It shows again if those bytes are asked for. */
void pfmt_file_windows_await(pfmt_file_windows *self)
{
    if (!self->ahead)
        return;
    pthread_join(self->thread, NULL);
    self->ahead->file = self->ahead_status == PFMT_OK ? self->ahead_file : NULL;
    self->ahead = NULL;
}

static void start_ahead(pfmt_file_windows *self, pfmt_file_window *current)
{
    const uint64_t offset = pfmt_extent_end(current->extent);
    if (self->ahead || !current->leads_on)
        return;
    current->leads_on = false;
    if (offset == current->file->size || find_window(self, current->file, offset))
        return;
    self->ahead_file = current->file;
    self->ahead = claim_window(self, current->file, offset);
    if (self->ahead && pthread_create(&self->thread, NULL, fill_ahead, self) != 0)
        self->ahead = NULL;
}

static pfmt_status get_window(pfmt_file_window **out, pfmt_file_windows *self,
                              const pfmt_planned_file *file, uint64_t offset, pfmt_error *error)
{
    if ((*out = find_window(self, file, offset)) != NULL)
        return PFMT_OK;
    pfmt_file_windows_await(self);
    if ((*out = find_window(self, file, offset)) == NULL) {
        pfmt_file_window *window = *out = claim_window(self, file, offset - offset % MIN_SIZE);
        if (!window)
            return pfmt_fail_memory(error);
        PFMT_TRY(read_exactly(self->reader, file, window->extent, window->bytes, error));
        window->file = file;
    }
    note_repairs(self);
    return PFMT_OK;
}

pfmt_status pfmt_file_windows_read(pfmt_file_windows *self, const pfmt_planned_file *file,
                                   pfmt_extent extent, uint8_t *bytes, pfmt_error *error)
{
    for (uint64_t offset = extent.offset; offset < pfmt_extent_end(extent);) {
        pfmt_file_window *window;
        const pfmt_status status = get_window(&window, self, file, offset, error);
        /* The loss may lie in another part of the window. */
        if (status == PFMT_ERR_UNREPAIRABLE || status == PFMT_ERR_TAMPERED)
            return read_exactly(self->reader, file, extent, bytes, error);
        PFMT_TRY(status);
        window->last_use = ++self->clock;
        pfmt_extent_copy(extent, bytes, window->extent, window->bytes);
        offset = pfmt_extent_end(window->extent);
        start_ahead(self, window);
    }
    return PFMT_OK;
}

void pfmt_file_windows_release(pfmt_file_windows *self)
{
    pfmt_file_windows_await(self);
    for (size_t index = 0; index < PFMT_WINDOW_COUNT; index++)
        free(self->windows[index].bytes);
}
