#include "remote/base/blob.h"

#include <sodium.h>

#define PIECE_SIZE (128 * PFMT_KIB)
#define DIGEST_PREFIX "sha256:"

bool pfmt_oci_is_digest(const char *text)
{
    const size_t start = strlen(DIGEST_PREFIX), digit_count = 2 * sizeof(pfmt_digest);
    return strncmp(text, DIGEST_PREFIX, start) == 0 &&
           strspn(text + start, "0123456789abcdef") == digit_count && !text[start + digit_count];
}

pfmt_status pfmt_blob_progress(const pfmt_runtime *runtime, const char *stage, uint64_t done,
                               uint64_t total, pfmt_error *error)
{
    if (!runtime || !runtime->progress ||
        runtime->progress(runtime->user, stage, pfmt_min(done, total), total))
        return PFMT_OK;
    return pfmt_fail(error, PFMT_ERR_CANCELLED, "cancelled");
}

pfmt_status pfmt_blob_read(const pfmt_blob *from, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    if (!from->text)
        return pfmt_input_read(from->input, extent, bytes, error);
    memcpy(bytes, from->text + extent.offset, extent.size);
    return PFMT_OK;
}

pfmt_status pfmt_blob_sink_write(pfmt_blob_sink *sink, const void *bytes, size_t size,
                                 pfmt_error *error)
{
    if (sink->output)
        PFMT_TRY(pfmt_output_write(sink->output, (pfmt_extent){sink->size, size}, bytes, error));
    sink->size += size;
    pfmt_sha256_update(&sink->hash, (pfmt_bytes){bytes, size});
    return PFMT_OK;
}

pfmt_status pfmt_blob_sink_copy(pfmt_blob_sink *sink, const pfmt_blob *from,
                                const pfmt_runtime *runtime, pfmt_error *error)
{
    uint8_t piece[PIECE_SIZE];
    while (sink->size < from->size) {
        const size_t size = pfmt_min(from->size - sink->size, sizeof piece);
        PFMT_TRY(pfmt_blob_read(from, (pfmt_extent){sink->size, size}, piece, error));
        PFMT_TRY(pfmt_blob_sink_write(sink, piece, size, error));
        PFMT_TRY(pfmt_blob_progress(runtime, sink->output ? "copying" : "hashing", sink->size,
                                    from->size, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_blob_sink_open(pfmt_blob_sink *sink, const pfmt_output *output, uint64_t size,
                                const pfmt_runtime *runtime, pfmt_error *error)
{
    const pfmt_input present = pfmt_output_as_input(output, size);
    *sink = (pfmt_blob_sink){0};
    PFMT_TRY(
        pfmt_blob_sink_copy(sink, &(pfmt_blob){.size = size, .input = &present}, runtime, error));
    sink->output = output;
    return PFMT_OK;
}

pfmt_status pfmt_blob_sink_restart(pfmt_blob_sink *sink, pfmt_error *error)
{
    pfmt_blob_sink_release(sink);
    *sink = (pfmt_blob_sink){sink->output};
    return pfmt_output_truncate(sink->output, 0, error);
}

pfmt_status pfmt_blob_sink_finish(pfmt_blob_sink *sink, pfmt_oci_digest *digest, pfmt_error *error)
{
    pfmt_digest raw;
    PFMT_TRY(pfmt_sha256_finish(&sink->hash, &raw, error));
    sodium_bin2hex(stpcpy(digest->text, DIGEST_PREFIX), 2 * sizeof raw + 1, raw.bytes, sizeof raw);
    return PFMT_OK;
}

void pfmt_blob_sink_release(pfmt_blob_sink *sink)
{
    pfmt_sha256_discard(&sink->hash);
}

static pfmt_status hash(pfmt_blob *blob, const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_blob_sink sink = {0};
    pfmt_status status = pfmt_blob_sink_copy(&sink, blob, runtime, error);
    if (status == PFMT_OK)
        status = pfmt_blob_sink_finish(&sink, &blob->digest, error);
    pfmt_blob_sink_release(&sink);
    return status;
}

pfmt_status pfmt_blob_of_text(pfmt_blob *made, const char *text, pfmt_error *error)
{
    *made = (pfmt_blob){.size = strlen(text), text};
    return hash(made, NULL, error);
}

pfmt_status pfmt_blob_of_input(pfmt_blob *made, const pfmt_input *input,
                               const pfmt_runtime *runtime, pfmt_error *error)
{
    *made = (pfmt_blob){.size = input->size, .input = input};
    return hash(made, runtime, error);
}
