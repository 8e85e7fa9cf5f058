/*
 * Walks a FlatBuffer in a file, without its schema and without loading it. A table is known by its
 * offset in the file, and 0 stands for an absent table, which has no fields. The first failure is
 * kept in `status`, and every later call then finds nothing, so a walk needs one check at its end.
 *
 * Tables can be shared, so a small file can describe any number of them. Every call therefore
 * spends steps from a budget that grows with the file's size.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_FLATBUFFER_H
#define PFMT_MODEL_FORMATS_SYNTAX_FLATBUFFER_H

#include "core/base/input.h"

#define PFMT_FLAT_PAGE_SIZE (2 * PFMT_KIB)
#define PFMT_FLAT_PAGE_COUNT 16

typedef struct {
    uint64_t number;
    uint64_t last_use; /* 0 if the page is empty */
    uint8_t bytes[PFMT_FLAT_PAGE_SIZE];
} pfmt_flat_page;

/* Set `input` and `error`, and zero the rest. */
typedef struct {
    const pfmt_input *input;
    pfmt_error *error;
    pfmt_status status;
    uint64_t steps;
    /* A table, its layout and its strings can lie far apart, so one window would not do. */
    pfmt_flat_page pages[PFMT_FLAT_PAGE_COUNT];
} pfmt_flat;

/* `count` items of `width` bytes, all within the file. An absent vector is empty. */
typedef struct {
    uint64_t start, count;
    size_t width;
} pfmt_flat_vector;

typedef struct {
    char text[256];
} pfmt_flat_name;

/*
 * Whether a file starts as a FlatBuffer whose identifier is in a list of words (see word_list.h).
 * `start` has at least 8 bytes.
 */
bool pfmt_flat_has_identifier(const uint8_t *start, uint64_t file_size, const char *identifiers);

/* A format's `find`. The four bytes before the identifier can spell another format's signature. */
PFMT_MUST_CHECK pfmt_status pfmt_flat_find(pfmt_extent *found, const pfmt_input *input,
                                           const char *identifiers, pfmt_error *error);

/* Keeps a failure of the call, which is not made after an earlier failure. */
#define PFMT_FLAT_TRY(flat, call) ((void)((flat)->status == PFMT_OK && ((flat)->status = (call))))

/* Fails as malformed, with this message, unless `is_true`. These three return false on failure. */
bool pfmt_flat_require(pfmt_flat *flat, bool is_true, const char *message);

/* Fails as truncated unless the extent lies within the file. */
bool pfmt_flat_require_extent(pfmt_flat *flat, pfmt_extent extent);

/* Counts other work against the budget. Reading one number is one step. */
bool pfmt_flat_spend(pfmt_flat *flat, uint64_t steps);

/* The little-endian number of up to 8 bytes at an offset of the file. */
uint64_t pfmt_flat_read(pfmt_flat *flat, uint64_t offset, size_t width);

/* Whether these letters stand at an offset of the file. */
bool pfmt_flat_has_mark(pfmt_flat *flat, uint64_t offset, const char *mark);

/* The root table of the FlatBuffer that starts at `start`. */
uint64_t pfmt_flat_root(pfmt_flat *flat, uint64_t start);

/* These read a field of a table. An absent field is 0 or empty. A string is cut to fit. */
bool pfmt_flat_has(pfmt_flat *flat, uint64_t table, unsigned field);
uint64_t pfmt_flat_integer(pfmt_flat *flat, uint64_t table, unsigned field, size_t width);
uint64_t pfmt_flat_child(pfmt_flat *flat, uint64_t table, unsigned field);
pfmt_flat_vector pfmt_flat_numbers(pfmt_flat *flat, uint64_t table, unsigned field, size_t width);
pfmt_flat_vector pfmt_flat_list(pfmt_flat *flat, uint64_t table, unsigned field);
pfmt_extent pfmt_flat_bytes(pfmt_flat *flat, uint64_t table, unsigned field);
pfmt_flat_name pfmt_flat_string(pfmt_flat *flat, uint64_t table, unsigned field);

/* These read an item of a vector, and fail if there is none. A list holds tables or strings. */
uint64_t pfmt_flat_number_at(pfmt_flat *flat, pfmt_flat_vector numbers, uint64_t index);
uint64_t pfmt_flat_table_at(pfmt_flat *flat, pfmt_flat_vector list, uint64_t index);
pfmt_flat_name pfmt_flat_string_at(pfmt_flat *flat, pfmt_flat_vector list, uint64_t index);

/* Takes the first table off a list. Returns 0 at its end, or after a failure. */
uint64_t pfmt_flat_next(pfmt_flat *flat, pfmt_flat_vector *list);

/* Declares `item`, and runs the statement for each table in a field. Do not `break` from it. */
#define PFMT_FLAT_EACH(item, flat, table, field)                                                \
    for (pfmt_flat_vector item##_rest = pfmt_flat_list(flat, table, field); item##_rest.count;) \
        for (uint64_t item; ((item) = pfmt_flat_next(flat, &item##_rest)) != 0;)

#endif
