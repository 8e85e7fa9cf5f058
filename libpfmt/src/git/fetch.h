/*
 * Downloads what a check must read and a clone lacks, unless GIT_NO_LAZY_FETCH is set. A download
 * that fails or stalls is no failure here: the content then stays missing, and reading it says so.
 */
#ifndef PFMT_GIT_FETCH_H
#define PFMT_GIT_FETCH_H

#include "git/repository.h"

/* In a partial clone, fetches those of the objects that are missing, all in one request. */
PFMT_MUST_CHECK pfmt_status pfmt_git_fetch_objects(const pfmt_repository *repo, const git_oid *ids,
                                                   size_t count);

/* Asks each remote in turn for one object of Git LFS, until the file `path` exists below `storage`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_fetch_large_file(const pfmt_repository *repo,
                                                      const char *sha256, uint64_t size,
                                                      const char *storage, const char *path);

#endif
