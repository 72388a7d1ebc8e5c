/* Finds an early reflection that is too weak, or too dull, to show in any one direction's treble. */
#ifndef AU_MEASURE_SHARED_REFLECTION_H
#define AU_MEASURE_SHARED_REFLECTION_H

#include "data/hrtf.h"

/* onsets: [directions], samples. `delay_ms` gets that of the first reflection within `gate_ms` of them, or 0. */
au_status au_find_shared_reflection(const au_hrtf *hrtf, const int *onsets, double gate_ms, double *delay_ms);

/* A short gate blurs the spectrum too. This is the factor by which a reflection must be larger to be worth one. */
double au_cost_of_gate(double gate_ms);

#endif
