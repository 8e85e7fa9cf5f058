/* Every SIMD kernel against its portable twin, at lengths around the widths of vectors. */
#include "core/tensor/floats.h"
#include "support/emulated.h"
#include "support/workspace.h"

#include <math.h>

static const size_t counts[] = {1, 2, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 255, 1000};

static void compare_xor(const pfmt_ldpc_kernels *fast, const pfmt_ldpc_kernels *plain, size_t size)
{
    enum {
        ROWS = 12
    };
    const uint8_t *rows = random_bytes(ROWS * size + 1) + 1;
    uint8_t *sums[2][PFMT_CODE_WEIGHT];
    for (size_t index = 0; index < PFMT_CODE_WEIGHT; index++) {
        sums[0][index] = random_bytes(size);
        sums[1][index] = memcpy(room(size), sums[0][index], size);
    }
    fast->xor_scatter(sums[0], rows, size);
    plain->xor_scatter(sums[1], rows, size);
    for (size_t index = 0; index < PFMT_CODE_WEIGHT; index++)
        assert_memory_equal(sums[0][index], sums[1][index], size);

    uint32_t offsets[ROWS] = {0};
    for (size_t count = 0; count < ROWS; count++) {
        fast->xor_gather(sums[0][0], rows, offsets, count, size);
        plain->xor_gather(sums[1][0], rows, offsets, count, size);
        assert_memory_equal(sums[0][0], sums[1][0], size);
        offsets[count] = (uint32_t)(random_below(ROWS) * size);
    }
}

static pfmt_lanes *random_lanes(size_t count, int limit)
{
    pfmt_lanes *lanes = room(count * sizeof *lanes);
    for (size_t index = 0; index < count; index++)
        for (size_t lane = 0; lane < PFMT_LANE_COUNT; lane++)
            lanes[index].lane[lane] = (int8_t)((int)random_below(2 * (uint64_t)limit + 1) - limit);
    return lanes;
}

static void compare_minsum(const pfmt_ldpc_kernels *fast, const pfmt_ldpc_kernels *plain,
                           size_t degree)
{
    enum {
        COUNT = 140
    };
    const int limit = (int)random_below(PFMT_PRIOR_BELIEF + 2 * PFMT_MAX_MESSAGE) + 1;
    const size_t size = COUNT * sizeof(pfmt_lanes);
    pfmt_lanes *beliefs = random_lanes(COUNT, limit),
               *messages = random_lanes(COUNT, PFMT_MAX_MESSAGE);
    pfmt_lanes *twin_beliefs = memcpy(room(size), beliefs, size);
    pfmt_lanes *twin_messages = memcpy(room(size), messages, size);
    uint16_t members[COUNT] = {0};
    for (size_t index = 0; index < degree; index++)
        members[index] = (uint16_t)((index * 37 + 5) % COUNT);

    const uint64_t syndrome = random_below(UINT64_MAX);
    fast->update_check(beliefs, members, messages, degree, syndrome);
    plain->update_check(twin_beliefs, members, twin_messages, degree, syndrome);
    assert_memory_equal(beliefs, twin_beliefs, size);
    assert_memory_equal(messages, twin_messages, size);

    uint64_t flips[2][COUNT] = {0};
    fast->hard_decide(flips[0], beliefs, degree);
    plain->hard_decide(flips[1], beliefs, degree);
    assert_memory_equal(flips[0], flips[1], sizeof *flips);
}

static void compare_ldpc(const pfmt_ldpc_kernels *fast)
{
    const pfmt_ldpc_kernels plain = pfmt_ldpc_kernels_for(PFMT_CPU_PORTABLE);
    assert_true(fast->update_check != plain.update_check && fast->hard_decide != plain.hard_decide);
    for (size_t index = 0; index < PFMT_COUNT_OF(counts); index++)
        compare_xor(fast, &plain, 32 * counts[index]);
    for (size_t degree = 0; degree <= 140; degree++)
        compare_minsum(fast, &plain, degree);
}

static void need_avx2(void)
{
    if (pfmt_cpu_detect() < PFMT_CPU_AVX2) {
        print_message("this CPU has no AVX2\n");
        skip();
    }
}

TEST(avx2_codes_as_portable_does)
{
    need_avx2();
    const pfmt_ldpc_kernels kernels = pfmt_ldpc_kernels_for(PFMT_CPU_AVX2);
    compare_ldpc(&kernels);
}

