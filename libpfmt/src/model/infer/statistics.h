/* Summaries of measurements. */
#ifndef PFMT_MODEL_INFER_STATISTICS_H
#define PFMT_MODEL_INFER_STATISTICS_H

#include <stddef.h>

/* Returns the quantile at `fraction`, from 0 to 1. Sorts `numbers`; `count` must be at least 1. */
double pfmt_quantile(double *numbers, size_t count, double fraction);

/* Returns the mean plus `deviations` standard deviations. */
double pfmt_mean_plus_deviations(const double *numbers, size_t count, double deviations);

#endif
