#include "model/formats/base/swapped_view.h"

#define READ_SIZE (64 * PFMT_KIB)

typedef struct {
    pfmt_input input;
    pfmt_place numbers;
    size_t width;
} swapped_view;

static pfmt_status read_at(const pfmt_input *input, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    const swapped_view *self = input->context;
    const size_t width = self->width;
    const pfmt_extent wanted = {extent.offset - self->numbers.offset, extent.size};
    const uint64_t end = pfmt_round_up(pfmt_extent_end(wanted), width);
    uint8_t buffer[READ_SIZE];
    for (uint64_t start = wanted.offset / width * width; start < end; start += READ_SIZE) {
        const pfmt_extent piece = {start, pfmt_min(end - start, READ_SIZE)};
        PFMT_TRY(pfmt_place_read(self->numbers, piece, buffer, error));
        for (size_t at = 0; at < piece.size; at += width)
            pfmt_store_le(buffer + at, width,
                          __builtin_bswap64(pfmt_load_le(buffer + at, width)) >> (64 - 8 * width));
        pfmt_extent_copy(wanted, bytes, piece, buffer);
    }
    return PFMT_OK;
}

pfmt_status pfmt_swapped_view(pfmt_place *place, size_t width, pfmt_arena *arena, pfmt_error *error)
{
    static const pfmt_input_kind kind = {read_at};
    swapped_view *view = pfmt_arena_allocate(arena, 1, sizeof *view);
    if (!view)
        return pfmt_fail_memory(error);
    *view = (swapped_view){pfmt_input_of_kind(&kind, view, place->input->size, place->input->path),
                           *place, width};
    place->input = &view->input;
    return PFMT_OK;
}
