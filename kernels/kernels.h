/* The one table of device functions, and the shapes that they take. ref/, cpu/ and cuda/ each fill it.
 *
 * Pointers are device memory unless said otherwise, and nothing above this folder reads through them.
 * Kernels return nothing: the first failure stays in au_device.error, and later calls may do nothing.
 * With `add` a kernel adds to its output instead of overwriting it. */
#ifndef AU_KERNELS_KERNELS_H
#define AU_KERNELS_KERNELS_H

#include "base/compat.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A plug-in must have been built against the same table. */
enum { AU_KERNELS_VERSION = 7, AU_UNIQUE_ID_BYTES = 128 };

typedef struct au_device au_device;

typedef enum { AU_FP32, AU_TF32, AU_BF16 } au_precision;

/* p and q are the two constants that come with the op. */
typedef enum {
    AU_AFFINE,     /* p x + q */
    AU_LEAKY_RELU, /* slope p below 0 */
    AU_TANH_OF,
    AU_SIGMOID,
    AU_SOFTPLUS,
    AU_SILU,
    AU_SINE,        /* sin(p x + q) */
    AU_EXPONENTIAL, /* exp(p x) */
    AU_DECIBELS,    /* 20 log10(max(x, p)) */
    AU_ABS,
    AU_SQUARE,
    AU_SQRT, /* of x + p; its slope at 0 is taken as 0 */
    AU_SMOOTH_L1,
    AU_ARCSINE,   /* of x held within -1 and 1 */
    AU_GELU,      /* x Φ(x), with the normal distribution's Φ */
    AU_LOGARITHM, /* natural */
    AU_CLAMPED,   /* x held within p and q */
    AU_UNARY_OPS
} au_unary_op;

typedef struct {
    au_unary_op op;
    float p, q;
} au_unary;

typedef enum {
    AU_ADD,
    AU_SUBTRACT,
    AU_MULTIPLY,
    AU_DIVIDE,
    AU_SECOND,       /* b; a may be NULL */
    AU_GREATER,      /* 1 where a > b, and 0 elsewhere */
    AU_EQUAL,        /* likewise */
    AU_FIRST_IF,     /* a where b is not 0, and 0 elsewhere, even if a is NaN there */
    AU_FIRST_UNLESS, /* a where b is 0, likewise */
} au_binary_op;

/* a is [outer, middle, inner]. b is [outer, inner], or [middle] with `along_middle`. */
typedef struct {
    long outer, middle, inner;
    bool along_middle;
} au_broadcast;

/* Which of an item's `rows_in` rows each of `count` entries reads, and the inverse, so that gradients can be
 * gathered in a fixed order. */
typedef struct {
    int count, rows_in;
    const int *source;       /* [count]; -1 reads zeros */
    const int *reader_start; /* [rows_in + 1] into `readers` */
    const int *readers;      /* the entries that read each row */
} au_index;

/* Every convolution, and the dense layer. For each item and output row r, with k = r / bank_rows:
 *     y[r, o] = bias[k, o] + sum over taps t and the channels i of o's group of x[source[r, t], i] w[k, o, t, i]
 * x: [batch, rows_in, in]   w: [banks, out, taps, in / groups]   bias: [banks, out]   y: [batch, rows_out, out] */
typedef struct {
    int batch, rows_in, rows_out, taps, in, out, groups;
    int banks, bank_rows;
    unsigned weight_version; /* while this is the same and not 0, a converted copy of w may be kept */
    au_index table;          /* [rows_out, taps]; with count 0, each row reads itself */

    /* The same sum as an unpadded convolution over `panels` images, for algorithms that need one. Unset if panels is 0.
     */
    au_index halo; /* [panels, padded[0], padded[1]] */
    int panels, before[2], padded[2], size_out[2], kernel[2], stride[2], dilation[2];
} au_conv;

/* A tensor that is read with any strides, in floats; a stride of 0 repeats. Unused axes have the size 1. */
enum { AU_STRIDED_AXES = 6 };

typedef struct {
    int size[AU_STRIDED_AXES];
    long stride[AU_STRIDED_AXES];
} au_strided;

/* For each of `batch` items, c: [m, n] = a: [m, k] times b: [k, n]. A transposed factor is stored as [k, m] or [n, k].
 */
typedef struct {
    int batch, m, n, k;
    bool a_transposed, b_transposed;
} au_matmul_shape;

/* y[o, j, i] = x[o, index, i], for x: [outer, middle, inner] and y: [outer, count, inner]. The index is a whole number
 * in a float: indices[o, j, i], or indices[j] if they are `shared`. One that is out of range gives NaN. */
typedef struct {
    long outer, middle, inner, count;
    bool shared;
    int axis; /* for the op; the kernels do not read it */
} au_gather_shape;

