/* Summaries of measurements. */
#ifndef PFMT_MODEL_INFER_STATISTICS_H
#define PFMT_MODEL_INFER_STATISTICS_H

#include <stddef.h>

/* The number that has this share of the others below it. It sorts them; there is at least one. */
double pfmt_quantile(double *numbers, size_t count, double share);

/* The mean, plus this many standard deviations. */
double pfmt_mean_plus(const double *numbers, size_t count, double deviations);

#endif
