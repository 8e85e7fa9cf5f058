#include "core/ldpc/erasure.h"

/* Every unknown reads about half of the syndrome, so a slice of it should stay in the L1 cache. */
#define SLICE_SIZE 256

size_t pfmt_erasure_size(const pfmt_code *code)
{
    return sizeof(pfmt_erasure) + sizeof(uint32_t) * code->parity_count * code->check_count;
}

static void write_equations(pfmt_equations *equations, const pfmt_code *code,
                            const uint16_t *positions, size_t count)
{
    pfmt_equations_start(equations, code, count);
    for (size_t unknown = 0; unknown < count; unknown++) {
        uint16_t checks[PFMT_CODE_WEIGHT];
        pfmt_code_checks(code, positions[unknown], checks);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            pfmt_bits_add(equations->rows[checks[index]].columns, unknown);
    }
}

/* Lists the syndrome rows of an equation's checks, and returns the end of the list. */
static uint32_t *list_terms(uint32_t *terms, const pfmt_equations *equations, size_t index,
                            size_t stride)
{
    for (size_t word = 0; word < equations->words; word++)
        for (uint64_t rest = equations->rows[index].checks[word]; rest; rest &= rest - 1)
            *terms++ = (uint32_t)((64 * word + (size_t)__builtin_ctzll(rest)) * stride);
    return terms;
}

bool pfmt_erasure_solve(pfmt_erasure *erasure, const pfmt_code *code, size_t stride,
                        const uint16_t *positions, size_t count)
{
    pfmt_equations *equations = &erasure->equations;
    bool has_pivot[PFMT_CODE_MAX_CHECKS], all_solved = true;
    write_equations(equations, code, positions, count);
    for (size_t unknown = 0; unknown < count; unknown++)
        has_pivot[unknown] = pfmt_equations_eliminate(equations, unknown);

    uint32_t *end = erasure->terms;
    for (size_t unknown = 0, pivot = 0; unknown < count; pivot += has_pivot[unknown++]) {
        erasure->first_term[unknown] = (uint32_t)(end - erasure->terms);
        erasure->solved[unknown] =
            has_pivot[unknown] && pfmt_bits_count(equations->rows[pivot].columns, count) == 1;
        if (erasure->solved[unknown])
            end = list_terms(end, equations, pivot, stride);
        all_solved &= erasure->solved[unknown];
    }
    erasure->first_term[count] = (uint32_t)(end - erasure->terms);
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
