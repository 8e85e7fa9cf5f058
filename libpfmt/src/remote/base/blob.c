#include "remote/base/blob.h"

#include <openssl/evp.h>
#include <sodium.h>
#include <sys/stat.h>
#include <unistd.h>

#define PIECE_SIZE ((size_t)128 << 10)

pfmt_status blob_progress(const pfmt_runtime *runtime, const char *stage, uint64_t done,
                          uint64_t total, pfmt_error *error)
{
    if (!runtime || !runtime->progress ||
        runtime->progress(runtime->user, stage, done < total ? done : total, total))
        return PFMT_OK;
    return fail(error, PFMT_ERR_CANCELLED, "", "", "cancelled");
}

pfmt_status blob_read(const blob *from, uint64_t offset, void *bytes, size_t size,
                      pfmt_error *error)
{
    if (from->text)
        memcpy(bytes, from->text + offset, size);
    for (size_t done = 0; !from->text && done < size;) {
        const ssize_t count =
            pread(from->descriptor, (char *)bytes + done, size - done, (off_t)(offset + done));
        if (count <= 0)
            return count < 0 ? fail_for_errno(error, "read", "")
                             : fail(error, PFMT_ERR_IO, "", "try again",
                                    "the file changed while it was being read");
        done += (size_t)count;
    }
    return PFMT_OK;
}

pfmt_status blob_write_at(int descriptor, uint64_t offset, const void *bytes, size_t size,
                          pfmt_error *error)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count =
            pwrite(descriptor, (const char *)bytes + done, size - done, (off_t)(offset + done));
        if (count < 0)
            return fail_for_errno(error, "write", "");
        done += (size_t)count;
    }
    return PFMT_OK;
}

static pfmt_status start_hash(blob_sink *sink, pfmt_error *error)
{
    sink->hash = sink->hash ? sink->hash : EVP_MD_CTX_new();
    sink->size = 0;
    return sink->hash && EVP_DigestInit_ex(sink->hash, EVP_sha256(), NULL) ? PFMT_OK
                                                                           : fail_for_memory(error);
}

/* A sink without a file only hashes. */
pfmt_status blob_sink_write(blob_sink *sink, const void *bytes, size_t size, pfmt_error *error)
{
    if (sink->descriptor >= 0)
        TRY(blob_write_at(sink->descriptor, sink->size, bytes, size, error));
    sink->size += size;
    return EVP_DigestUpdate(sink->hash, bytes, size) ? PFMT_OK : fail_for_memory(error);
}

pfmt_status blob_sink_copy(blob_sink *sink, const blob *from, const pfmt_runtime *runtime,
                           pfmt_error *error)
{
    char piece[PIECE_SIZE];
    while (sink->size < from->size) {
        const size_t size =
            from->size - sink->size < PIECE_SIZE ? from->size - sink->size : PIECE_SIZE;
        TRY(blob_read(from, sink->size, piece, size, error));
        TRY(blob_sink_write(sink, piece, size, error));
        TRY(blob_progress(runtime, sink->descriptor < 0 ? "hashing" : "copying", sink->size,
                          from->size, error));
    }
    return PFMT_OK;
}

pfmt_status blob_sink_open(blob_sink *sink, int descriptor, const pfmt_runtime *runtime,
                           pfmt_error *error)
{
    struct stat state;
    *sink = (blob_sink){-1};
    if (fstat(descriptor, &state) != 0)
        return fail_for_errno(error, "examine", "");
    TRY(start_hash(sink, error));
    TRY(blob_sink_copy(sink, &(blob){.size = (uint64_t)state.st_size, .descriptor = descriptor},
                       runtime, error));
    sink->descriptor = descriptor;
    return PFMT_OK;
}

pfmt_status blob_sink_restart(blob_sink *sink, pfmt_error *error)
{
    return ftruncate(sink->descriptor, 0) == 0 ? start_hash(sink, error)
                                               : fail_for_errno(error, "write", "");
}

pfmt_status blob_sink_finish(blob_sink *sink, oci_digest *digest, pfmt_error *error)
{
    uint8_t bytes[32];
    if (!EVP_DigestFinal_ex(sink->hash, bytes, NULL))
        return fail_for_memory(error);
    sodium_bin2hex(stpcpy(digest->text, "sha256:"), 2 * sizeof bytes + 1, bytes, sizeof bytes);
    return PFMT_OK;
}

void blob_sink_release(blob_sink *sink)
{
    EVP_MD_CTX_free(sink->hash);
    sink->hash = NULL;
}

pfmt_status blob_of_text(blob *made, const char *text, pfmt_error *error)
{
    blob_sink sink = {-1};
    *made = (blob){.size = strlen(text), text, -1};
    pfmt_status status = start_hash(&sink, error);
    if (status == PFMT_OK)
        status = blob_sink_write(&sink, text, made->size, error);
    if (status == PFMT_OK)
        status = blob_sink_finish(&sink, &made->digest, error);
    blob_sink_release(&sink);
    return status;
}

pfmt_status blob_of_file(blob *made, int descriptor, const pfmt_runtime *runtime, pfmt_error *error)
{
    blob_sink sink;
    pfmt_status status = blob_sink_open(&sink, descriptor, runtime, error);
    *made = (blob){.size = sink.size, .descriptor = descriptor};
    if (status == PFMT_OK)
        status = blob_sink_finish(&sink, &made->digest, error);
    blob_sink_release(&sink);
    return status;
}
