#include "core/container/scan.h"

#include "core/hash/batch.h"

/* With several chunks for each lane, lanes are rarely idle. With many tasks, threads end together.
 */
#define MAX_TASK_CHUNKS 64
#define MIN_TASKS_PER_THREAD 16

/* All threads together hold at most this much, if one chunk for each thread allows that. */
#define BUFFER_BUDGET (64 * PFMT_MIB)

/* With a slow input, this many threads hide each other's waiting, however few CPUs there are. */
#define MIN_WAITING_THREADS 4

typedef struct {
    const pfmt_scan *scan;
    const pfmt_job *job;
    size_t task_size; /* in chunks */
    size_t stride;    /* the distance between chunks in a task's buffer */
} scanner;

/* Reads the chunks of messages that have bytes. Chunks that touch, here and in the file, take one
 * read. */
static pfmt_status read_chunks(const pfmt_scan *scan, const pfmt_sha256_message *messages,
                               const uint64_t *chunks, size_t count, pfmt_error *error)
{
    for (size_t first = 0, next = 1; first < count; first = next++) {
        pfmt_extent run = pfmt_layout_chunk(scan->layout, chunks[first]);
        while (next < count && messages[next].bytes == messages[first].bytes + run.size &&
               pfmt_layout_chunk(scan->layout, chunks[next]).offset == pfmt_extent_end(run))
            run.size += messages[next++].size;
        PFMT_TRY(pfmt_input_read(scan->input, run, (uint8_t *)messages[first].bytes, error));
    }
    return PFMT_OK;
}

static pfmt_status run_task(void *context, size_t task, void *scratch, pfmt_error *error)
{
    const scanner *self = context;
    const pfmt_scan *scan = self->scan;
    const pfmt_extent all = pfmt_extent_piece(scan->chunks, self->task_size, task);
    uint8_t *buffer = (uint8_t *)scratch + pfmt_round_up(scan->scratch_size, PFMT_CACHE_LINE);
    pfmt_sha256_message messages[MAX_TASK_CHUNKS];
    uint64_t chunks[MAX_TASK_CHUNKS];
    size_t count = 0;
    for (uint64_t chunk = all.offset; chunk < pfmt_extent_end(all); chunk++) {
        const pfmt_extent place = pfmt_layout_chunk(scan->layout, chunk);
        if (scan->states && scan->states[chunk] != 0)
            continue;
        if (pfmt_extent_end(place) > scan->input->size) {
            PFMT_TRY(scan->visit(scan->context, chunk, NULL, NULL, scratch, error));
            continue;
        }
        chunks[count] = chunk;
        messages[count++] =
            scan->keeps_bytes ? (pfmt_sha256_message){place.size, buffer}
                              : (pfmt_sha256_message){place.size, NULL, scan->input, place.offset};
        if (!scan->keeps_bytes)
            pfmt_input_prefetch(scan->input, place);
        else if (scan->input->kind->is_slow)
            buffer += place.size;
        else
            buffer += pfmt_round_up(place.size, PFMT_CACHE_LINE) + PFMT_CACHE_LINE;
    }
    if (scan->keeps_bytes)
        PFMT_TRY(read_chunks(scan, messages, chunks, count, error));
    if (count > 0)
        PFMT_TRY(pfmt_sha256_batch(messages, count, scan->keeps_bytes ? NULL : buffer, self->job,
                                   error));
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(scan->visit(scan->context, chunks[index], &messages[index].digest,
                             messages[index].bytes, scratch, error));
    return PFMT_OK;
}

static pfmt_status run_scan(const pfmt_scan *scan, const pfmt_job *job, pfmt_error *error)
{
    const size_t threads = job->runtime.threads, lanes = pfmt_sha256_batch_lanes(job);
    const uint64_t count = scan->chunks.size;
    scanner self = {scan, job};
    size_t most =
        pfmt_min(pfmt_round_up(count / threads / MIN_TASKS_PER_THREAD + 1, lanes), MAX_TASK_CHUNKS);
    if (scan->keeps_bytes) {
        self.stride = pfmt_layout_largest_chunk(scan->layout, scan->chunks) + 2 * PFMT_CACHE_LINE;
        most = scan->input->kind->is_slow ? MAX_TASK_CHUNKS : lanes;
        most = pfmt_max(1, pfmt_min(most, BUFFER_BUDGET / threads / self.stride));
    }
    /* Every thread gets a share of the work, even if that leaves some lanes idle. */
    self.task_size = pfmt_max(1, pfmt_min(most, pfmt_divide_up(count, threads)));
    return pfmt_job_run(
        job, run_task, &self, pfmt_divide_up(count, self.task_size),
        pfmt_round_up(scan->scratch_size, PFMT_CACHE_LINE) +
            (scan->keeps_bytes ? self.task_size * self.stride : PFMT_SHA256_BUFFER_SIZE),
        error);
}

pfmt_status pfmt_scan_run(const pfmt_scan *scan, const pfmt_job *job, pfmt_error *error)
{
    if (!scan->input->kind->is_slow)
        return run_scan(scan, job, error);
    pfmt_scan in_runs = *scan;
    in_runs.keeps_bytes = true;
    const pfmt_job waiting = {.runtime.threads =
                                  pfmt_max(job->runtime.threads, MIN_WAITING_THREADS),
                              .cpu = job->cpu,
                              job->has_sha};
    return run_scan(&in_runs, &waiting, error);
}
