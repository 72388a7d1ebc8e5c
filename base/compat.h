/* Names from earlier releases, so that programs written against them still compile. Define AU_NO_DEPRECATED to
 * leave them out. The shared library also keeps the old functions' symbols, which the Makefile reads from here.
 * Renamed fields with everyday names (team, invite, field, places, goals) are unions in their structs instead. */
#ifndef AU_BASE_COMPAT_H
#define AU_BASE_COMPAT_H

#ifndef AU_NO_DEPRECATED

/* Functions */
#define au_blame au_error_context
#define au_set_listener au_set_log_handler
#define au_config_refuse au_config_error
#define au_team_join au_process_group_init
#define au_team_connect au_process_group_connect
#define au_team_sum au_all_reduce
#define au_take au_pool_alloc
#define au_give au_pool_free
#define au_keep_only au_free_intermediates
#define au_refuse_shapes au_shape_error
#define au_dense au_linear
#define au_dense_onto au_linear_add
#define au_sine au_sin
#define au_arcsine au_asin
#define au_conv1d_transposed au_conv_transpose1d
#define au_conv2d_transposed au_conv_transpose2d
#define au_field_values au_batched_mlp_forward
#define au_logit_loss au_bce_with_logits_loss

/* Types */
#define au_listener au_log_handler
#define au_team au_process_group
#define au_field au_batched_mlp
#define au_field_size au_mlp_size
#define au_initial au_initialiser
#define au_scheme au_init_scheme

/* Constants */
#define AU_MOST_AXES AU_MAX_AXES
#define AU_MOST_INPUTS AU_MAX_INPUTS
#define AU_MOST_FIELDS AU_MAX_FIELDS
#define AU_TICKET_BYTES AU_UNIQUE_ID_BYTES
#define AU_PLACE_DATA AU_POINT_DATA_WEIGHT
#define AU_PLACE_PHYSICS AU_POINT_PHYSICS_WEIGHT
#define AU_PLACE_ROWS AU_POINT_ROWS
#define AU_FIELD_ROW AU_MLP_ROW
#define AU_FIELD_WEIGHTS AU_MLP_WEIGHTS

/* Fields */
#define wants_grad requires_grad
#define least_factor min_factor

/* Declares a field that also answers to its former name. */
#define AU_RENAMED(declaration, former) \
    union {                             \
        declaration;                    \
        former;                         \
    }

#else
#define AU_RENAMED(declaration, former) declaration
#endif

#endif
