/* Every SHA-256 kernel against libcrypto, at every length near the edge of a block or a piece. */
#include "core/hash/batch.h"
#include "support/emulated.h"
#include "support/workspace.h"

/* The kernels read pieces of 32, 64 or 256 KiB. */
#define POOL_SIZE (300 * PFMT_KIB)

/* Returns the emulated kernel, and all others that this CPU can run. */
static size_t list_kernels(pfmt_sha256_kernel *kernels)
{
    size_t count = 0;
    kernels[count++] = (pfmt_sha256_kernel){emulated_sha256_avx512, 16};
    count += pfmt_sha256_kernels_for(kernels + count, pfmt_cpu_detect(), false);
    return count +
           pfmt_sha256_kernels_for(kernels + count, pfmt_cpu_detect(), pfmt_cpu_detect_sha());
}

/* Half of the messages lie in memory, and half are read from an input. All are misaligned. */
static void compare(const pfmt_sha256_kernel *kernel, const size_t *sizes, size_t count)
{
    const uint8_t *pool = random_bytes(POOL_SIZE);
    const pfmt_input input = pfmt_input_of_memory((pfmt_bytes){pool, POOL_SIZE}, "pool");
    pfmt_sha256_message *messages = room(count * sizeof *messages);
    for (size_t index = 0; index < count; index++) {
        const size_t offset = random_below(POOL_SIZE - sizes[index] + 1);
        messages[index] = (pfmt_sha256_message){sizes[index], pool + offset,
                                                random_below(2) ? &input : NULL, offset};
    }
    assert_ok(pfmt_sha256_batch_with(messages, count, room(PFMT_SHA256_BUFFER_SIZE), kernel,
                                     &here.error));
    for (size_t index = 0; index < count; index++) {
        pfmt_digest wanted;
        assert_ok(pfmt_sha256_bytes(&wanted, (pfmt_bytes){messages[index].bytes, sizes[index]},
                                    &here.error));
        assert_memory_equal(&messages[index].digest, &wanted, sizeof wanted);
    }
}

static void compare_all(const size_t *sizes, size_t count)
{
    pfmt_sha256_kernel kernels[1 + 2 * PFMT_SHA256_MAX_KERNELS];
    const size_t kernel_count = list_kernels(kernels);
    compare(NULL, sizes, count);
    for (size_t index = 0; index < kernel_count; index++)
        compare(&kernels[index], sizes, count);
}

TEST(every_length_near_an_edge_gives_the_digest_of_libcrypto)
{
    static const size_t edges[] = {130, 32 * PFMT_KIB, 64 * PFMT_KIB, 256 * PFMT_KIB};
    size_t sizes[260];
    for (size_t edge = 0; edge < PFMT_COUNT_OF(edges); edge++) {
        for (size_t index = 0; index < PFMT_COUNT_OF(sizes); index++)
            sizes[index] = edges[edge] - PFMT_COUNT_OF(sizes) / 2 + index;
        compare_all(sizes, PFMT_COUNT_OF(sizes));
    }
}

TEST(lanes_can_be_idle_and_can_end_in_any_order)
{
    size_t sizes[35];
    for (size_t count = 0; count <= PFMT_COUNT_OF(sizes); count += count < 18 ? 1 : 17) {
        for (size_t index = 0; index < count; index++)
            sizes[index] = random_below(POOL_SIZE >> random_below(12));
        compare_all(sizes, count);
    }
}

TEST(the_environment_can_hide_the_sha_extensions)
{
    pfmt_job job;
    setenv("PFMT_CPU", "avx2,no-sha", 1);
    assert_ok(pfmt_job_init(&job, NULL, &here.error));
    unsetenv("PFMT_CPU");
    assert_false(job.has_sha);
    assert_int_equal(pfmt_sha256_batch_lanes(&job), pfmt_cpu_detect() >= PFMT_CPU_AVX2 ? 8 : 1);
}

RUN_CASES(CASE(every_length_near_an_edge_gives_the_digest_of_libcrypto),
          CASE(lanes_can_be_idle_and_can_end_in_any_order),
          CASE(the_environment_can_hide_the_sha_extensions))
