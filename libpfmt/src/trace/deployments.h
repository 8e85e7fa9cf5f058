/*
 * The deployments that a trace tries. A layout follows from the very bytes of an id, and a list of
 * ids has often been through a spreadsheet or an editor. A wrong guess only costs time, so each way
 * to read a line and each way to spell an id is tried.
 */
#ifndef PFMT_TRACE_DEPLOYMENTS_H
#define PFMT_TRACE_DEPLOYMENTS_H

#include "core/base/memory.h"
#include "core/base/name_map.h"

#define PFMT_MAX_LAYOUTS 2000000

typedef struct {
    const char *text;
    size_t deployment; /* its number; all spellings that look alike share one */
} pfmt_spelling;

/* A zeroed list is empty. A deployment's plainest spelling comes before its other ones. */
typedef struct {
    pfmt_spelling *spellings;
    size_t spelling_count;
    size_t count;
    bool has_id; /* an id with a letter or a digit was added, besides headings and comments */
    pfmt_name_map numbers; /* maps each spelling to its deployment */
    pfmt_arena arena;
} pfmt_deployments;

/* The empty id stands for the copies that have no deployment. */
PFMT_MUST_CHECK pfmt_status pfmt_deployments_add(pfmt_deployments *deployments, const char *id,
                                                 pfmt_error *error);

/* Adds each line of a file, and each cell of a line. For JSON, adds each name, string and integer.
 */
PFMT_MUST_CHECK pfmt_status pfmt_deployments_read(pfmt_deployments *deployments, const char *path,
                                                  pfmt_error *error);
void pfmt_deployments_release(pfmt_deployments *deployments);

#endif
