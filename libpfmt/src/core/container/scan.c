#include "core/container/scan.h"

#include "core/base/memory.h"
#include "core/hash/batch.h"

#include <pfmt/reader.h>

/* A task that keeps no bytes takes several chunks for each lane, so that lanes are rarely idle. */
#define MAX_TASK_CHUNKS 64

/* All threads together hold at most this much, if one chunk for each thread allows that. */
#define BUFFER_BUDGET (64 * PFMT_MIB)

typedef struct {
    const pfmt_scan *scan;
    const pfmt_job *job;
    size_t task_count;
    size_t stride; /* the distance between chunks in a task's buffer */
} scanner;

/* Shares the chunks evenly among the tasks. */
static pfmt_extent chunks_of_task(const scanner *self, size_t task)
{
    const pfmt_extent all = self->scan->chunks;
    const uint64_t first = all.size * task / self->task_count;
    return (pfmt_extent){all.offset + first, all.size * (task + 1) / self->task_count - first};
}

static pfmt_status run_task(void *context, size_t task, void *scratch, pfmt_error *error)
{
    const scanner *self = context;
    const pfmt_scan *scan = self->scan;
    const pfmt_extent all = chunks_of_task(self, task);
    uint8_t *buffer = (uint8_t *)scratch + pfmt_round_up(scan->scratch_size, PFMT_CACHE_LINE);
    pfmt_sha256_message messages[MAX_TASK_CHUNKS];
    uint64_t chunks[MAX_TASK_CHUNKS];
    size_t count = 0;
    for (uint64_t chunk = all.offset; chunk < pfmt_extent_end(all); chunk++) {
        const pfmt_extent place = pfmt_layout_chunk(scan->layout, chunk);
        if (scan->states && scan->states[chunk] != PFMT_CHUNK_FINE)
            continue;
        if (pfmt_extent_end(place) > scan->input->size) {
            PFMT_TRY(scan->visit(scan->context, chunk, NULL, NULL, scratch, error));
            continue;
        }
        chunks[count] = chunk;
        messages[count++] =
            scan->keeps_bytes ? (pfmt_sha256_message){place.size, buffer}
                              : (pfmt_sha256_message){place.size, NULL, scan->input, place.offset};
        if (scan->keeps_bytes) {
            PFMT_TRY(pfmt_input_read(scan->input, place, buffer, error));
            buffer += pfmt_round_up(place.size, PFMT_CACHE_LINE) + PFMT_CACHE_LINE;
        }
    }
    if (count > 0)
        PFMT_TRY(pfmt_sha256_batch(messages, count, self->job, error));
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(scan->visit(scan->context, chunks[index], &messages[index].digest,
                             messages[index].bytes, scratch, error));
    return PFMT_OK;
}

pfmt_status pfmt_scan_run(const pfmt_scan *scan, const pfmt_job *job, pfmt_error *error)
{
    const size_t threads = job->runtime.threads, lanes = pfmt_sha256_batch_lanes(job);
    const uint64_t count = scan->chunks.size;
    scanner self = {scan, job};
    size_t most = pfmt_min(4 * lanes, MAX_TASK_CHUNKS);
    if (scan->keeps_bytes) {
        self.stride = pfmt_layout_largest_chunk(scan->layout, scan->chunks) + 2 * PFMT_CACHE_LINE;
        most = pfmt_max(1, pfmt_min(lanes, BUFFER_BUDGET / threads / self.stride));
    }
    /* Every thread gets a share of the work, even if that leaves some lanes idle. */
    self.task_count = pfmt_max(pfmt_min(count, threads), pfmt_divide_up(count, most));
    const size_t largest_task = count ? pfmt_divide_up(count, self.task_count) : 0;
    return pfmt_job_run(
        job, run_task, &self, self.task_count,
        pfmt_round_up(scan->scratch_size, PFMT_CACHE_LINE) + largest_task * self.stride, error);
}
