/* What a checkout would write for a blob: its bytes, or those that it points to in Git LFS. */
#ifndef PFMT_GIT_CONTENT_H
#define PFMT_GIT_CONTENT_H

#include "git/repository.h"

typedef struct {
    int descriptor; /* of a regular file, for the caller to close */
    uint64_t size;
    char sha256[65]; /* that a pointer names; otherwise empty */
} content;

/* `commit` is for the command that fetches what is absent. It is zeros for the index. */
PFMT_MUST_CHECK pfmt_status content_open(content *opened, const repository *repo,
                                         const git_oid *blob, const git_oid *commit);

/* A path under which the library can open it again. */
typedef struct {
    char text[32];
} content_path;

content_path content_path_of(const content *opened);

#endif
