/*
 * Counts the values of tensors in the buffers that the writer fills, and judges each tensor when
 * its last byte has gone by. Sound weights thus cost the gate no read of its own.
 */
#ifndef PFMT_PUBLISH_GATE_WATCH_H
#define PFMT_PUBLISH_GATE_WATCH_H

#include "review/audit/subject.h"

/* The tensors in one file. A zeroed watch is empty. */
typedef struct {
    struct pfmt_watched_tensor *tensors;
    size_t count;
    pfmt_arena names;
} pfmt_watch;

void pfmt_watch_release(pfmt_watch *watch);

/*
 * Adds a tensor whose place lasts as long as the watch. `owner` is the file that describes it,
 * which differs from the watched file for ONNX's external data.
 */
PFMT_MUST_CHECK pfmt_status pfmt_watch_add(pfmt_watch *watch, const pfmt_values *values,
                                           const pfmt_subject *owner);

/* Call this after the last tensor is added. */
void pfmt_watch_start(pfmt_watch *watch);

/* Counts a range of the file, on any thread. `lock` guards the watch and the audit. */
PFMT_MUST_CHECK pfmt_status pfmt_watch_see(pfmt_watch *watch, pfmt_extent range,
                                           const uint8_t *bytes, pthread_mutex_t *lock,
                                           pfmt_error *error);

/* Reads and judges the tensors that have not gone by. */
PFMT_MUST_CHECK pfmt_status pfmt_watch_finish(pfmt_watch *watch, pfmt_job *job, pfmt_error *error);

#endif
