/* The median of a few values. */
#ifndef AU_DSP_MEDIAN_H
#define AU_DSP_MEDIAN_H

/* In place, from the least up. */
void au_sort(float *values, long count);

/* Sorts values: [count] in place. Of an even count it gives the mean of the two in the middle. */
float au_median(float *values, long count);

#endif
