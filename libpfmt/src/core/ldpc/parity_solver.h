/*
 * Solves for a stripe's parity, with about 6 XORs of a row for each parity row. General erasure
 * decoding would take 2p.
 */
#ifndef PFMT_CORE_LDPC_PARITY_SOLVER_H
#define PFMT_CORE_LDPC_PARITY_SOLVER_H

#include "core/ldpc/syndrome.h"

/*
 * Turns the syndrome of the data rows into the parity rows, in its own memory. parity[j] then
 * points to the row of position k + j.
 */
void pfmt_solve_parity(const uint8_t **parity, const pfmt_syndrome *syndrome);

#endif
