/*
 * The one atomic writer: a file that appears under its name whole or not at all. Any thread can
 * write to it at any offset. It replaces only a file of its own kind, whose attributes it keeps.
 */
#ifndef PFMT_CORE_BASE_OUTPUT_H
#define PFMT_CORE_BASE_OUTPUT_H

#include "core/base/input.h"

#define PFMT_MODE_PRIVATE 0600
#define PFMT_MODE_FILE 0666
#define PFMT_MODE_EXECUTABLE 0777

/* Fails unless the new file may take the place of `old`, which is not empty. */
typedef pfmt_status pfmt_replacement_check(const void *context, const pfmt_input *old,
                                           pfmt_error *error);

/*
 * What an output is, which decides what it may replace. That is checked when the output is started,
 * and again when it is committed. An empty file is always of the right kind, and a read-only one is
 * never replaced. A symbolic link is judged by the file that it leads to, and that file stays.
 */
typedef struct {
    pfmt_replacement_check *check; /* NULL if nothing may be replaced */
    const void *context;           /* must outlive the output */
    bool force;                    /* any regular file may be replaced */
    bool resets_attributes;        /* the old file's owner, mode and ACL are not kept */
} pfmt_output_kind;

/* The name must be free. */
#define PFMT_KEEP_EXISTING ((pfmt_output_kind){0})

/* For a file whose name and mode pfmt has chosen, such as a key. Never for a name from the user. */
#define PFMT_REPLACE_OWN ((pfmt_output_kind){.force = true, .resets_attributes = true})

/* How a check refuses. The arguments say why, as for printf. */
#define PFMT_NOT_REPLACED "it exists, and is not replaced, because "
#define PFMT_FORCE_HINT "choose another name, or replace it with --force"
#define pfmt_fail_to_replace(error, ...) \
    pfmt_fail_hint(error, PFMT_ERR_USAGE, PFMT_FORCE_HINT, PFMT_NOT_REPLACED __VA_ARGS__)

/* A zeroed output is closed. */
typedef struct {
    char *path;
    char *temporary_path; /* NULL while the file has no name, so that a kill leaves nothing */
    int descriptor;
    pfmt_output_kind kind;
    struct stat old; /* the file that was found replaceable; zeroed if the name was free */
} pfmt_output;

/* Fails if the name is one that other programs take for a stream, such as "-". */
PFMT_MUST_CHECK pfmt_status pfmt_output_check_name(const char *path, pfmt_error *error);

/* Fails if an output of this kind would be refused, for callers that start it only later. */
PFMT_MUST_CHECK pfmt_status pfmt_output_check(const char *path, pfmt_output_kind kind,
                                              pfmt_error *error);

/* Starts the file that will be `path`. If that name is free, it gets `mode`, less the umask. */
PFMT_MUST_CHECK pfmt_status pfmt_output_create(pfmt_output *output, const char *path, mode_t mode,
                                               pfmt_output_kind kind, pfmt_error *error);

/* The mode for a new copy of `source`, which is as private as the source is. */
mode_t pfmt_mode_of_copy(const pfmt_input *source);

/*
 * Starts the file that will be `path` under the fixed name `partial_path`, and goes on with what an
 * earlier run has left there: `size` bytes. Fails if another process or user has that file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_output_resume(pfmt_output *output, uint64_t *size,
                                               const char *path, const char *partial_path,
                                               pfmt_output_kind kind, pfmt_error *error);

/* Goes on with the file that has replaced the partial file of a resumed output. */
PFMT_MUST_CHECK pfmt_status pfmt_output_reopen(pfmt_output *output, pfmt_error *error);

/* Closes an output that was resumed, and leaves its partial file for a later run. */
void pfmt_output_suspend(pfmt_output *output);

/* Starts a file in $TMPDIR that never gets a name. */
PFMT_MUST_CHECK pfmt_status pfmt_output_create_scratch(pfmt_output *output, pfmt_error *error);

/* The same, in the folder of the file `path`. */
PFMT_MUST_CHECK pfmt_status pfmt_output_create_scratch_beside(pfmt_output *output, const char *path,
                                                              pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_output_write(const pfmt_output *output, pfmt_extent extent,
                                              const void *bytes, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_output_truncate(const pfmt_output *output, uint64_t size,
                                                 pfmt_error *error);

/* A window on the first `size` bytes that were written. */
pfmt_input pfmt_output_as_input(const pfmt_output *output, uint64_t size);

/* Flushes the file to disk and gives it its name. */
PFMT_MUST_CHECK pfmt_status pfmt_output_commit(pfmt_output *output, pfmt_error *error);

/* Discards the file unless it was committed. */
void pfmt_output_close(pfmt_output *output);

/* Commits the file if `status`, that of writing it, is a success. Closes the output either way. */
PFMT_MUST_CHECK pfmt_status pfmt_output_finish(pfmt_output *output, pfmt_status status,
                                               pfmt_error *error);

/* Writes and commits a whole file. */
PFMT_MUST_CHECK pfmt_status pfmt_write_file(const char *path, pfmt_bytes content, mode_t mode,
                                            pfmt_output_kind kind, pfmt_error *error);

/* Fails if writing `path` would replace the input with this state. */
PFMT_MUST_CHECK pfmt_status pfmt_output_check_not_input(const char *path, const struct stat *input,
                                                        pfmt_error *error);

#endif
