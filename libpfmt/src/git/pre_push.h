/* The refs that a push updates, as git's hooks are told of them. */
#ifndef PFMT_GIT_PRE_PUSH_H
#define PFMT_GIT_PRE_PUSH_H

#include "git/checker.h"

/* `lines` is the input of pre-push for this remote, or that of pre-receive if `remote` is NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_check_push(pfmt_checker *checker, const char *remote,
                                            const char *lines);

/*
 * For a manager of hooks that does not pass those lines on. `ref` and `new` are the one update that
 * it has told of, or NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_check_push_without_input(pfmt_checker *checker, const char *remote,
                                                          const char *ref, const char *new);

/* The pre-commit framework has read those lines, and tells of one ref in variables. */
PFMT_MUST_CHECK pfmt_status pfmt_check_push_from_variables(pfmt_checker *checker);

#endif
