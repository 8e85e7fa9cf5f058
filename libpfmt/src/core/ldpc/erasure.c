#include "core/ldpc/erasure.h"

/* Every unknown reads about half of the syndrome, so a slice of it should stay in the L1 cache. */
#define SLICE_SIZE 256

#define NO_EQUATION UINT16_MAX

static bool has_bit(const uint64_t *set, size_t bit)
{
    return set[bit / 64] >> bit % 64 & 1;
}

static void set_bit(uint64_t *set, size_t bit)
{
    set[bit / 64] |= (uint64_t)1 << bit % 64;
}

static int count_bits(const uint64_t *set)
{
    int count = 0;
    for (size_t word = 0; word < PFMT_ERASURE_WORDS; word++)
        count += __builtin_popcountll(set[word]);
    return count;
}

static void add_equation(pfmt_equation *sum, const pfmt_equation *other)
{
    for (size_t word = 0; word < PFMT_ERASURE_WORDS; word++) {
        sum->unknowns[word] ^= other->unknowns[word];
        sum->checks[word] ^= other->checks[word];
    }
}

static void write_equations(pfmt_equation *equations, const pfmt_code *code,
                            const uint16_t *positions, size_t count)
{
    memset(equations, 0, code->check_count * sizeof *equations);
    for (size_t check = 0; check < code->check_count; check++)
        set_bit(equations[check].checks, check);
    for (size_t unknown = 0; unknown < count; unknown++) {
        uint16_t checks[PFMT_CODE_WEIGHT];
        pfmt_code_checks(code, positions[unknown], checks);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            set_bit(equations[checks[index]].unknowns, unknown);
    }
}

/* Gauss-Jordan elimination. pivots[i] becomes the only equation that still holds unknown i. */
static void eliminate(pfmt_equation *equations, size_t equation_count, uint16_t *pivots,
                      size_t count)
{
    size_t rank = 0;
    for (size_t unknown = 0; unknown < count; unknown++) {
        size_t found = rank;
        while (found < equation_count && !has_bit(equations[found].unknowns, unknown))
            found++;
        if (found == equation_count) {
            pivots[unknown] = NO_EQUATION;
            continue;
        }
        const pfmt_equation pivot = equations[found];
        equations[found] = equations[rank];
        for (size_t other = 0; other < equation_count; other++)
            if (has_bit(equations[other].unknowns, unknown))
                add_equation(&equations[other], &pivot);
        equations[rank] = pivot;
        pivots[unknown] = (uint16_t)rank++;
    }
}

size_t pfmt_erasure_size(const pfmt_code *code)
{
    return sizeof(pfmt_erasure) + sizeof(uint32_t) * code->parity_count * code->check_count;
}

bool pfmt_erasure_solve(pfmt_erasure *erasure, const pfmt_code *code, size_t row_size,
                        const uint16_t *positions, size_t count)
{
    uint16_t pivots[PFMT_CODE_MAX_CHECKS];
    write_equations(erasure->equations, code, positions, count);
    eliminate(erasure->equations, code->check_count, pivots, count);

    bool all_solved = true;
    uint32_t term_count = 0;
    for (size_t unknown = 0; unknown < count; unknown++) {
        const uint16_t pivot = pivots[unknown];
        const bool solved =
            pivot != NO_EQUATION && count_bits(erasure->equations[pivot].unknowns) == 1;
        erasure->first_term[unknown] = term_count;
        for (size_t check = 0; solved && check < code->check_count; check++)
            if (has_bit(erasure->equations[pivot].checks, check))
                erasure->terms[term_count++] = (uint32_t)(check * pfmt_syndrome_stride(row_size));
        erasure->solved[unknown] = solved;
        all_solved &= solved;
    }
    erasure->first_term[count] = term_count;
    erasure->count = count;
    return all_solved;
}

void pfmt_erasure_apply(const pfmt_erasure *erasure, const pfmt_syndrome *syndrome,
                        uint8_t *const *rows)
{
    for (size_t at = 0; at < syndrome->row_size; at += SLICE_SIZE) {
        const size_t size = pfmt_min(SLICE_SIZE, syndrome->row_size - at);
        for (size_t unknown = 0; unknown < erasure->count; unknown++) {
            const uint32_t first = erasure->first_term[unknown];
            syndrome->kernels->xor_gather(rows[unknown] + at, syndrome->rows + at,
                                          erasure->terms + first,
                                          erasure->first_term[unknown + 1] - first, size);
        }
    }
}