#define AU_NORM_EPSILON 1e-5 /* PyTorch's defaults */
#define AU_NORM_MOMENTUM 0.1f

/* Batch norm over x: [rows, channels], then a leaky ReLU. */
typedef struct {
    long rows;
    int channels;
    double population;          /* rows behind the statistics, over all processes */
    float slope;                /* 1 for no activation */
    const float *scale, *shift; /* [channels] */
    const float *moments;       /* [2, channels]: mean, and 1 / deviation */
} au_norm;

/* A causal convolution whose filter changes after each `stretch` frames. A position counts frames through the batch.
 * x: [positions, in]   w: [positions / stretch, AU_HYPER_ROWS, out]   y: [positions, out]
 * A filter's rows run over (tap, input channel), or depthwise over the taps alone; the last is its bias. */
typedef struct {
    long positions;
    int frames, stretch, in, out, taps, dilation; /* `frames` are one item's */
    bool depthwise;
} au_hyper;

#define AU_HYPER_ROWS(h) ((long)(h).taps * ((h).depthwise ? 1 : (h).in) + 1)
#define AU_HYPER_LAG(h, tap) ((long)((h).taps - 1 - (tap)) * (h).dilation)

/* y = prelu(hyperconv(prelu(x, slopes[0]), w), slopes[1]), depthwise, with up to AU_MAX_FUSED_TAPS taps. */
enum { AU_MAX_FUSED_TAPS = 4 };

typedef struct {
    au_hyper shape;
    const float *x, *w, *slopes[2];
    float *y;          /* in the backward pass, its gradient, which is overwritten */
    float *dx, *dw;    /* overwritten, unless `add` is set for one */
    bool add[2];       /* of dx and dw */
    float *dslopes[2]; /* added to */
} au_prelu_hyper;

/* y = values silu(gate + shift). All are [outer, middle, inner], but for shift: [outer, inner]. */
typedef struct {
    au_broadcast shape;
    const float *values, *gate, *shift;
    float *y;       /* in the backward pass, its gradient, which becomes that of gate + shift */
    float *dvalues; /* may be NULL */
    bool add;       /* to dvalues */
} au_swiglu_operands;

/* The gates, in PyTorch's order. */
enum { AU_LSTM_INPUT, AU_LSTM_FORGET, AU_LSTM_CANDIDATE, AU_LSTM_OUTPUT, AU_LSTM_GATES };
enum { AU_GRU_RESET, AU_GRU_UPDATE, AU_GRU_CANDIDATE, AU_GRU_GATES };

/* One step in time of an LSTM or a GRU, after its two matrix products. kernels/recurrent_formulas.h has the equations.
 * Arrays are [rows, units], and those of gates [rows, 4 or 3, units]. */
typedef struct {
    bool is_gru;
    long rows, units;
    float *gates;           /* comes in as the input's product, and becomes the gates' activations */
    const float *recurrent; /* of gates: the previous hidden state's product */
    const float *previous;  /* of an LSTM the previous cell state, and of a GRU the previous hidden state */
    float *cell;            /* of an LSTM the cell state, and of a GRU the candidate's part of `recurrent` */
    float *hidden;          /* in the backward pass, its gradient */

    /* For the backward pass, which reads `gates`, `previous` and `cell`: */
    float *carry;               /* the gradient of the later step's `previous`; it becomes that of this step's */
    float *dgates, *drecurrent; /* of the two products; an LSTM's are equal, so it writes only the first */
} au_recurrent_step;

/* Hann-windowed frames centred on every hop-th sample, with silence outside the signal. `size` is a power of 2.
 * x: [batch, length, channels]   y: [batch, channels, frames, real or imaginary, size / 2 + 1] */
typedef struct {
    int batch, length, channels, size, hop, frames;
} au_stft_shape;

#define AU_STFT_FRAMES(s) ((long)(s).batch * (s).channels * (s).frames)

/* Small tanh networks of a point in space, each with its own width. All keep their weights as the widest would:
 * rows of (inputs, bias), `width` for each of `depth` layers, and then the output's. */
enum { AU_PLAN_WIDTH, AU_PLAN_SET, AU_PLAN_SCALE, AU_PLAN_CURVATURE, AU_PLAN_SIZE };
enum { AU_POINT_DATA_WEIGHT = 3, AU_POINT_PHYSICS_WEIGHT, AU_POINT_ROWS };

typedef struct {
    int networks, points, depth, width;
    /* [networks, AU_PLAN_SIZE]: the width (0 for one that is switched off), the set of coordinates, and factors on the
     * input and the Laplacian */
    const float *plan;
    AU_RENAMED(
        const float *coordinates,
        const float *places); /* [sets, AU_POINT_ROWS, points]: x, y, z, and each point's weight in the two losses */
    const float *w;           /* [networks, AU_MLP_WEIGHTS] */

    /* Any of the rest may be NULL. dw is the gradient of the loss, or of y times dy; it is overwritten. */
    AU_RENAMED(const float *targets, const float *goals); /* [networks, points] */
    const float *dy;
    float *y;    /* [networks, 2, points]: the value and the Laplacian */
    float *loss; /* [networks] */
    float *dw;
} au_batched_mlp;

