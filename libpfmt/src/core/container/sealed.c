#include "core/container/sealed.h"

#include "core/base/memory.h"

/* Handles a part of a range that lies in one file. `bytes` is NULL unless the range is read. */
typedef pfmt_status part_handler(const pfmt_input *file, pfmt_extent part, uint8_t *bytes,
                                 pfmt_error *error);

static pfmt_status read_part(const pfmt_input *file, pfmt_extent part, uint8_t *bytes,
                             pfmt_error *error)
{
    return pfmt_input_read(file, part, bytes, error);
}

static pfmt_status prefetch_part(const pfmt_input *file, pfmt_extent part, uint8_t *bytes,
                                 pfmt_error *error)
{
    (void)bytes, (void)error;
    pfmt_input_prefetch(file, part);
    return PFMT_OK;
}

typedef struct {
    pfmt_extent range;
    uint8_t *bytes;
    part_handler *handle;
    uint64_t reached; /* the bytes before this offset are set */
} request;

static void fill_until(request *wanted, uint64_t offset)
{
    if (wanted->bytes)
        memset(wanted->bytes + (wanted->reached - wanted->range.offset), 0,
               offset - wanted->reached);
    wanted->reached = offset;
}

/* Handles what the request wants of `place`, whose bytes `file` has from `start` on. */
static pfmt_status take(request *wanted, pfmt_extent place, const pfmt_input *file, uint64_t start,
                        pfmt_error *error)
{
    place.size = file->kind && file->size > start ? pfmt_min(place.size, file->size - start) : 0;
    const pfmt_extent shared = pfmt_extent_overlap(place, wanted->range);
    if (shared.size == 0)
        return PFMT_OK;
    fill_until(wanted, shared.offset);
    wanted->reached += shared.size;
    uint8_t *bytes = wanted->bytes ? wanted->bytes + (shared.offset - wanted->range.offset) : NULL;
    return wanted->handle(file, (pfmt_extent){start + (shared.offset - place.offset), shared.size},
                          bytes, error);
}

static pfmt_status serve(const pfmt_sealed *self, request wanted, pfmt_error *error)
{
    const pfmt_contents *contents = &self->manifest->contents;
    const pfmt_extent data = self->manifest->layout.data;
    const pfmt_input *seal = self->has_seal ? &self->origin : &(pfmt_input){0};
    const uint64_t first = pfmt_max(wanted.range.offset, data.offset) - data.offset;
    wanted.reached = wanted.range.offset;
    PFMT_TRY(take(&wanted, (pfmt_extent){0, data.offset}, seal, 0, error));
    for (size_t index = pfmt_extent_search(contents->items, contents->file_count,
                                           sizeof *contents->items, first);
         index < contents->file_count; index++) {
        pfmt_extent place = contents->items[index].extent;
        place.offset += data.offset;
        if (place.offset >= pfmt_extent_end(wanted.range))
            break;
        PFMT_TRY(take(&wanted, place, &self->files[index], 0, error));
    }
    PFMT_TRY(
        take(&wanted, (pfmt_extent){pfmt_extent_end(data), seal->size}, seal, data.offset, error));
    fill_until(&wanted, pfmt_extent_end(wanted.range));
    return PFMT_OK;
}

static pfmt_status read_at(const pfmt_input *input, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    return serve(input->context, (request){extent, bytes, read_part}, error);
}

static void prefetch(const pfmt_input *input, pfmt_extent extent)
{
    (void)!serve(input->context, (request){extent, NULL, prefetch_part}, NULL);
}

static void release(pfmt_input *input)
{
    pfmt_sealed *self = input->context;
    for (size_t index = 0; self->files && index < self->manifest->contents.file_count; index++)
        pfmt_input_close(&self->files[index]);
    free(self->files);
    pfmt_input_close(&self->origin);
    free(self);
}

const pfmt_sealed *pfmt_sealed_of(const pfmt_input *input)
{
    return input->context;
}

const char *pfmt_sealed_name(const pfmt_shelf *shelf, const pfmt_contents *contents, size_t file)
{
    return file == 0 && shelf->subject ? shelf->subject : contents->files[file].info.path;
}

static pfmt_status open_files(pfmt_sealed *self, pfmt_error *error)
{
    const pfmt_contents *contents = &self->manifest->contents;
    const pfmt_shelf *shelf = pfmt_shelf_of(&self->origin);
    if (!(self->files = pfmt_allocate(contents->file_count, sizeof *self->files)))
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < contents->file_count; index++) {
        pfmt_input *file = &self->files[index];
        const uint64_t size = contents->files[index].info.size;
        if (shelf)
            PFMT_TRY(
                shelf->open(file, shelf, pfmt_sealed_name(shelf, contents, index), size, error));
        else if (index == 0)
            *file = pfmt_input_window(&self->origin, (pfmt_extent){0, self->origin.size},
                                      self->origin.path);
        self->absent_size += size - pfmt_min(size, file->size);
    }
    return PFMT_OK;
}

pfmt_status pfmt_sealed_open(pfmt_input *input, pfmt_input *origin, bool has_seal,
                             const pfmt_manifest *manifest, pfmt_error *error)
{
    static const pfmt_input_kind kinds[] = {{read_at, release, prefetch},
                                            {read_at, release, prefetch, .is_slow = true}};
    const pfmt_layout *layout = &manifest->layout;
    pfmt_sealed *self = calloc(1, sizeof *self);
    *input = (pfmt_input){0};
    if (!self) {
        pfmt_input_close(origin);
        return pfmt_fail_memory(error);
    }
    *self = (pfmt_sealed){manifest, *origin, has_seal};
    *origin = (pfmt_input){0};
    self->absent_size = has_seal ? 0 : layout->size - layout->data.size;
    const uint64_t size = has_seal
                              ? pfmt_max(self->origin.size, layout->data.offset) + layout->data.size
                              : layout->size;
    PFMT_TRY(pfmt_input_create(input, &kinds[self->origin.kind->is_slow], self, size,
                               self->origin.path, error));
    const pfmt_status status = open_files(self, error);
    if (status != PFMT_OK)
        pfmt_input_close(input);
    return status;
}
