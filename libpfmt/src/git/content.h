/* What a checkout would write for a blob: its bytes, or the object that it points to in Git LFS. */
#ifndef PFMT_GIT_CONTENT_H
#define PFMT_GIT_CONTENT_H

#include "core/base/input.h"
#include "git/repository.h"

typedef struct {
    pfmt_input input; /* for the caller to close */
    uint64_t size;
    char sha256[65]; /* that a pointer names; otherwise empty */
} pfmt_git_content;

/*
 * `path` only names the content. `commit` goes into the advice on how to fetch content that is
 * absent, and is zeros for the index.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_content_open(pfmt_git_content *opened,
                                                  const pfmt_repository *repo, const git_oid *blob,
                                                  const char *path, const git_oid *commit);

#endif
