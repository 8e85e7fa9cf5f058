#include "publish/writer/chunk_plan.h"

#define USUAL_CHUNK_SIZE PFMT_MIB

/* An array of this size gets chunks of its own, so that it can be read without its neighbours. */
#define LARGE_ARRAY_SIZE (64 * PFMT_KIB)

/* A chunk costs about 200 bytes, so a smaller array is not worth a cut, whatever its elements. */
#define SMALL_ARRAY_SIZE (2 * PFMT_KIB)

/* So much of what follows a large array, such as the next array's name, joins its last chunk. */
#define MAX_TRAILER_SIZE (16 * PFMT_KIB)

/* A tensor-parallel server reads a half, a quarter or an eighth of a tensor on each rank. */
#define MAX_SHARES 8
#define MIN_SHARE_SIZE (48 * PFMT_KIB)

/* The open chunk starts at `start`, and its end is not decided yet. */
typedef struct {
    pfmt_chunk_index *index;
    size_t start_count;
    uint64_t start;
    unsigned width;     /* of the open chunk's elements, or 0 if no array has started it */
    uint64_t large_end; /* where the large array that the open chunk belongs to ends, or 0 */
    uint64_t array_end; /* where the last array ends */
} planner;

static pfmt_status cut(planner *self, uint64_t offset, pfmt_error *error)
{
    PFMT_TRY(PFMT_PUSH(self->index->starts, self->start_count, error, (pfmt_chunk_start){offset}));
    self->start = offset;
    self->index->count = self->start_count - 1;
    return PFMT_OK;
}

/* Cuts `size` bytes into `count` equal chunks, of which the last stays open. */
static pfmt_status divide(planner *self, uint64_t size, uint64_t count, pfmt_error *error)
{
    const uint64_t start = self->start;
    for (uint64_t index = 1; index < count; index++) {
        const uint64_t offset = size / count * index + size % count * index / count;
        PFMT_TRY(cut(self, start + offset - offset % PFMT_ALIGNMENT, error));
    }
    return PFMT_OK;
}

static pfmt_status close_chunk(planner *self, uint64_t end, pfmt_error *error)
{
    const bool has_trailer = self->large_end && end - self->large_end <= MAX_TRAILER_SIZE;
    if (self->large_end && !has_trailer)
        PFMT_TRY(cut(self, self->large_end, error));
    const uint64_t size = end - self->start;
    if (!has_trailer)
        PFMT_TRY(divide(self, size, pfmt_divide_up(size, USUAL_CHUNK_SIZE), error));
    self->width = 0;
    self->large_end = 0;
    return size > 0 ? cut(self, end, error) : PFMT_OK;
}

static uint64_t count_chunks(uint64_t size)
{
    uint64_t shares = MAX_SHARES;
    while (shares > 1 && size < shares * MIN_SHARE_SIZE)
        shares /= 2;
    return pfmt_round_up(pfmt_divide_up(size, USUAL_CHUNK_SIZE), shares);
}

/* A chunk compresses well only if all its elements have one width, and line up. */
static pfmt_status add_array(planner *self, pfmt_extent array, unsigned width, pfmt_error *error)
{
    if (array.offset < self->array_end)
        return PFMT_OK;
    self->array_end = pfmt_extent_end(array);
    const bool is_large = array.size >= LARGE_ARRAY_SIZE;
    const bool lines_up =
        self->width && width == self->width && (array.offset - self->start) % width == 0;
    if (!is_large && (lines_up || (self->width && array.size < SMALL_ARRAY_SIZE)))
        return PFMT_OK;
    PFMT_TRY(close_chunk(self, array.offset, error));
    self->width = width;
    self->large_end = is_large ? self->array_end : 0;
    return is_large ? divide(self, array.size, count_chunks(array.size), error) : PFMT_OK;
}

static unsigned stored_width(const pfmt_stored_tensor *stored)
{
    const unsigned bits = stored->quantization.bits;
    return ((bits ? bits : pfmt_dtype_bits(stored->info.tensor.dtype)) + 7) / 8;
}

static pfmt_status plan_items(planner *self, const pfmt_contents *contents,
                              const pfmt_array_list *arrays, pfmt_error *error)
{
    size_t next = 0;
    for (const pfmt_item *item = contents->items;
         item < PFMT_END_OF(contents->items, contents->item_count); item++) {
        if (!item->is_file) {
            const unsigned width = stored_width(&contents->tensors[item->index]);
            PFMT_TRY(add_array(self, item->extent, width, error));
            continue;
        }
        for (; next < arrays->count && arrays->items[next].file == item->index; next++) {
            pfmt_extent array = arrays->items[next].extent;
            array.offset += item->extent.offset;
            if (pfmt_extent_end(array) <= pfmt_extent_end(item->extent))
                PFMT_TRY(add_array(self, array, arrays->items[next].width, error));
        }
        PFMT_TRY(
            close_chunk(self, pfmt_round_up(pfmt_extent_end(item->extent), PFMT_ALIGNMENT), error));
    }
    return PFMT_OK;
}

static int compare_arrays(const void *left_pointer, const void *right_pointer)
{
    const pfmt_stored_array *left = left_pointer, *right = right_pointer;
    if (left->file != right->file)
        return left->file < right->file ? -1 : 1;
    if (left->extent.offset != right->extent.offset)
        return left->extent.offset < right->extent.offset ? -1 : 1;
    if (left->extent.size != right->extent.size)
        return left->extent.size > right->extent.size ? -1 : 1;
    return (left->width > right->width) - (left->width < right->width);
}

pfmt_status pfmt_chunks_plan(pfmt_chunk_index *index, const pfmt_contents *contents,
                             pfmt_array_list *arrays, pfmt_error *error)
{
    *index = (pfmt_chunk_index){0};
    planner self = {index};
    if (arrays->count > 0)
        qsort(arrays->items, arrays->count, sizeof *arrays->items, compare_arrays);
    PFMT_TRY(cut(&self, 0, error));
    PFMT_TRY(plan_items(&self, contents, arrays, error));
    return close_chunk(&self, pfmt_round_up(contents->size, PFMT_ALIGNMENT), error);
}

pfmt_status pfmt_chunks_plan_like(pfmt_chunk_index *index, const pfmt_layout *layout,
                                  pfmt_error *error)
{
    *index = (pfmt_chunk_index){layout->index ? layout->index->count : layout->data_chunks};
    index->starts = pfmt_allocate(index->count + 1, sizeof *index->starts);
    if (!index->starts)
        return pfmt_fail_memory(error);
    for (uint64_t chunk = 0; chunk < index->count; chunk++)
        index->starts[chunk + 1].content = pfmt_extent_end(pfmt_layout_content(layout, chunk));
    return PFMT_OK;
}
