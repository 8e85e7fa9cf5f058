#include "model/infer/statistics.h"

#include "core/base/bytes.h"

#include <math.h>
#include <stdlib.h>

static int compare(const void *left, const void *right)
{
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

double pfmt_quantile(double *numbers, size_t count, double fraction)
{
    qsort(numbers, count, sizeof *numbers, compare);
    return numbers[pfmt_min(count - 1, (size_t)(fraction * (double)count))];
}

double pfmt_mean_plus_deviations(const double *numbers, size_t count, double deviations)
{
    double mean = 0, variance = 0;
    for (size_t index = 0; index < count; index++)
        mean += numbers[index] / (double)count;
    for (size_t index = 0; index < count; index++)
        variance += (numbers[index] - mean) * (numbers[index] - mean) / (double)count;
    return mean + deviations * sqrt(variance);
}
