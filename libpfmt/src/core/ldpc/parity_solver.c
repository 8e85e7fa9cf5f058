/*
 * Take each block of p checks, and each block of p parity positions, as a polynomial modulo z^p + 1
 * whose coefficients are rows. Then S[i] is the sum of z^(a·i)·X[a]. That is a Vandermonde system,
 * which Björck and Pereyra's method solves with rotations, sums, and divisions by 1 + z^d.
 */
#include "core/ldpc/parity_solver.h"

#define MAX_CIRCULANT (PFMT_CODE_MAX_CHECKS / PFMT_CODE_WEIGHT)

typedef struct {
    size_t p, row_size;
    uint8_t *rows[PFMT_CODE_WEIGHT][MAX_CIRCULANT];
} blocks;

static void add_row(const blocks *self, uint8_t *restrict sum, const uint8_t *restrict row)
{
    for (size_t at = 0, size = self->row_size; at < size; at++)
        sum[at] ^= row[at];
}

/* block[to] += z^power · block[from] */
static void add_block(const blocks *self, size_t to, size_t from, size_t power)
{
    for (size_t t = 0; t < self->p; t++)
        add_row(self, self->rows[to][(t + power) % self->p], self->rows[from][t]);
}

/* Divides by z^power·(1 + z^d). Of the two quotients, this is the one whose last row is zero. */
static void divide(blocks *self, size_t block, size_t power, size_t d)
{
    const size_t p = self->p;
    uint8_t **rows = self->rows[block], *old[MAX_CIRCULANT];
    memcpy(old, rows, p * sizeof *rows);
    memcpy(rows, old + power, (p - power) * sizeof *rows);
    memcpy(rows + p - power, old, power * sizeof *rows);
    memset(rows[p - 1], 0, self->row_size);
    for (size_t t = d - 1; (t + d) % p != p - 1; t = (t + d) % p)
        add_row(self, rows[(t + d) % p], rows[t]);
}

/* The other quotient differs in every row. Only the one of even weight can be divided again. */
static void make_even(const blocks *self, size_t block)
{
    uint8_t *const *rows = self->rows[block], *last = rows[self->p - 1];
    for (size_t t = 0; t + 1 < self->p; t++)
        add_row(self, last, rows[t]);
    for (size_t t = 0; t + 1 < self->p; t++)
        add_row(self, rows[t], last);
}

static void solve(blocks *self)
{
    const size_t last = PFMT_CODE_WEIGHT - 1;
    for (size_t step = 0; step < last; step++)
        for (size_t block = last; block > step; block--)
            add_block(self, block, block - 1, step);
    for (size_t step = last; step-- > 0;) {
        for (size_t block = step + 1; block <= last; block++) {
            divide(self, block, block - step - 1, step + 1);
            if (step > 0)
                make_even(self, block);
        }
        for (size_t block = step; block < last; block++)
            add_block(self, block, block + 1, 0);
    }
}

void pfmt_solve_parity(const uint8_t **parity, const pfmt_syndrome *syndrome)
{
    blocks self = {syndrome->code->circulant, syndrome->row_size};
    if (self.p == 0)
        return;
    for (size_t block = 0; block < PFMT_CODE_WEIGHT; block++)
        for (size_t t = 0; t < self.p; t++)
            self.rows[block][t] = pfmt_syndrome_row(syndrome, block * self.p + t);
    solve(&self);
    for (size_t block = 0; block < PFMT_CODE_WEIGHT; block++)
        for (size_t t = 0; t < self.p - (block > 0); t++)
            *parity++ = self.rows[block][t];
}
