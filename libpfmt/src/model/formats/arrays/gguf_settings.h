/* The start of a GGUF: its version and byte order, and its list of settings. */
#ifndef PFMT_MODEL_FORMATS_ARRAYS_GGUF_SETTINGS_H
#define PFMT_MODEL_FORMATS_ARRAYS_GGUF_SETTINGS_H

#include "core/base/cursor.h"
#include "model/formats/auditor.h"

#define PFMT_GGUF_MAGIC "GGUF"

typedef struct {
    pfmt_cursor bytes;
    bool is_big_endian;
    size_t count_width; /* of counts and lengths: 4 in version 1, and otherwise 8 */
} pfmt_gguf_cursor;

static inline uint64_t pfmt_gguf_integer(pfmt_gguf_cursor *cursor, size_t width)
{
    const uint64_t bits = pfmt_cursor_integer(&cursor->bytes, width);
    return cursor->is_big_endian ? __builtin_bswap64(bits) >> (64 - 8 * width) : bits;
}

/* Each width is a constant, which makes the read one load. A vocabulary has many lengths. */
static inline uint64_t pfmt_gguf_count(pfmt_gguf_cursor *cursor)
{
    return cursor->count_width == 4 ? pfmt_gguf_integer(cursor, 4) : pfmt_gguf_integer(cursor, 8);
}

static inline pfmt_bytes pfmt_gguf_string(pfmt_gguf_cursor *cursor)
{
    return pfmt_cursor_take(&cursor->bytes, pfmt_gguf_count(cursor));
}

typedef struct {
    pfmt_gguf_cursor first;
    uint64_t count;
    uint64_t tensor_count;
    uint64_t alignment;
} pfmt_gguf_settings;

/*
 * Takes a cursor at the file's start, of which only `bytes` is set, and advances it to the list of
 * tensors. Sets `overrun` if the bytes end first. The functions below need a scan without that.
 */
PFMT_MUST_CHECK pfmt_status pfmt_gguf_scan_settings(pfmt_gguf_settings *settings,
                                                    pfmt_gguf_cursor *cursor, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_gguf_check_templates(const pfmt_auditor *auditor,
                                                      pfmt_gguf_settings settings);

PFMT_MUST_CHECK pfmt_status pfmt_gguf_add_properties(json_t *properties,
                                                     pfmt_gguf_settings settings,
                                                     pfmt_error *error);

#endif
