/* The physics-informed networks of Ma et al. (2023), which fit one listener's complex transfer functions. Each
 * network P(x, y, z) gives one real number at one frequency, and minimises
 *
 *     mean over known directions of (P - measured)² + physics_weight · mean over all points of (∇²P / k² + P)²
 *
 * The second term is the Helmholtz equation, with the wave number k = 2π f / c. Networks are numbered by (frequency,
 * ear, real or imaginary, left or right half, restart). */
#ifndef AU_MODELS_PINN_PINN_H
#define AU_MODELS_PINN_PINN_H

#include "data/transfer.h"
#include "models/model.h"

extern const au_model_type au_pinn_type;

#define AU_PINN_RADIUS 0.09                            /* metres: every direction lies on this sphere */
enum { AU_PINN_PARTS = 4, AU_PINN_MAX_DELAYS = 2000 }; /* parts: real or imaginary, on the left or the right half */

/* A row of the buffer "pinn/delays": a direction (x, y, z), and then each ear's coefficient. delay.c has the formula.
 */
enum { AU_DELAY_COEFFICIENTS = 3, AU_DELAY_COLUMNS = 5 };
#define AU_DELAY_SCALE 0.6 /* the chord over which the delays' correlation falls by e */

/* What the buffer "pinn/bands" holds for each frequency that has networks. */
typedef struct {
    float hertz;
    float peak[2];      /* by ear: the largest known magnitude, which the networks see as 1 */
    float signature[2]; /* by ear: a mean over the known values, by which the listener is recognised */
} au_pinn_band;

typedef struct {
    au_mlp_size size;
    int frequencies, ears, restarts, networks;
    bool aligned;
    au_tensor *weights, *plan, *bands;
    au_tensor *delays; /* NULL unless the field is minimum-phase */
    /* Likewise: [rows of `delays`, frequencies * ears * 2], the coefficients of what the networks miss. */
    au_tensor *residuals;
    au_tensor *shares; /* [networks]: each restart's weight in the prediction */

    /* In training: */
    au_hrtf file;         /* as it was read */
    au_hrtf known, truth; /* transfer functions: the field that is fitted, and that of --val if there is one */
    au_tensor coordinates, targets;
    float *host_coordinates, *host_targets;
    long steps_done;
} au_pinn;

/* design.c: what follows from the frequencies and the config. */

/* The run of the file's frequencies that get networks. */
void au_pinn_band_range(const au_config *config, const au_hrtf *known, int *first, int *count);
int au_pinn_width(const au_config *config, double hertz);

au_pinn_band au_pinn_measure_band(const au_hrtf *known, int frequency);

/* Writes the plan, and Glorot's weights for each network's own width. */
au_status au_pinn_initialise(au_model *model, const double *hertz);

/* delay.c: what is taken out of the measurements before the fit, and put back after it. */

/* What a transfer function is multiplied by before it is fitted: 1, or the advance that undoes a spherical head. */
float complex au_pinn_alignment(const au_pinn *p, double hertz, int ear, au_direction d);

/* The field to fit: the file's transfer functions, or with `minimum_phase` their minimum-phase parts. */
au_status au_pinn_field_of(au_arena *arena, const au_hrtf *file, bool minimum_phase, au_hrtf *field);

/* Fills the buffer "pinn/delays" from the measured responses. */
au_status au_pinn_fit_delays(au_model *model, const au_hrtf *file);

/* Fills the buffer "pinn/residuals". `fitted` is the networks' field at the known directions, from frequency `first`.
 */
au_status au_pinn_fit_residuals(au_model *model, const au_hrtf *fitted, int first);

/* Fills the frequencies of a minimum-phase field that have no networks: all but `count` from `first`. */
au_status au_pinn_interpolate_other_bands(const au_hrtf *known, int first, int count, const au_hrtf *result);

/* Adds the interpolated residuals to the networks' minimum-phase field, and gives it the interpolated delays. */
au_status au_pinn_complete_field(au_model *model, const au_hrtf *field, int first);

/* fit.c */
au_status au_pinn_configure(au_config *config, const au_sources *sources);
au_status au_pinn_load_data(au_model *model, const au_sources *sources);
au_status au_pinn_prepare(au_model *model, bool fresh);
au_status au_pinn_validate(au_model *model, au_metrics *metrics);
au_status au_pinn_baselines(au_model *model, au_metrics *metrics);
au_status au_pinn_plot(au_model *model, au_string *page);

/* cross_validation.c */

/* May lower pinn.lowest_hz, and sets pinn.sh_regularisation. */
au_status au_pinn_cross_validate(au_config *config, const au_hrtf *known);

/* predict.c */

/* The paper's rule: f / 250 Hz below 3 kHz, 12 up to 6 kHz, and f / 500 Hz above. */
int au_pinn_harmonic_order(double hertz);

/* The paper's regularised spherical-harmonic fit, for the frequencies of `result` outside [first, first + count). */
au_status au_pinn_fit_harmonics(const au_config *config, const au_hrtf *known, int first, int count,
                                const au_hrtf *result);

/* The networks' field alone, at the frequencies of `result` from `first`. */
au_status au_pinn_run_networks(au_model *model, int first, const au_hrtf *result);

/* Transfer functions at every frequency of `known`. */
au_status au_pinn_predict(au_model *model, au_arena *arena, const au_hrtf *known, au_directions wanted,
                          au_hrtf *result);
au_status au_pinn_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                           au_hrtf *dense);

/* graph.c: unit vectors [batch, 3] -> [batch, frequencies, ears, real or imaginary] */
int au_pinn_ports(const au_model *model, int size, au_port *ports);
au_tensor *au_pinn_graph(au_model *model, au_tensor *const *inputs);
au_status au_pinn_describe(au_model *model, cJSON *json);

#endif
