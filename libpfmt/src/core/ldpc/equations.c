#include "core/ldpc/equations.h"

void pfmt_equations_start(pfmt_equations *equations, const pfmt_code *code, size_t column_count)
{
    equations->count = code->check_count;
    equations->rank = 0;
    equations->words = pfmt_divide_up(pfmt_max(column_count, code->check_count), 64);
    memset(equations->rows, 0, equations->count * sizeof *equations->rows);
    for (size_t check = 0; check < equations->count; check++)
        pfmt_bits_add(equations->rows[check].checks, check);
}

bool pfmt_equations_eliminate(pfmt_equations *equations, size_t column)
{
    pfmt_equation *rows = equations->rows;
    const size_t count = equations->count, words = equations->words;
    size_t found = equations->rank;
    while (found < count && !pfmt_bits_have(rows[found].columns, column))
        found++;
    if (found == count)
        return false;
    const pfmt_equation pivot = rows[found];
    rows[found] = rows[equations->rank];
    for (pfmt_equation *other = rows; other < rows + count; other++) {
        /* Half of the equations have the column, so a branch would often be mispredicted. */
        const uint64_t mask = -(uint64_t)pfmt_bits_have(other->columns, column);
        for (size_t word = 0; word < words; word++) {
            other->columns[word] ^= pivot.columns[word] & mask;
            other->checks[word] ^= pivot.checks[word] & mask;
        }
    }
    rows[equations->rank++] = pivot;
    return true;
}

size_t pfmt_bits_count(const uint64_t *set, size_t end)
{
    int count = end % 64 ? __builtin_popcountll(set[end / 64] << (64 - end % 64)) : 0;
    for (size_t word = 0; word < end / 64; word++)
        count += __builtin_popcountll(set[word]);
    return (size_t)count;
}
