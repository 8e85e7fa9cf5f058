#include "model/formats/base/arrays.h"

#include "core/base/memory.h"

/* Smaller arrays, such as shapes and counters, cannot matter to compression. */
#define MIN_ARRAY_SIZE 64

pfmt_status pfmt_array_list_add(pfmt_array_list *list, pfmt_extent extent, size_t width,
                                pfmt_error *error)
{
    const pfmt_stored_array added = {list->file, extent, (unsigned)pfmt_max(width, 1)};
    return extent.size < MIN_ARRAY_SIZE ? PFMT_OK
                                        : PFMT_PUSH(list->items, list->count, error, added);
}

void pfmt_array_list_release(pfmt_array_list *list)
{
    free(list->items);
    *list = (pfmt_array_list){0};
}
