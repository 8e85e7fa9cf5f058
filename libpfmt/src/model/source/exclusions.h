/* The files that a user leaves out of a source, by patterns of the kind that .gitignore has. */
#ifndef PFMT_MODEL_SOURCE_EXCLUSIONS_H
#define PFMT_MODEL_SOURCE_EXCLUSIONS_H

#include "core/base/job.h"
#include "core/base/memory.h"
#include "core/base/name_list.h"

/* Zeroed exclusions match nothing. */
typedef struct {
    pfmt_arena arena;
    struct pfmt_exclusion *items;
    size_t count;
    pfmt_name_list matched;
} pfmt_exclusions;

/* A pattern may start with the path `source`, as a shell completes it. */
PFMT_MUST_CHECK pfmt_status pfmt_exclusions_init(pfmt_exclusions *exclusions,
                                                 const char *const *patterns, size_t count,
                                                 const char *source, pfmt_error *error);
void pfmt_exclusions_release(pfmt_exclusions *exclusions);

/* Whether a relative path, or a folder above it, is left out. `exclusions` may be NULL. */
bool pfmt_exclusions_match(pfmt_exclusions *exclusions, const char *name, bool is_folder);

/* Says what was left out so far, and which patterns have matched nothing. */
void pfmt_exclusions_report(const pfmt_exclusions *exclusions, pfmt_job *job);

#endif
