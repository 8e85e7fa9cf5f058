/*
 * The files to audit. Unlike pfmt_tree, a listing accepts any entry, and leaves the audit to report
 * problems.
 */
#ifndef PFMT_REVIEW_AUDIT_LISTING_H
#define PFMT_REVIEW_AUDIT_LISTING_H

#include "core/base/job.h"
#include "core/base/name_map.h"
#include "core/base/path.h"

typedef struct {
    char *path;
    bool leads_outside; /* a symbolic link on the path leads out of the audited folder */
} pfmt_listing_entry;

/* A zeroed listing is empty. */
typedef struct {
    pfmt_listing_entry *files;
    size_t count;
    pfmt_name_map seen; /* paths, and the identities of folders */
} pfmt_listing;

/* Adds a path unless it is already listed. Does not access the file system. */
PFMT_MUST_CHECK pfmt_status pfmt_listing_add(pfmt_listing *listing, const char *path,
                                             pfmt_error *error);

/* Adds a file, or all files under a folder. A folder that cannot be read is added as an entry. */
PFMT_MUST_CHECK pfmt_status pfmt_listing_walk(pfmt_listing *listing, const char *root,
                                              pfmt_job *job, pfmt_error *error);
void pfmt_listing_release(pfmt_listing *listing);

#endif
