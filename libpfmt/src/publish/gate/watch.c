#include "publish/gate/watch.h"

#include "review/audit/weights.h"

typedef struct pfmt_watched_tensor {
    pfmt_extent reach; /* of the last tensor so far that is screened */
    pfmt_values values;
    pfmt_audit *audit;
    const char *file;
    const char *member;
    pfmt_screen screen;
    _Atomic uint64_t passed_size;
    bool is_screened;
} watched_tensor;

void pfmt_watch_release(pfmt_watch *watch)
{
    free(watch->tensors);
    pfmt_arena_release(&watch->names);
    *watch = (pfmt_watch){0};
}

pfmt_status pfmt_watch_add(pfmt_watch *watch, const pfmt_values *values, const pfmt_subject *owner)
{
    watched_tensor added = {.values = {values->tensor, values->place, .kind = values->kind},
                            owner->audit,
                            owner->listed,
                            owner->member ? pfmt_arena_copy(&watch->names, owner->member) : NULL,
                            pfmt_screen_for_weights(&values->tensor)};
    added.values.tensor.name = pfmt_arena_copy(&watch->names, values->tensor.name);
    if (!added.values.tensor.name || (owner->member && !added.member) ||
        !PFMT_APPEND(watch->tensors, watch->count))
        return pfmt_fail_memory(owner->error);
    watch->tensors[watch->count - 1] = added;
    return PFMT_OK;
}

static pfmt_extent extent_of(const watched_tensor *tensor)
{
    return (pfmt_extent){tensor->values.place.offset, tensor->values.tensor.size};
}

static int compare_places(const void *left, const void *right)
{
    const uint64_t first = extent_of(left).offset, second = extent_of(right).offset;
    return (first > second) - (first < second);
}

/* Any number of views can overlap in one storage. Only the first is screened. */
void pfmt_watch_start(pfmt_watch *watch)
{
    pfmt_extent reach = {0};
    if (watch->count > 0)
        qsort(watch->tensors, watch->count, sizeof *watch->tensors, compare_places);
    for (size_t index = 0; index < watch->count; index++) {
        watched_tensor *tensor = &watch->tensors[index];
        tensor->is_screened = extent_of(tensor).offset >= pfmt_extent_end(reach);
        tensor->reach = reach = tensor->is_screened ? extent_of(tensor) : reach;
    }
}

void pfmt_watch_see(pfmt_watch *watch, pfmt_extent range, const uint8_t *bytes)
{
    const size_t first =
        pfmt_extent_search(watch->tensors, watch->count, sizeof *watch->tensors, range.offset);
    for (size_t index = first; index < watch->count; index++) {
        watched_tensor *tensor = &watch->tensors[index];
        const pfmt_extent whole = extent_of(tensor), shared = pfmt_extent_overlap(whole, range);
        if (whole.offset >= pfmt_extent_end(range))
            break;
        if (tensor->is_screened &&
            pfmt_screen_passes(tensor->screen,
                               (pfmt_extent){shared.offset - whole.offset, shared.size},
                               bytes + (shared.offset - range.offset)))
            tensor->passed_size += shared.size;
    }
}

pfmt_status pfmt_watch_finish(pfmt_watch *watch, pfmt_error *error)
{
    for (size_t index = 0; index < watch->count; index++) {
        watched_tensor *tensor = &watch->tensors[index];
        const pfmt_subject subject = {tensor->audit, .name = tensor->file, .member = tensor->member,
                                      .error = error, .listed = tensor->file};
        if (tensor->passed_size != tensor->values.tensor.size)
            PFMT_TRY(pfmt_examine_weights_now(&subject, &(pfmt_value_list){&tensor->values, 1}));
    }
    pfmt_watch_release(watch);
    return PFMT_OK;
}
