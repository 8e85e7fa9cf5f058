/*
 * Checking the models that a change brings into a git repository, and the hooks that do so.
 * docs/git.md states the rules.
 *
 * These functions run `git`, which must be on the PATH. They set one option of libgit2 for the
 * whole process: it does not look up every object that a new tree names. A check downloads the
 * objects that it must read and the clone lacks, in Git LFS too, unless GIT_NO_LAZY_FETCH is set.
 */
#ifndef PFMT_GIT_H
#define PFMT_GIT_H

#include <pfmt/report.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_check_options {
    size_t struct_size;

    /* A path in the repository. By default git's variables and the working folder choose it. */
    const char *repository;

    /* Stands in for the setting pfmt.policy, and for the pfmt-policy.json of the base. */
    const pfmt_policy *policy;

    /* Whose trust applies if there is no policy at all; default: the user's keyring. */
    const pfmt_keyring *keyring;

    bool all;     /* check every model of the head, and not only those that changed */
    bool replace; /* the head of a range takes the base's place, and is not merged into it */

    /* For each changed model, notes describe up to this many changed tensors. Default: no notes. */
    size_t listed_changes;

    const char *trusted_root; /* for keyless signatures, as in pfmt_bundle_options */
} pfmt_check_options;

/* These add an entry to the report for each model that they check. The work tree never counts. */
PFMT_MUST_CHECK pfmt_status pfmt_check_staged(pfmt_report *report,
                                              const pfmt_check_options *options,
                                              const pfmt_runtime *runtime, pfmt_error *error);

/* `range` is such as "main..HEAD". A base of 40 zeros stands for an empty repository. */
PFMT_MUST_CHECK pfmt_status pfmt_check_range(pfmt_report *report, const char *range,
                                             const pfmt_check_options *options,
                                             const pfmt_runtime *runtime, pfmt_error *error);

/* A hook that was there before pfmt's gets this ending, and keeps running. */
#define PFMT_KEPT_HOOK_ENDING ".before-pfmt"

typedef enum pfmt_hook_change {
    PFMT_HOOK_UNCHANGED,
    PFMT_HOOK_CHANGED,
    PFMT_HOOK_CHANGED_BESIDE_ANOTHER, /* an earlier hook was kept, or was put back */
} pfmt_hook_change;

typedef struct pfmt_hook_options {
    size_t struct_size;
    const char *repository; /* as in pfmt_check_options */
    const char *program;    /* the pfmt that the hooks run; default: the one on the PATH */
    const char *policy;     /* a policy file that the hooks take over the repository's */
    bool harden;            /* before a commit, harden what the policy lists */

    /* Told of each hook. */
    void (*on_hook)(void *user, const char *folder, const char *name, pfmt_hook_change change);
    void *user;
} pfmt_hook_options;

/* Installs pre-commit, pre-merge-commit and pre-push, or in a bare repository, pre-receive. */
PFMT_MUST_CHECK pfmt_status pfmt_hooks_install(const pfmt_hook_options *options, pfmt_error *error);

/* Removes those hooks and their settings, and puts earlier hooks back. */
PFMT_MUST_CHECK pfmt_status pfmt_hooks_uninstall(const pfmt_hook_options *options,
                                                 pfmt_error *error);

/* A hook as git has called it. */
typedef struct pfmt_hook_call {
    size_t struct_size;
    const char *name; /* such as "pre-push" */
    const char *const *arguments;
    size_t argument_count;
    FILE *input;         /* the hook's standard input; default: stdin */
    const char *script;  /* the hook's own file; the hook that was kept beside it is run too */
    const char *program; /* as in pfmt_hook_options */
    bool harden;         /* even without the setting pfmt.harden */
} pfmt_hook_call;

/*
 * Does the work of one hook, in the working folder and the environment that git has set up. So
 * `options` cannot name a repository. If a kept hook fails, the report's verdict is "refused".
 */
PFMT_MUST_CHECK pfmt_status pfmt_hook_run(pfmt_report *report, const pfmt_hook_call *call,
                                          const pfmt_check_options *options,
                                          const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Opens a seal without its files, as git hands one to a diff driver. The reader trusts no signer,
 * and only describes the seal.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_open_seal(pfmt_reader **out, const char *path,
                                               const pfmt_runtime *runtime, pfmt_error *error);

PFMT_END_DECLS

#endif
