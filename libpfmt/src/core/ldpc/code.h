/*
 * The quasi-cyclic LDPC codes of format 1 (spec, "The code"). A codeword has its data positions
 * first and its parity positions after them. Each position takes part in four parity checks.
 */
#ifndef PFMT_CORE_LDPC_CODE_H
#define PFMT_CORE_LDPC_CODE_H

#include "core/base/bytes.h"

#define PFMT_CODE_WEIGHT 4
#define PFMT_CODE_MAX_DATA 16384
#define PFMT_CODE_MAX_CHECKS (PFMT_CODE_WEIGHT * 173)
#define PFMT_CODE_MAX_LENGTH (PFMT_CODE_MAX_DATA + PFMT_CODE_MAX_CHECKS)

/* These two need a feature in the manifest. The second has no checks, and so no parity. */
#define PFMT_CODE_LIGHT_RATE 0.97
#define PFMT_CODE_NO_PARITY_RATE 1.0

#define PFMT_CODE_DEFAULT_BLOCK 128
#define PFMT_CODE_DEFAULT_RATE 0.875

typedef struct {
    unsigned circulant;    /* p; 0 for no parity, and then m and 4p are 0 too */
    unsigned data_count;   /* k */
    unsigned parity_count; /* m = 4p - 3, the rank of the parity-check matrix */
    unsigned length;       /* n = k + m */
    unsigned check_count;  /* 4p */
} pfmt_code;

/*
 * Finds the code with `block` data bytes and the nominal rate `rate`. A block of 0 is the rate's
 * usual one. Returns false if none fits.
 */
bool pfmt_code_choose(pfmt_code *code, size_t block, double rate);

/* Finds the code that a manifest names. Returns false if format 1 has no such code. */
bool pfmt_code_find(pfmt_code *code, uint64_t data_count, uint64_t circulant);

/* The feature that a manifest with this code requires, or NULL. */
const char *pfmt_code_feature(const pfmt_code *code);
#define PFMT_FEATURE_LIGHT_PARITY "light-parity"
#define PFMT_FEATURE_NO_PARITY "no-parity"

/* The code must have parity. */
void pfmt_code_checks(const pfmt_code *code, unsigned position, uint16_t checks[PFMT_CODE_WEIGHT]);

#endif
