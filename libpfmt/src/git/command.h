/*
 * Asking git itself. Only git knows all of its forms of config, refs and indexes, whom it trusts,
 * and how to reach a remote.
 */
#ifndef PFMT_GIT_COMMAND_H
#define PFMT_GIT_COMMAND_H

#include "remote/base/patience.h"

/* The words after "git". */
#define PFMT_GIT(...) ((const char *const[]){__VA_ARGS__, NULL})

typedef struct {
    /* With NULL, git's variables and the working folder choose the repository. */
    const char *folder;
    const char *const *words;
    const char *input; /* may be NULL */
    bool discards_output;
    pfmt_job *job; /* these three are as in pfmt_process */
    pfmt_patience *patience;
    const char *downloads;
} pfmt_git_call;

/* A zeroed answer is empty. */
typedef struct {
    int code;
    char *text; /* the standard output, with a NUL after it; the caller frees it */
    size_t size;
    char messages[512]; /* the start of the standard error */
} pfmt_git_answer;

/* Fails only if git cannot be run, or has to be ended. */
PFMT_MUST_CHECK pfmt_status pfmt_git_try(pfmt_git_answer *answer, pfmt_git_call call,
                                         pfmt_error *error);

/* Also fails, with "cannot <action>" and git's reason, unless git exits with 0. */
PFMT_MUST_CHECK pfmt_status pfmt_git_ask(pfmt_git_answer *answer, pfmt_git_call call,
                                         const char *action, pfmt_error *error);

#endif
