#include "attest/hashing.h"

#include "core/base/counted_input.h"
#include "core/hash/batch.h"

/* The requests are in falling order of size, and each task takes a run of them. */
typedef struct {
    pfmt_hash_request *sorted[PFMT_MAX_HASH_REQUESTS];
    size_t starts[PFMT_MAX_HASH_REQUESTS + 1];
    pfmt_job *job;
} hashing;

static pfmt_status hash_alone(pfmt_hash_request *request, const pfmt_input *input, uint8_t *buffer,
                              pfmt_error *error)
{
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool is_sound = context && EVP_DigestInit_ex(context, request->algorithm, NULL);
    pfmt_status status = PFMT_OK;
    for (uint64_t index = 0;
         is_sound && status == PFMT_OK && index * PFMT_SHA256_BUFFER_SIZE < request->extent.size;
         index++) {
        const pfmt_extent piece =
            pfmt_extent_piece(request->extent, PFMT_SHA256_BUFFER_SIZE, index);
        status = pfmt_input_read(input, piece, buffer, error);
        is_sound = status != PFMT_OK || EVP_DigestUpdate(context, buffer, piece.size);
    }
    is_sound = is_sound && EVP_DigestFinal_ex(context, request->hash.bytes, &request->hash.size);
    EVP_MD_CTX_free(context);
    return status != PFMT_OK || is_sound ? status : pfmt_fail_memory(error);
}

static pfmt_status hash_run(void *context, size_t task, void *buffer, pfmt_error *error)
{
    const hashing *self = context;
    pfmt_hash_request *batched[PFMT_MAX_HASH_REQUESTS];
    pfmt_counted_input inputs[PFMT_MAX_HASH_REQUESTS];
    pfmt_sha256_message messages[PFMT_MAX_HASH_REQUESTS];
    size_t count = 0;
    for (size_t index = self->starts[task]; index < self->starts[task + 1]; index++) {
        pfmt_hash_request *request = batched[count] = self->sorted[index];
        const pfmt_input *input =
            pfmt_counted_input_init(&inputs[count], request->input, self->job);
        messages[count] =
            (pfmt_sha256_message){request->extent.size, NULL, input, request->extent.offset};
        if (request->algorithm == EVP_sha256())
            count++;
        else
            PFMT_TRY(hash_alone(request, input, buffer, error));
    }
    PFMT_TRY(pfmt_sha256_batch(messages, count, buffer, self->job, error));
    for (size_t index = 0; index < count; index++) {
        batched[index]->hash.size = sizeof(pfmt_digest);
        memcpy(batched[index]->hash.bytes, &messages[index].digest, sizeof(pfmt_digest));
    }
    return PFMT_OK;
}

static int compare_sizes(const void *left, const void *right)
{
    const uint64_t first = (*(pfmt_hash_request *const *)left)->extent.size,
                   second = (*(pfmt_hash_request *const *)right)->extent.size;
    return (first < second) - (first > second);
}

pfmt_status pfmt_hash_all(pfmt_hash_request *requests, size_t count, pfmt_job *job,
                          pfmt_error *error)
{
    hashing self = {.job = job};
    uint64_t total = 0, taken = 0;
    size_t task_count = 0;
    for (size_t index = 0; index < count; index++) {
        self.sorted[index] = &requests[index];
        total += requests[index].extent.size;
    }
    qsort(self.sorted, count, sizeof(pfmt_hash_request *), compare_sizes);
    /* A run holds one thread's share, and a request belongs to it if its larger half does. */
    for (size_t index = 0; index < count; index++) {
        const uint64_t size = self.sorted[index]->extent.size;
        if (index == 0 || taken + size / 2 > total / job->runtime.threads) {
            self.starts[task_count++] = index;
            taken = 0;
        }
        taken += size;
    }
    self.starts[task_count] = count;
    pfmt_job_begin_stage(job, "hashing", total);
    return pfmt_job_run(job, hash_run, &self, task_count, PFMT_SHA256_BUFFER_SIZE, error);
}
