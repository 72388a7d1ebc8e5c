/* Tracing a model into a graph that is right at every size that its ports allow. */
#ifndef AU_INFER_FREE_AXES_H
#define AU_INFER_FREE_AXES_H

#include "models/model.h"

typedef struct {
    au_graph graph;
    au_port ports[AU_MAX_PORTS];         /* the inputs and then the output. An axis that had to be fixed has no name */
    au_port example_ports[AU_MAX_PORTS]; /* the same at other sizes, where they are free */
    int input_count;
} au_traced_model;

/* Warns of each axis that it fixes. Fails if the graph would be wrong even at the traced sizes. */
au_status au_trace_model(au_arena *arena, au_model *model, au_traced_model *traced);

#endif
