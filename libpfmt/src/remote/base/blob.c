#include "remote/base/blob.h"

#include "core/base/counted_input.h"
#include "core/base/memory.h"
#include "core/hash/batch.h"

#include <openssl/evp.h>
#include <sodium.h>

#define DIGEST_PREFIX "sha256:"

bool pfmt_oci_is_digest(const char *text)
{
    const size_t start = strlen(DIGEST_PREFIX), digit_count = 2 * sizeof(pfmt_digest);
    return strncmp(text, DIGEST_PREFIX, start) == 0 &&
           strspn(text + start, "0123456789abcdef") == digit_count && !text[start + digit_count];
}

static void name_blob(pfmt_blob *blob, const pfmt_digest *digest)
{
    sodium_bin2hex(stpcpy(blob->digest.text, DIGEST_PREFIX), 2 * sizeof *digest + 1, digest->bytes,
                   sizeof *digest);
}

pfmt_status pfmt_blob_read(const pfmt_blob *from, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    extent.offset += from->offset;
    if (!from->text)
        return pfmt_input_read(from->input, extent, bytes, error);
    memcpy(bytes, from->text + extent.offset, extent.size);
    return PFMT_OK;
}

pfmt_status pfmt_blob_of_text(pfmt_blob *made, const char *text, pfmt_error *error)
{
    pfmt_digest digest;
    *made = (pfmt_blob){.size = strlen(text), text};
    PFMT_TRY(pfmt_sha256_bytes(&digest, pfmt_bytes_of(text), error));
    name_blob(made, &digest);
    return PFMT_OK;
}

typedef struct {
    pfmt_extent all;
    pfmt_blob *blobs;
    size_t task_size;
    pfmt_job *job;
} hasher;

static pfmt_status hash_some(void *context, size_t task, void *scratch, pfmt_error *error)
{
    const hasher *self = context;
    const pfmt_extent some = pfmt_extent_piece(self->all, self->task_size, task);
    pfmt_blob *blobs = self->blobs + some.offset;
    pfmt_counted_input sources[PFMT_SHA256_MAX_LANES];
    pfmt_sha256_message messages[PFMT_SHA256_MAX_LANES];
    for (size_t index = 0; index < some.size; index++) {
        const pfmt_input *input =
            pfmt_counted_input_init(&sources[index], blobs[index].input, self->job);
        messages[index] =
            (pfmt_sha256_message){blobs[index].size, NULL, input, blobs[index].offset};
    }
    PFMT_TRY(pfmt_sha256_batch(messages, some.size, scratch, self->job, error));
    for (size_t index = 0; index < some.size; index++)
        name_blob(&blobs[index], &messages[index].digest);
    return PFMT_OK;
}

pfmt_status pfmt_blobs_hash(pfmt_blob *blobs, size_t count, pfmt_job *job, pfmt_error *error)
{
    const size_t share = pfmt_max(1, pfmt_divide_up(count, job->runtime.threads));
    hasher self = {{0, count}, blobs, pfmt_min(share, pfmt_sha256_batch_lanes(job)), job};
    uint64_t total = 0;
    for (size_t index = 0; index < count; index++)
        total += blobs[index].size;
    pfmt_job_begin_stage(job, "hashing", total);
    return pfmt_job_run(job, hash_some, &self, pfmt_divide_up(count, self.task_size),
                        PFMT_SHA256_BUFFER_SIZE, error);
}

pfmt_status pfmt_blob_weak_digest(pfmt_weak_digest *digest, const pfmt_blob *blob,
                                  const char *algorithm, pfmt_bytes prefix, pfmt_job *job,
                                  pfmt_error *error)
{
    uint8_t *buffer = malloc(PFMT_MIB);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    pfmt_status status = buffer && context ? PFMT_OK : pfmt_fail_memory(error);
    bool goes_on = status == PFMT_OK &&
                   EVP_DigestInit_ex(context, EVP_get_digestbyname(algorithm), NULL) &&
                   EVP_DigestUpdate(context, prefix.data, prefix.size);
    for (uint64_t index = 0; goes_on && index * PFMT_MIB < blob->size; index++) {
        const pfmt_extent piece = pfmt_extent_piece((pfmt_extent){0, blob->size}, PFMT_MIB, index);
        status = pfmt_blob_read(blob, piece, buffer, error);
        if (status == PFMT_OK && job)
            status = pfmt_job_advance(job, 0, error);
        goes_on = status == PFMT_OK && EVP_DigestUpdate(context, buffer, piece.size);
    }
    if (!goes_on || !EVP_DigestFinal_ex(context, digest->bytes, &digest->size))
        digest->size = 0;
    EVP_MD_CTX_free(context);
    free(buffer);
    return status;
}

pfmt_status pfmt_blob_has_digest(bool *matches, const pfmt_blob *blob, const char *algorithm,
                                 pfmt_bytes prefix, const char *wanted, pfmt_error *error)
{
    pfmt_weak_digest digest;
    char text[2 * sizeof digest.bytes + 1];
    const pfmt_status status = pfmt_blob_weak_digest(&digest, blob, algorithm, prefix, NULL, error);
    *matches = digest.size > 0 &&
               strstr(wanted, sodium_bin2hex(text, sizeof text, digest.bytes, digest.size));
    return status;
}
