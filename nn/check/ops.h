/* The one table of op cases. It drives gradient checks, and parity between devices, in the tests and in `selftest`. */
#ifndef AU_NN_CHECK_OPS_H
#define AU_NN_CHECK_OPS_H

#include "nn/ops.h"

enum { AU_CASE_INPUTS = 5 };

typedef struct au_op_case {
    const char *op, *variant;
    au_tensor *(*run)(au_tape *, au_tensor *const *in, const struct au_op_case *);
    au_shape shapes[AU_CASE_INPUTS]; /* of rank 0 where there is no input */
    au_conv_options options;
    int number[3];  /* axes, strides and the like */
    au_shape axes;  /* a permutation, or the shape of indices or of a mask */
    bool positive;  /* inputs lie from 0.5 to 1.5, not from -1 to 1 */
    unsigned fixed; /* bit i: input i has no gradient */
    bool inference; /* the tape is not training */
    bool quick;     /* one of the few that run before training on a GPU */
    au_pooling_options pooling;
} au_op_case;

extern const au_op_case au_op_cases[];
extern const int au_op_case_count;

/* Errors are relative to the largest value of the tensor in which they occur. A NaN gives an infinite error. */

/* The largest difference in the result and in every gradient, both overwriting and adding. */
au_status au_check_parity(const au_op_case *c, au_engine *reference, au_engine *tested, double *error);

/* That check in two halves, so that one run of the reference serves several devices. The arrays are the inputs'
 * gradients, and then the result. */
typedef struct {
    float *values[AU_CASE_INPUTS + 1];
    long counts[AU_CASE_INPUTS + 1];
} au_case_arrays;

au_status au_run_op_case(au_arena *arena, const au_op_case *c, au_engine *engine, au_case_arrays *results);
au_status au_check_against(const au_op_case *c, const au_case_arrays *expected, au_engine *tested, double *error);

/* The largest difference between the gradients and central finite differences. */
au_status au_check_gradients(const au_op_case *c, au_engine *engine, double *error);

/* The largest difference after some steps of Adam, with clipping and both kinds of decay. */
au_status au_check_adam(au_engine *reference, au_engine *tested, double *error);

/* What au_check_parity may find on a sound device. */
double au_parity_tolerance(au_precision precision);

double au_relative_error(const float *expected, const float *found, long count);

/* Runs the cases (with `quick`, a few) and Adam on `tested`, telling `report` of each, and fails if any does. */
au_status au_selftest(au_engine *tested, bool quick,
                      void (*report)(const char *op, const char *variant, double error, bool passed));

#endif
