/* Guards what a program computes with: its weights, and the scales and plans in its arena. */
#ifndef PFMT_MODEL_INFER_GUARDING_H
#define PFMT_MODEL_INFER_GUARDING_H

#include "model/infer/program.h"

#include <pfmt/guard.h>

/* The program must not change afterwards, except during a pass. */
PFMT_MUST_CHECK pfmt_status pfmt_program_guard(pfmt_guard **out, const pfmt_program *program,
                                               const pfmt_runtime *runtime, pfmt_error *error);

/* Flips each bit of the weights with the chance `rate`. The same seed flips the same bits. */
void pfmt_program_flip_weights(const pfmt_program *program, double rate, uint64_t seed);

/* Like pfmt_guard_check, but scans on the program's threads, which are awake already. */
PFMT_MUST_CHECK pfmt_status pfmt_program_check(size_t *repaired, const pfmt_program *program,
                                               pfmt_guard *guard, pfmt_error *error);

#endif
