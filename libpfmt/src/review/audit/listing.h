/* The files to audit. Unlike a tree, a listing takes whatever it meets, and leaves it to be judged.
 */
#ifndef PFMT_REVIEW_AUDIT_LISTING_H
#define PFMT_REVIEW_AUDIT_LISTING_H

#include "core/base/job.h"
#include "core/base/name_map.h"
#include "core/base/path.h"

typedef struct {
    char *path;
    bool leads_outside; /* through a symbolic link, from the folder that was named */
} pfmt_listed;

/* A zeroed listing is empty. */
typedef struct {
    pfmt_listed *files;
    size_t count;
    pfmt_name_map seen; /* paths, and the identities of folders */
} pfmt_listing;

/* Adds a path unless it is there, without looking at it. */
PFMT_MUST_CHECK pfmt_status pfmt_listing_add(pfmt_listing *listing, const char *path,
                                             pfmt_error *error);

/* Adds a file, or those below a folder. A folder that cannot be listed is added itself. */
PFMT_MUST_CHECK pfmt_status pfmt_listing_walk(pfmt_listing *listing, const char *root,
                                              pfmt_job *job, pfmt_error *error);
void pfmt_listing_release(pfmt_listing *listing);

#endif
