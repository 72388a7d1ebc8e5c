/* What the Python package needs of the process as a whole. */
#include "binding/binding.h"

#include <omp.h>

void au_py_before_fork(void) { (void)omp_pause_resource(omp_pause_hard, omp_get_initial_device()); }
