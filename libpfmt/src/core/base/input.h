/*
 * A regular file, read at any offset from any thread. Files are never mapped: another process
 * could change mapped bytes after they were checked, or crash this one by truncating them.
 */
#ifndef PFMT_CORE_BASE_INPUT_H
#define PFMT_CORE_BASE_INPUT_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#include <sys/stat.h>

/* Reads exactly this extent of some bytes that lie in no file of their own. */
typedef pfmt_status pfmt_read_function(void *context, pfmt_extent extent, void *bytes,
                                       pfmt_error *error);

/* A zeroed input is closed. */
typedef struct {
    char *path;
    int descriptor;
    uint64_t size;
    struct stat opened; /* the file's state when it was opened */
    uint64_t start;     /* of a window in its file */
    bool is_window;
    pfmt_read_function *read; /* in place of the descriptor, or NULL */
    void *context;
} pfmt_input;

PFMT_MUST_CHECK pfmt_status pfmt_input_open(pfmt_input *input, const char *path, pfmt_error *error);
void pfmt_input_close(pfmt_input *input);

/* Takes over an open file, even if it fails. `path` only names it. */
PFMT_MUST_CHECK pfmt_status pfmt_input_adopt(pfmt_input *input, int descriptor, const char *path,
                                             pfmt_error *error);

/* A part of an input, such as a member of an archive. It borrows the input and the path. */
pfmt_input pfmt_input_window(const pfmt_input *whole, pfmt_extent part, const char *path);

/* Reads exactly this extent, or fails. */
PFMT_MUST_CHECK pfmt_status pfmt_input_read(const pfmt_input *input, pfmt_extent extent,
                                            void *bytes, pfmt_error *error);

/* Like pfmt_input_read, but what lies past the end of the file reads as zeros. */
PFMT_MUST_CHECK pfmt_status pfmt_input_read_padded(const pfmt_input *input, pfmt_extent extent,
                                                   void *bytes, pfmt_error *error);

/* Reads an extent into new memory, which the caller frees. */
PFMT_MUST_CHECK pfmt_status pfmt_input_load(uint8_t **out, const pfmt_input *input,
                                            pfmt_extent extent, pfmt_error *error);

/* Fails, saying how much is missing, if the file ends before `end`. */
PFMT_MUST_CHECK pfmt_status pfmt_input_need(const pfmt_input *input, uint64_t end,
                                            pfmt_error *error);

/* Fails if the file was written to since it had the state `earlier`. A window leaves that to its
 * owner. */
PFMT_MUST_CHECK pfmt_status pfmt_input_check_unchanged(const pfmt_input *input,
                                                       const struct stat *earlier,
                                                       pfmt_error *error);

/* Whether `path` exists and is the file with this state, under whatever name. */
bool pfmt_is_same_file(const char *path, const struct stat *state);

/*
 * Reads a small file, or a pipe, to its end. It allocates `limit` bytes at once, so that no stray
 * copy of a secret is left by growing a buffer.
 */
PFMT_MUST_CHECK pfmt_status pfmt_read_small_file(uint8_t **out, size_t *size, const char *path,
                                                 size_t limit, pfmt_error *error);

#endif
