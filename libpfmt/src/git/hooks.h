/* pfmt's hooks in a repository, beside those that were there. */
#ifndef PFMT_GIT_HOOKS_H
#define PFMT_GIT_HOOKS_H

#include "git/repository.h"

#include <limits.h>

/* A hook that was there is renamed to this ending, and still runs. */
#define KEPT_ENDING ".before-pfmt"

typedef struct {
    char text[PATH_MAX];
} hooks_path;

PFMT_MUST_CHECK pfmt_status hooks_find_folder(hooks_path *folder, const repository *repo);

typedef enum {
    HOOK_UNCHANGED,
    HOOK_CHANGED,
    HOOK_CHANGED_BESIDE_ANOTHER,
} hook_result;

PFMT_MUST_CHECK pfmt_status hook_install(hook_result *result, const hooks_path *folder,
                                         const char *name, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status hook_uninstall(hook_result *result, const hooks_path *folder,
                                           const char *name, pfmt_error *error);

/*
 * Runs the hook that was kept beside `script`, if there is one, with these arguments and this input
 * (or NULL). `code` is 0 if there is none.
 */
PFMT_MUST_CHECK pfmt_status hook_run_kept(int *code, const repository *repo, const char *script,
                                          const char *name, char *const *arguments,
                                          size_t argument_count, const char *input);

/* Sets a value in the repository's own config, or removes it for NULL. */
PFMT_MUST_CHECK pfmt_status hooks_configure(const repository *repo, const char *name,
                                            const char *value);

/* Makes `git diff` show a .pdm through `program`, or for NULL no longer. */
PFMT_MUST_CHECK pfmt_status hooks_set_diff_driver(const repository *repo, const char *program);

#endif
