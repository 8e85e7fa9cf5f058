#include "core/ldpc/kernels.h"

static void xor_into(uint8_t *restrict sum, const uint8_t *restrict row, size_t size)
{
    for (size_t index = 0; index < size; index++)
        sum[index] ^= row[index];
}

static void xor_scatter(uint8_t *const sums[PFMT_CODE_WEIGHT], const uint8_t *row, size_t size)
{
    for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
        xor_into(sums[index], row, size);
}

static void xor_gather(uint8_t *result, const uint8_t *base, const uint32_t *offsets, size_t count,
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

static uint8_t larger(uint8_t left, uint8_t right)
{
    return left > right ? left : right;
}

/* The loops over lanes have no branches and only bytes, so that compilers vectorize them. */
static void update_check(pfmt_lanes *restrict beliefs, const uint16_t *restrict variables,
                         pfmt_lanes *restrict messages, size_t degree, uint64_t syndrome)
{
    uint8_t min1[PFMT_LANE_COUNT], min2[PFMT_LANE_COUNT];
    int8_t sign_parity[PFMT_LANE_COUNT]; /* only the sign bits matter */
    memset(min1, 2 * PFMT_MAX_MESSAGE, sizeof min1);
    memset(min2, 2 * PFMT_MAX_MESSAGE, sizeof min2);
    for (unsigned lane = 0; lane < PFMT_LANE_COUNT; lane++)
        sign_parity[lane] = (int8_t)((syndrome >> lane & 1) << 7);

    /* Subtract this check's previous messages, and find the two smallest belief magnitudes. */
    for (size_t index = 0; index < degree; index++) {
        int8_t *lanes = beliefs[variables[index]].lane;
        for (unsigned lane = 0; lane < PFMT_LANE_COUNT; lane++) {
            const int8_t belief = (int8_t)(lanes[lane] - messages[index].lane[lane]);
            min2[lane] = smaller(min2[lane], larger(min1[lane], magnitude(belief)));
            min1[lane] = smaller(min1[lane], magnitude(belief));
            sign_parity[lane] = (int8_t)(sign_parity[lane] ^ belief);
            lanes[lane] = belief;
        }
    }
    /* Send each variable the sign that the others imply, with half of their smallest magnitude. */
    for (size_t index = 0; index < degree; index++) {
        int8_t *lanes = beliefs[variables[index]].lane;
        for (unsigned lane = 0; lane < PFMT_LANE_COUNT; lane++) {
            const int8_t belief = lanes[lane];
            const uint8_t lowest = min1[lane], next = min2[lane];
            const int8_t half = (int8_t)(((magnitude(belief) == lowest ? next : lowest) + 1) / 2);
            const int8_t message = (int8_t)((sign_parity[lane] ^ belief) < 0 ? -half : half);
            messages[index].lane[lane] = message;
            lanes[lane] = (int8_t)(belief + message);
        }
    }
}

static void hard_decide(uint64_t *flips, const pfmt_lanes *beliefs, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        uint64_t mask = 0;
        for (unsigned lane = 0; lane < PFMT_LANE_COUNT; lane += 8) {
            /* The product gathers the sign bits of eight bytes in its top byte. */
            const uint64_t signs = pfmt_load_le(beliefs[index].lane + lane, 8) & 0x8080808080808080;
            mask |= signs * 0x0002040810204081 >> 56 << lane;
        }
        flips[index] = mask;
    }
}

pfmt_ldpc_kernels pfmt_ldpc_kernels_for(pfmt_cpu_level level)
{
    pfmt_ldpc_kernels kernels = {xor_scatter, xor_gather, update_check, hard_decide};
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