#define AU_MLP_ROW(f, layer, unit) \
    ((layer) ? 4L * (f).width + (((layer)-1L) * (f).width + (unit)) * ((f).width + 1) : 4L * (unit))
#define AU_MLP_WEIGHTS(f) AU_MLP_ROW(f, (f).depth, 1)

typedef struct {
    float rate;              /* over the first moment's bias correction */
    float square_correction; /* 1 / sqrt of the second moment's */
    float beta1, beta2, epsilon;
    float coupled_decay; /* Adam's L2 term */
    float shrink;        /* AdamW's factor on the weights */
    float clip;          /* largest norm of all gradients together; 0 for any */
} au_adam_step;

typedef struct {
    float *weight, *mean, *square;
    const float *gradient;
    long count;
} au_adam_slot;

typedef struct {
    void (*close)(au_device *);
    void *(*allocate)(au_device *, size_t bytes); /* NULL on failure */
    void (*release)(au_device *, void *memory);
    void (*upload)(au_device *, void *to, const void *host, size_t bytes);     /* `host` may be reused at once */
    void (*download)(au_device *, void *host, const void *from, size_t bytes); /* waits for earlier work */
    void (*finish)(au_device *);
    void (*fill)(au_device *, long count, float value, float *y);

    /* `rows` runs of `width` floats. */
    void (*copy)(au_device *, long rows, long width, const float *x, long x_stride, float *y, long y_stride, bool add);
    /* x: [batch, rows_in, width] -> y: [batch, count, width], and its adjoint. */
    void (*gather)(au_device *, const au_index *, int batch, int width, const float *x, float *y);
    void (*scatter)(au_device *, const au_index *, int batch, int width, const float *dy, float *dx, bool add);

    void (*unary)(au_device *, au_unary, long count, const float *x, float *y, bool add);
    void (*unary_backward)(au_device *, au_unary, long count, const float *x, const float *dy, float *dx, bool add);
    void (*binary)(au_device *, au_binary_op, au_broadcast, const float *a, const float *b, float *y, bool add);
    /* x: [outer, middle, inner] -> scale times its sum over the middle axis. */
    void (*reduce)(au_device *, long outer, long middle, long inner, float scale, const float *x, float *y, bool add);
    void (*prelu)(au_device *, long count, const float *x, const float *slope, float *y);
    /* Always adds to dslope, unless that is NULL. */
    void (*prelu_backward)(au_device *, long count, const float *x, const float *slope, const float *dy, float *dx,
                           bool add, float *dslope);
    /* Its own adjoint. Element i takes draw i of the stream `key`. */
    void (*dropout)(au_device *, long count, uint64_t key, float rate, const float *x, float *y, bool add);

    /* The result is added to `onto`, which may be y itself. It and `bias` may be NULL. */
    void (*conv)(au_device *, const au_conv *, const float *x, const float *w, const float *bias, const float *onto,
                 float *y);
    void (*conv_backward_input)(au_device *, const au_conv *, const float *dy, const float *w, float *dx, bool add);
    void (*conv_backward_weight)(au_device *, const au_conv *, const float *x, const float *dy, float *dw, bool add);
    /* Always adds to dbias. */
    void (*conv_backward_bias)(au_device *, const au_conv *, const float *dy, float *dbias);

    /* Batch norm comes in halves, so that processes can pool the sums: [2, channels] between them.
     * Without dy they are of x and x²; with it, of the inner gradient and its product with the standardised x. */
    void (*norm_sums)(au_device *, const au_norm *, const float *x, const float *dy, double *sums);
    /* running: [2, channels], mean and variance. Without sums, the moments come from it. */
    void (*norm_moments)(au_device *, const au_norm *, const double *sums, float *running, float *moments);
    void (*norm)(au_device *, const au_norm *, const float *x, float *y);
    /* Adds the sums to dscale and dshift. */
    void (*norm_backward_affine)(au_device *, const au_norm *, const double *sums, float *dscale, float *dshift);
    /* Without sums, the moments count as constants. */
    void (*norm_backward)(au_device *, const au_norm *, const double *sums, const float *x, const float *dy, float *dx,
                          bool add);

    AU_RENAMED(void (*batched_mlp)(au_device *, const au_batched_mlp *),
               void (*field)(au_device *, const au_batched_mlp *));

    void (*hyperconv)(au_device *, const au_hyper *, const float *x, const float *w, float *y);
    void (*hyperconv_backward_input)(au_device *, const au_hyper *, const float *dy, const float *w, float *dx,
                                     bool add);
    void (*hyperconv_backward_weight)(au_device *, const au_hyper *, const float *x, const float *dy, float *dw,
                                      bool add);
    void (*stft)(au_device *, const au_stft_shape *, const float *x, float *y);
    void (*stft_backward)(au_device *, const au_stft_shape *, const float *dy, float *dx, bool add);

    /* For audio callbacks: y: [rows, out] (+)= x: [rows, in] times w: [in, out], in host memory, on the calling thread,
     * with no allocation or lock. Only the CPU backend has it. */
    void (*product)(int rows, int in, int out, const float *x, long x_stride, const float *w, float *y, bool add);

    /* `slots` is host memory. */
    void (*adam)(au_device *, au_adam_step, int count, const au_adam_slot *slots);

    /* Sums between the GPUs of a process group; NULL where the host must carry them. Rank 0 makes a unique id, with
     * which all connect. */
    AU_RENAMED(void (*get_unique_id)(au_device *, char *unique_id), void (*invite)(au_device *, char *));
    void (*connect)(au_device *, const char *unique_id, int rank, int size);
    void (*sum_over_ranks)(au_device *, void *memory, long count, bool doubles);

    /* Floating-point operations a second that the arithmetic units can do, measured now; 0 if unknown. */
    double (*measure_peak)(au_device *);

    /* y is contiguous. */
    void (*strided_copy)(au_device *, au_strided, const float *x, float *y, bool add);
    void (*gather_elements)(au_device *, au_gather_shape, const float *x, const float *indices, float *y);
    /* Its adjoint, which always adds to dx. */
    void (*scatter_elements)(au_device *, au_gather_shape, const float *dy, const float *indices, float *dx);
    /* x: [outer, middle, inner] -> indices: [outer, inner], of the first largest value, or the first NaN. */
    void (*argmax)(au_device *, long outer, long middle, long inner, const float *x, float *indices);
    void (*matmul)(au_device *, au_matmul_shape, const float *a, const float *b, float *c, bool add);

    /* Over each row of x: [rows, width]:  y = exp(x - max x) / sum,  dx = y (dy - sum of y dy) */
    void (*softmax)(au_device *, long rows, long width, const float *x, float *y);
    void (*softmax_backward)(au_device *, long rows, long width, const float *y, const float *dy, float *dx, bool add);
    /* Likewise:  scale = 1 / sqrt(variance + epsilon),  y = (x - mean) scale,  dx = scale (dy - mean dy - y mean(y dy))
     * scales: [rows] */
    void (*standardise)(au_device *, long rows, long width, float epsilon, const float *x, float *y, float *scales);
    void (*standardise_backward)(au_device *, long rows, long width, const float *y, const float *scales,
                                 const float *dy, float *dx, bool add);

    /* Fusions that spare passes over memory. Where a backend leaves one NULL, the op uses the kernels above. */

    /* conv_backward_weight and then adam, with no gradient stored. False, with nothing done, if the shape does not
     * suit. */
    bool (*conv_backward_adam)(au_device *, const au_conv *, const float *x, const float *dy, au_adam_step,
                               au_adam_slot);
    void (*prelu_hyperconv)(au_device *, const au_prelu_hyper *);
    void (*prelu_hyperconv_backward)(au_device *, const au_prelu_hyper *);
    void (*swiglu)(au_device *, const au_swiglu_operands *);
    void (*swiglu_backward)(au_device *, const au_swiglu_operands *);

    /* Every backend has these too. New kernels go last, so that compiled plug-ins still find the others. */

    /* x: [outer, middle, inner] -> indices: [outer, count, inner], of the largest values in falling order. */
    void (*topk)(au_device *, au_gather_shape, const float *x, float *indices);
    /* Standard normal values. Element i takes draws 2 i and 2 i + 1 of the stream `key`. */
    void (*normal)(au_device *, long count, uint64_t key, float *y);
    void (*recurrent)(au_device *, const au_recurrent_step *);
    void (*recurrent_backward)(au_device *, const au_recurrent_step *);
} au_kernels;

struct au_device {
    const au_kernels *kernels;
    char name[128];
    char error[512];
    au_precision precision;
    bool is_gpu;
    bool plain_convolution; /* no Winograd on a CPU, no cuDNN on a GPU */
    bool has_tf32;
    double free_bytes;              /* of a GPU, when it was opened */
    void (*warn)(const char *text); /* how a plug-in says that it has fallen back */
};

#define AU_BANK_WEIGHTS(conv) ((long)(conv)->out * (conv)->taps * ((conv)->in / (conv)->groups))

#ifdef __cplusplus
}
#endif

#endif
