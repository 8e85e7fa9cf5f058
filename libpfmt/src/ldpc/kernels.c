#include "ldpc/kernels.h"

static void xor_into(uint8_t *restrict sum, const uint8_t *restrict row, size_t size)
{
    for (size_t index = 0; index < size; index++)
        sum[index] ^= row[index];
}

static void spread(uint8_t *const sums[PFMT_CODE_WEIGHT], const uint8_t *row, size_t size)
{
    for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
        xor_into(sums[index], row, size);
}

static void combine(uint8_t *result, const uint8_t *base, const uint32_t *offsets, size_t count,
                    size_t size)
{
    memset(result, 0, size);
    for (size_t index = 0; index < count; index++)
        xor_into(result, base + offsets[index], size);
}

static uint8_t magnitude(int8_t belief)
{
    return (uint8_t)(belief < 0 ? -belief : belief);
}

static uint8_t smaller(uint8_t left, uint8_t right)
{
    return left < right ? left : right;
}

static void update_check(pfmt_lanes *restrict beliefs, const uint16_t *restrict members,
                         pfmt_lanes *restrict messages, size_t degree, uint64_t syndrome)
{
    uint8_t least[PFMT_LANE_COUNT], second[PFMT_LANE_COUNT];
    bool odd[PFMT_LANE_COUNT];
    for (unsigned lane = 0; lane < PFMT_LANE_COUNT; lane++) {
        least[lane] = second[lane] = 2 * PFMT_MAX_MESSAGE;
        odd[lane] = syndrome >> lane & 1;
    }
    /* Take back this check's last word, and find the two least sure members. */
    for (size_t index = 0; index < degree; index++) {
        int8_t *belief = beliefs[members[index]].lane;
        for (unsigned lane = 0; lane < PFMT_LANE_COUNT; lane++) {
            belief[lane] = (int8_t)(belief[lane] - messages[index].lane[lane]);
            const uint8_t sureness = magnitude(belief[lane]);
            second[lane] = smaller(second[lane], sureness > least[lane] ? sureness : least[lane]);
            least[lane] = smaller(least[lane], sureness);
            odd[lane] ^= belief[lane] < 0;
        }
    }
    /* Tell each member what the others imply, half as surely as the least sure of them. */
    for (size_t index = 0; index < degree; index++) {
        int8_t *belief = beliefs[members[index]].lane;
        for (unsigned lane = 0; lane < PFMT_LANE_COUNT; lane++) {
            const uint8_t other =
                magnitude(belief[lane]) == least[lane] ? second[lane] : least[lane];
            const int half = (other + 1) / 2;
            messages[index].lane[lane] = (int8_t)(odd[lane] != (belief[lane] < 0) ? -half : half);
            belief[lane] = (int8_t)(belief[lane] + messages[index].lane[lane]);
        }
    }
}

static void decide(uint64_t *flips, const pfmt_lanes *beliefs, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        uint64_t mask = 0;
        for (unsigned lane = 0; lane < PFMT_LANE_COUNT; lane++)
            mask |= (uint64_t)(beliefs[index].lane[lane] < 0) << lane;
        flips[index] = mask;
    }
}

pfmt_ldpc_kernels pfmt_ldpc_kernels_for(pfmt_cpu_level level)
{
    pfmt_ldpc_kernels kernels = {spread, combine, update_check, decide};
#ifdef __x86_64__
    if (level >= PFMT_CPU_AVX2)
        pfmt_ldpc_use_avx2(&kernels);
    if (level >= PFMT_CPU_AVX512)
        pfmt_ldpc_use_avx512(&kernels);
#else
    (void)level;
#endif
    return kernels;
}
