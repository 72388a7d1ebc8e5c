/* The median, by sorting. */
#include "dsp/median.h"

#include <stdlib.h>

static int ascending(const void *a, const void *b) {
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

void au_sort(float *values, long count) { qsort(values, (size_t)count, sizeof(float), ascending); }

float au_median(float *values, long count) {
    au_sort(values, count);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}
