/* What the engine needs of its pool beyond au_pool_alloc and au_pool_free. */
#ifndef AU_NN_INTERNAL_POOL_H
#define AU_NN_INTERNAL_POOL_H

#include "nn/engine.h"

/* Returns every block to the device. */
void au_pool_close(au_engine *engine);

#endif
