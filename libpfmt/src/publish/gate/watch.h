/*
 * Screens tensors in the buffers that the writer fills, so that sound weights cost the gate no read
 * of its own. The few that fail the screen, such as masks and padded tables, are then audited.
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

/* Screens a range of the file, on any thread. */
void pfmt_watch_see(pfmt_watch *watch, pfmt_extent range, const uint8_t *bytes);

/* Reads and audits each tensor of which some byte has not passed the screen, and empties the watch.
 */
PFMT_MUST_CHECK pfmt_status pfmt_watch_finish(pfmt_watch *watch, pfmt_error *error);

#endif
