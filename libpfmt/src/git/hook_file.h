/* The paths and the texts of hooks, which installing and running them share. */
#ifndef PFMT_GIT_HOOK_FILE_H
#define PFMT_GIT_HOOK_FILE_H

#include "git/repository.h"

#include <pfmt/git.h>

#include <limits.h>

/* The pre-commit framework gives this ending to a hook that it finds, and keeps running it. */
#define PFMT_MOVED_HOOK_ENDING ".legacy"

typedef struct {
    char text[PATH_MAX];
} pfmt_hook_path;

PFMT_MUST_CHECK pfmt_status pfmt_hook_path_join(pfmt_hook_path *path, const char *folder,
                                                const char *name, const char *ending,
                                                pfmt_error *error);

/* A symbolic link that leads nowhere exists too. */
bool pfmt_hook_path_exists(const pfmt_hook_path *path);

/* The start of a file, or all of a small file. */
typedef struct {
    char text[64 * 1024];
} pfmt_hook_text;

/* Returns the number of bytes read. The text is empty if the file cannot be read. */
size_t pfmt_hook_read(pfmt_hook_text *start, const char *path);

/* Whether the pre-commit framework wrote this hook. */
bool pfmt_hook_is_frameworks(const char *path);

#endif
