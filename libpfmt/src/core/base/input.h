/*
 * A byte source: a fixed number of bytes that any thread can read at any offset. Every parser reads
 * through one, so it cannot tell a file from memory, a git blob, a member of an archive or a remote
 * object. Files are never mapped: another process could change mapped bytes after they were
 * checked, or crash this process by truncating the file.
 */
#ifndef PFMT_CORE_BASE_INPUT_H
#define PFMT_CORE_BASE_INPUT_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#include <pfmt/byte_source.h>

#include <sys/stat.h>

typedef struct pfmt_input pfmt_input;
struct pfmt_job;

/* The functions that implement one kind of byte source. Each kind defines its own instance. */
typedef struct {
    /* Reads the whole extent. The extent is never empty, and ends within `limit`. */
    pfmt_status (*read_at)(const pfmt_input *input, pfmt_extent extent, void *bytes,
                           pfmt_error *error);
    void (*close)(pfmt_input *input); /* NULL if the kind owns nothing */
    void (*prefetch)(const pfmt_input *input, pfmt_extent extent); /* may be NULL */
    bool is_slow; /* each read takes a round trip, so reads should be few and large */

    /* From now on, its waiting is told to `job`, and is cancelled with it. May be NULL. */
    void (*serve)(pfmt_input *input, struct pfmt_job *job);

    /* Gives the attestations at its place, a line each, in new memory or as NULL. May be NULL. */
    pfmt_status (*attestations)(uint8_t **out, size_t *size, const pfmt_input *input,
                                pfmt_error *error);

    /* Only for a seal: where its files lie. See shelf.h. */
    const struct pfmt_shelf *(*shelf)(const pfmt_input *input);
} pfmt_input_kind;

/* A zeroed input is closed. */
struct pfmt_input {
    char *path; /* a file's path; for other kinds, only a name for messages */
    const pfmt_input_kind *kind;
    void *context; /* belongs to the kind */
    uint64_t size;
    uint64_t limit; /* the size of the underlying source, which may exceed a window's size */
    uint64_t start; /* a window's offset in the underlying source */
    bool is_window; /* a window borrows everything, so closing it releases nothing */

    int descriptor;     /* used only by files */
    struct stat opened; /* a file's state when it was opened */
};

PFMT_MUST_CHECK pfmt_status pfmt_input_open(pfmt_input *input, const char *path, pfmt_error *error);

/* Takes ownership of `descriptor`, even on failure. `path` is used only as the file's name. */
PFMT_MUST_CHECK pfmt_status pfmt_input_adopt(pfmt_input *input, int descriptor, const char *path,
                                             pfmt_error *error);

/*
 * Prepares a file for being kept beside thousands of others. If descriptors are getting short, it
 * gives up its own, and opens the same file again for each read. Call this before making a window.
 * The input must not move afterwards.
 */
void pfmt_input_keep(pfmt_input *input);

/* Opens an input that is not a file. Copies `name`, and owns `context` even on failure. */
PFMT_MUST_CHECK pfmt_status pfmt_input_create(pfmt_input *input, const pfmt_input_kind *kind,
                                              void *context, uint64_t size, const char *name,
                                              pfmt_error *error);

/* Opens a source that the library's caller has described. */
PFMT_MUST_CHECK pfmt_status pfmt_input_from_byte_source(pfmt_input *input,
                                                        const pfmt_byte_source *source,
                                                        pfmt_error *error);
void pfmt_input_close(pfmt_input *input);

/* These four return windows, which borrow all their arguments. */
pfmt_input pfmt_input_window(const pfmt_input *whole, pfmt_extent part, const char *name);
pfmt_input pfmt_input_of_memory(pfmt_bytes bytes, const char *name);
pfmt_input pfmt_input_of_descriptor(int descriptor, uint64_t size, const char *name);
pfmt_input pfmt_input_of_kind(const pfmt_input_kind *kind, void *context, uint64_t size,
                              const char *name);

/* Whether the input is a whole file that owns its descriptor. Only files have `opened` set. */
bool pfmt_input_is_file(const pfmt_input *input);

/* Whether it is a file or a window on one, so that `path` may name a file. */
bool pfmt_input_lies_in_file(const pfmt_input *input);

/* Reads exactly this extent, or fails. */
PFMT_MUST_CHECK pfmt_status pfmt_input_read(const pfmt_input *input, pfmt_extent extent,
                                            void *bytes, pfmt_error *error);

/* Like pfmt_input_read, but bytes past the end of the input read as zeros. */
PFMT_MUST_CHECK pfmt_status pfmt_input_read_padded(const pfmt_input *input, pfmt_extent extent,
                                                   void *bytes, pfmt_error *error);

/* Clears `same` if the extent, read in that way, differs from `expected`. */
PFMT_MUST_CHECK pfmt_status pfmt_input_compare(bool *same, const pfmt_input *input,
                                               pfmt_extent extent, const uint8_t *expected,
                                               pfmt_error *error);

/* Announces that an extent is about to be read in small pieces, so that a disk reads it at once. */
void pfmt_input_prefetch(const pfmt_input *input, pfmt_extent extent);

/* Reads an extent into new memory, which the caller frees. */
PFMT_MUST_CHECK pfmt_status pfmt_input_load(uint8_t **out, const pfmt_input *input,
                                            pfmt_extent extent, pfmt_error *error);

/* Fails, saying how much is missing, if the file ends before `end`. */
PFMT_MUST_CHECK pfmt_status pfmt_input_require_size(const pfmt_input *input, uint64_t end,
                                                    pfmt_error *error);

/* Fails if the file has changed since `earlier` was recorded. Other kinds of input always pass. */
PFMT_MUST_CHECK pfmt_status pfmt_input_check_unchanged(const pfmt_input *input,
                                                       const struct stat *earlier,
                                                       pfmt_error *error);

/* Reports that the input changed while it was being read. */
pfmt_status pfmt_input_fail_changed(const pfmt_input *input, pfmt_error *error);

/* Whether two states are of one file, untouched between them. No writer can reset the ctime. */
bool pfmt_is_untouched(const struct stat *now, const struct stat *then);

/* Whether `path` exists and is the file with this state, under whatever name. */
bool pfmt_is_same_file(const char *path, const struct stat *state);

/* Reports that a file is larger than `limit` bytes. */
#define pfmt_fail_too_large(error, limit)                                      \
    pfmt_fail_hint(error, PFMT_ERR_LIMIT, "check that this is the right file", \
                   "the file is larger than %zu KiB", (size_t)(limit) / 1024)

/*
 * Reads a small file or a pipe to its end. The buffer for `limit` bytes is allocated once, because
 * growing it could leave a copy of a secret in freed memory.
 */
PFMT_MUST_CHECK pfmt_status pfmt_read_small_file(uint8_t **out, size_t *size, const char *path,
                                                 size_t limit, pfmt_error *error);

#endif
