/* The ear's frequency scale, after Glasberg and Moore (1990). */
#ifndef AU_DSP_AUDITORY_H
#define AU_DSP_AUDITORY_H

#include <math.h>

#define AU_HIGHEST_AUDIBLE_HZ 20000 /* where the LSD and the other scores end */

#define AU_ERB_AT_0_HZ 24.7       /* Hz */
#define AU_ERB_GROWTH 0.00437     /* per Hz */
#define AU_ERB_NUMBER_UNIT 9.2645 /* 1 / (24.7 × 0.00437) */

/* The equivalent rectangular bandwidth of the auditory filter at a frequency, in Hz. */
static inline double au_erb_width(double hertz) { return AU_ERB_AT_0_HZ * (1 + AU_ERB_GROWTH * hertz); }

/* How many such bandwidths lie below a frequency, and the inverse. */
static inline double au_erb_number(double hertz) { return AU_ERB_NUMBER_UNIT * log(1 + AU_ERB_GROWTH * hertz); }
static inline double au_erb_frequency(double number) { return (exp(number / AU_ERB_NUMBER_UNIT) - 1) / AU_ERB_GROWTH; }

/* The same count by the paper's rounded formula, which is 0.3% larger. Methods that were published with it use it. */
static inline double au_rounded_erb_number(double hertz) { return 21.4 * log10(1 + AU_ERB_GROWTH * hertz); }

#endif
