#include "publish/gate/watch.h"

#include "review/audit/weights.h"

typedef struct pfmt_watched_tensor {
    pfmt_values values;
    pfmt_audit *audit;
    const char *file;
    const char *member;
    pfmt_bit_histogram *histogram; /* from its first byte to its last */
    uint64_t reach;                /* the end of the last tensor so far that is counted */
    bool is_counted;
    bool is_judged;
} watched_tensor;

void pfmt_watch_release(pfmt_watch *watch)
{
    for (size_t index = 0; index < watch->count; index++)
        free(watch->tensors[index].histogram);
    free(watch->tensors);
    pfmt_arena_release(&watch->names);
    *watch = (pfmt_watch){0};
}

pfmt_status pfmt_watch_add(pfmt_watch *watch, const pfmt_values *values, const pfmt_subject *owner)
{
    watched_tensor added = {{values->tensor, values->place},
                            owner->audit,
                            owner->listed,
                            owner->member ? pfmt_arena_copy(&watch->names, owner->member) : NULL};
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

/* Views of one storage can overlap, and any number could be open at once. Those wait to the end. */
void pfmt_watch_start(pfmt_watch *watch)
{
    uint64_t reach = 0;
    if (watch->count > 0)
        qsort(watch->tensors, watch->count, sizeof *watch->tensors, compare_places);
    for (size_t index = 0; index < watch->count; index++) {
        watched_tensor *tensor = &watch->tensors[index];
        tensor->is_counted = extent_of(tensor).offset >= reach;
        tensor->reach = reach = tensor->is_counted ? pfmt_extent_end(extent_of(tensor)) : reach;
    }
}

static pfmt_subject subject_of(const watched_tensor *tensor, pfmt_error *error)
{
    return (pfmt_subject){tensor->audit, .name = tensor->file, .member = tensor->member,
                          .error = error, .listed = tensor->file};
}

static pfmt_status merge(watched_tensor *tensor, const pfmt_bit_counts *counts, pfmt_error *error)
{
    if (!pfmt_bit_histogram_merge(tensor->histogram, counts))
        return PFMT_OK;
    const pfmt_subject subject = subject_of(tensor, error);
    const pfmt_status status = pfmt_examine_counted_weights(&subject, tensor->histogram);
    free(tensor->histogram);
    tensor->histogram = NULL;
    tensor->is_judged = true;
    return status;
}

static pfmt_status count(watched_tensor *tensor, pfmt_extent part, const uint8_t *bytes,
                         pthread_mutex_t *lock, pfmt_error *error)
{
    pthread_mutex_lock(lock);
    const bool is_judged = tensor->is_judged;
    if (!is_judged && !tensor->histogram)
        tensor->histogram = pfmt_bit_histogram_new(&tensor->values);
    pfmt_bit_histogram *histogram = tensor->histogram;
    pthread_mutex_unlock(lock);
    if (!histogram)
        return is_judged ? PFMT_OK : pfmt_fail_memory(error);

    pfmt_bit_counts counts = {0};
    PFMT_TRY(pfmt_bit_counts_add(&counts, histogram, part, bytes, error));
    pthread_mutex_lock(lock);
    const pfmt_status status = merge(tensor, &counts, error);
    pthread_mutex_unlock(lock);
    return status;
}

static size_t first_tensor_past(const pfmt_watch *watch, uint64_t offset)
{
    size_t low = 0, high = watch->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (watch->tensors[middle].reach > offset)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

pfmt_status pfmt_watch_see(pfmt_watch *watch, pfmt_extent range, const uint8_t *bytes,
                           pthread_mutex_t *lock, pfmt_error *error)
{
    for (size_t index = first_tensor_past(watch, range.offset); index < watch->count; index++) {
        watched_tensor *tensor = &watch->tensors[index];
        const pfmt_extent whole = extent_of(tensor), shared = pfmt_extent_overlap(whole, range);
        if (whole.offset >= pfmt_extent_end(range))
            break;
        if (tensor->is_counted)
            PFMT_TRY(count(tensor, (pfmt_extent){shared.offset - whole.offset, shared.size},
                           bytes + (shared.offset - range.offset), lock, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_watch_finish(pfmt_watch *watch, pfmt_job *job, pfmt_error *error)
{
    for (size_t index = 0; index < watch->count; index++) {
        watched_tensor *tensor = &watch->tensors[index];
        const pfmt_subject subject = subject_of(tensor, error);
        if (tensor->is_judged)
            continue;
        PFMT_TRY(pfmt_job_advance(job, 0, error));
        PFMT_TRY(pfmt_examine_weights_now(&subject, &(pfmt_value_list){&tensor->values, 1}));
        tensor->is_judged = true;
    }
    return PFMT_OK;
}
