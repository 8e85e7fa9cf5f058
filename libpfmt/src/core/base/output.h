/*
 * The one atomic writer: a file that appears under its name whole or not at all. Any thread can
 * write to it at any offset.
 */
#ifndef PFMT_CORE_BASE_OUTPUT_H
#define PFMT_CORE_BASE_OUTPUT_H

#include "core/base/input.h"

#define PFMT_MODE_PRIVATE 0600
#define PFMT_MODE_FILE 0666
#define PFMT_MODE_EXECUTABLE 0777

/* A zeroed output is closed. */
typedef struct {
    char *path;
    char *temporary_path; /* NULL while the file has no name, so that a kill leaves nothing */
    int descriptor;
} pfmt_output;

/* Starts the file that will be `path`. The umask applies to `mode`. */
PFMT_MUST_CHECK pfmt_status pfmt_output_create(pfmt_output *output, const char *path, mode_t mode,
                                               pfmt_error *error);

/*
 * Starts the file that will be `path` under the fixed name `partial_path`, and goes on with what an
 * earlier run has left there: `size` bytes. Fails if another process or user has that file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_output_resume(pfmt_output *output, uint64_t *size,
                                               const char *path, const char *partial_path,
                                               pfmt_error *error);

/* Closes an output that was resumed, and leaves its partial file for a later run. */
void pfmt_output_suspend(pfmt_output *output);

/* Starts a file in $TMPDIR that never gets a name. */
PFMT_MUST_CHECK pfmt_status pfmt_output_create_scratch(pfmt_output *output, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_output_write(const pfmt_output *output, pfmt_extent extent,
                                              const void *bytes, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_output_truncate(const pfmt_output *output, uint64_t size,
                                                 pfmt_error *error);

/* A window on the first `size` bytes that were written. */
pfmt_input pfmt_output_as_input(const pfmt_output *output, uint64_t size);

typedef enum {
    PFMT_REPLACE,
    PFMT_KEEP_EXISTING, /* fail if the name is taken */
} pfmt_commit_mode;

/* Flushes the file to disk and gives it its name. */
PFMT_MUST_CHECK pfmt_status pfmt_output_commit(pfmt_output *output, pfmt_commit_mode mode,
                                               pfmt_error *error);

/* Discards the file unless it was committed. */
void pfmt_output_close(pfmt_output *output);

/* Writes and commits a whole file. */
PFMT_MUST_CHECK pfmt_status pfmt_write_file(const char *path, pfmt_bytes content, mode_t mode,
                                            pfmt_commit_mode commit_mode, pfmt_error *error);

/* Fails if writing `path` would replace the input with this state. */
PFMT_MUST_CHECK pfmt_status pfmt_output_check_not_input(const char *path, const struct stat *input,
                                                        pfmt_error *error);

#endif