TEST(avx512_codes_as_portable_does)
{
    pfmt_ldpc_kernels kernels = pfmt_ldpc_kernels_for(pfmt_cpu_detect());
    if (pfmt_cpu_detect() == PFMT_CPU_AVX512)
        compare_ldpc(&kernels);
    else
        print_message("this CPU has no AVX-512, so those kernels run only in emulation\n");
    use_emulated_avx512(&kernels);
    compare_ldpc(&kernels);
}

/* Ordinary values, or any bit pattern, with the edge cases sprinkled in. */
static float *random_floats(size_t count, bool wild)
{
    static const float edges[] = {0.0F,     -0.0F,    1e-42F,    65504, 65520,
                                  0x1p-25F, INFINITY, -INFINITY, NAN};
    float *values = (float *)random_bytes(count * sizeof *values);
    for (size_t index = 0; !wild && index < count; index++)
        values[index] = 1.2F * random_float();
    if (random_below(2))
        values[random_below(count)] = edges[random_below(PFMT_COUNT_OF(edges))];
    return values;
}

static void compare_floats(const pfmt_tensor_kernels *fast, const pfmt_tensor_kernels *plain,
                           const float *values, size_t count)
{
    pfmt_range ranges[2] = {PFMT_EMPTY_RANGE, PFMT_EMPTY_RANGE};
    fast->update_range(&ranges[0], values, count);
    plain->update_range(&ranges[1], values, count);
    assert_true(ranges[0].low == ranges[1].low && ranges[0].high == ranges[1].high &&
                ranges[0].has_zero == ranges[1].has_zero);

    const size_t size = count * sizeof(uint16_t);
    uint16_t *ours = room(size), *theirs = room(size);
    static const float tops[] = {63, 255, 65535};
    for (size_t index = 0; index < PFMT_COUNT_OF(tops); index++) {
        fast->quantize(ours, values, count, -1, tops[index] / 2, tops[index]);
        plain->quantize(theirs, values, count, -1, tops[index] / 2, tops[index]);
        assert_memory_equal(ours, theirs, size);
    }
    fast->narrow_half(ours, values, count);
    plain->narrow_half(theirs, values, count);
    assert_memory_equal(ours, theirs, size);

    float *wide[2] = {room(2 * size), room(2 * size)};
    fast->widen_bfloat(wide[0], ours, count);
    plain->widen_bfloat(wide[1], ours, count);
    assert_memory_equal(wide[0], wide[1], 2 * size);

    pfmt_range expected = PFMT_EMPTY_RANGE;
    plain->update_range(&expected, wide[1], count);
    for (size_t index = 0; count > 0 && index < 2; index++) {
        const pfmt_range found =
            pfmt_floats_range(wide[0], ours, PFMT_BF16, count, index ? fast : plain);
        assert_true(found.low == expected.low && found.high == expected.high &&
                    found.has_zero == expected.has_zero);
    }
}

TEST(avx2_quantizes_as_portable_does)
{
    need_avx2();
    const pfmt_tensor_kernels fast = pfmt_tensor_kernels_for(PFMT_CPU_AVX2);
    const pfmt_tensor_kernels plain = pfmt_tensor_kernels_for(PFMT_CPU_PORTABLE);
    assert_true(fast.update_range != plain.update_range && fast.quantize != plain.quantize);
    for (int round = 0; round < 100; round++)
        for (size_t index = 0; index < PFMT_COUNT_OF(counts); index++)
            compare_floats(&fast, &plain, random_floats(counts[index], round % 2), counts[index]);

    enum {
        HALF_COUNT = 65536
    };
    uint16_t *halves = room(HALF_COUNT * sizeof *halves);
    float *ours = room(HALF_COUNT * sizeof *ours), *theirs = room(HALF_COUNT * sizeof *theirs);
    for (size_t index = 0; index < HALF_COUNT; index++)
        halves[index] = (uint16_t)index;
    for (size_t at = 0, count = 1; at < HALF_COUNT; at += count++)
        fast.widen_half(ours + at, halves + at, pfmt_min(count, HALF_COUNT - at));
    plain.widen_half(theirs, halves, HALF_COUNT);
    assert_memory_equal(ours, theirs, HALF_COUNT * sizeof *ours);

    /* Halfway between two halves, rounding must go to the even one. */
    for (size_t index = 0; index + 1 < HALF_COUNT; index++)
        ours[index] = theirs[index] / 2 + theirs[index + 1] / 2;
    compare_floats(&fast, &plain, ours, HALF_COUNT);
}

RUN_CASES(CASE(avx2_codes_as_portable_does), CASE(avx512_codes_as_portable_does),
          CASE(avx2_quantizes_as_portable_does))
