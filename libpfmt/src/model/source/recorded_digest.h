/*
 * The SHA-256 that the tool which fetched a file has left beside it: in the name of a cache's blob,
 * in the records of `hf download --local-dir`, or in the index of a Git LFS checkout.
 */
#ifndef PFMT_MODEL_SOURCE_RECORDED_DIGEST_H
#define PFMT_MODEL_SOURCE_RECORDED_DIGEST_H

#include "core/base/sha256.h"

typedef struct {
    const char *keeper; /* such as "its name in the cache"; NULL if there is no record */
    const char *advice; /* what to do if the file differs */
    pfmt_digest sha256;
} pfmt_recorded_digest;

/* Remembers what lies above the latest file's folder. Zero-initialize it. */
typedef struct {
    char *folder;      /* as it was given */
    char *real_folder; /* absolute, and without links */
    char *download;    /* the nearest folder that `hf download` has filled, or NULL */
    char *checkout;    /* the nearest work tree, or NULL */
    bool has_started_git;
    struct git_index *index; /* the work tree's, if it may use Git LFS */
    struct git_odb *objects;
} pfmt_digest_records;

void pfmt_digest_records_release(pfmt_digest_records *records);

/* For a file on disk. A record that cannot be read counts as none. */
PFMT_MUST_CHECK pfmt_status pfmt_recorded_digest_find(pfmt_recorded_digest *found,
                                                      pfmt_digest_records *records,
                                                      const char *path, pfmt_error *error);

/* For the path of a blob, or the text of a link to one. */
pfmt_recorded_digest pfmt_recorded_digest_in_name(const char *path);

#endif
