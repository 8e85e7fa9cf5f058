/* A ResNet's graph, run in doubles straight from the definitions of its operators. */
#ifndef PFMT_TESTS_REFERENCE_H
#define PFMT_TESTS_REFERENCE_H

#include "support/models.h"

/* The output for one fixed image. */
const double *reference_run(const model *self, const char *architecture);

#endif
