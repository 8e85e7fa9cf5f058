/* From the refspecs of a push to the refs that it updates. */
#ifndef PFMT_GIT_REFSPECS_H
#define PFMT_GIT_REFSPECS_H

#include "git/repository.h"

/* `ref` is the name on the other side, and `id` is the object that it gets. */
typedef pfmt_status pfmt_pushed_ref_function(void *context, const char *ref, const char *id);

/* Calls `visit` for each ref that the refspec sends. One that deletes or excludes sends none. */
PFMT_MUST_CHECK pfmt_status pfmt_refspec_expand(const pfmt_repository *repo, const char *refspec,
                                                pfmt_pushed_ref_function *visit, void *context);

#endif
