/* bench and selftest. */
#include "bench/bench.h"
#include "cli/cli.h"
#include "nn/check/ops.h"

#include <stdio.h>
#include <string.h>

static void add_rate(cJSON *json, const au_benchmark *b, double operations, double seconds) {
    cJSON_AddNumberToObject(json, "seconds", seconds);
    cJSON_AddNumberToObject(json, "gflops", operations / seconds / 1e9);
    if (b->peak > 0) cJSON_AddNumberToObject(json, "share_of_peak", operations / seconds / b->peak);
}

static au_status print_as_json(const au_benchmark *b, double real_time) {
    static const char *const passes[] = {"forward", "input_gradient", "weight_gradient"};
    cJSON *json = cJSON_CreateObject();
    cJSON_AddStringToObject(json, "device", b->device);
    cJSON_AddNumberToObject(json, "threads", au_threads());
    cJSON_AddNumberToObject(json, "peak_gflops", b->peak / 1e9);
    cJSON_AddNumberToObject(json, "peak_memory_bytes", b->peak_memory_bytes);
    add_rate(cJSON_AddObjectToObject(json, "cycle"), b, b->cycle_operations, b->cycle_seconds);
    cJSON_AddNumberToObject(json, "render_times_real_time", real_time);
    cJSON *layers = cJSON_AddArrayToObject(json, "layers");
    for (const au_layer_timing *t = b->layers; t < b->layers + b->layer_count; t++) {
        cJSON *layer = cJSON_CreateObject();
        cJSON_AddItemToArray(layers, layer);
        cJSON_AddStringToObject(layer, "name", t->name);
        for (int pass = 0; pass < 3; pass++)
            add_rate(cJSON_AddObjectToObject(layer, passes[pass]), b, t->operations, t->seconds[pass]);
    }
    return cli_print_json(json);
}

static void print_time(const au_benchmark *b, double operations, double seconds) {
    printf("  %8.1f ms", 1e3 * seconds);
    if (b->peak > 0)
        printf(" %4.0f%%", 100 * operations / seconds / b->peak);
    else
        printf("      ");
}

static au_status bench_workload(au_arena *arena, const cli_arguments *arguments, const au_list *settings) {
    const char *name = cli_value(arguments, "--workload");
    au_workload_timing t;
    if (cli_value(arguments, "-o")) {
        au_workload w;
        AU_TRY(au_workload_open(arena, name, "cpu", settings, &w));
        AU_TRY(au_params_create(&w.model->params, w.model->type->inference_prefix, &(uint64_t){1}));
        return au_job_export(arena, &(au_upsampling){.model = w.model}, cli_value(arguments, "-o"), NULL);
    }
    AU_TRY(au_bench_workload(arena, name, arguments->device, settings, &t));
    cli_clear_bar();
    if (!cli_value(arguments, "--json")) {
        printf("%s on %s: %.2f ms, in %.3f GB\n", name, t.device, 1e3 * t.seconds, t.peak_memory_bytes / 1e9);
        return AU_OK;
    }
    cJSON *json = cJSON_CreateObject();
    cJSON_AddStringToObject(json, "workload", name);
    cJSON_AddStringToObject(json, "device", t.device);
    cJSON_AddNumberToObject(json, "seconds", t.seconds);
    cJSON_AddNumberToObject(json, "peak_memory_bytes", t.peak_memory_bytes);
    return cli_print_json(json);
}

static au_status bench(au_arena *arena, const cli_arguments *arguments) {
    au_list settings = {0};
    au_benchmark b;
    AU_TRY(cli_values(arena, arguments, "--set", &settings));
    if (cli_value(arguments, "--workload")) return bench_workload(arena, arguments, &settings);
    if (cli_value(arguments, "-o")) return au_misuse("-o goes with --workload");
    au_workload_timing stream;
    AU_TRY(au_bench(arena, arguments->device, &settings, &b));
    AU_TRY(au_bench_workload(arena, "render", arguments->device, &(au_list){0}, &stream));
    if (cli_value(arguments, "--json")) return print_as_json(&b, 1 / stream.seconds);
    cli_clear_bar();
    printf("%s, %d threads\n", b.device, au_threads());
    if (b.peak > 0) printf("Multiply-add peak: %.1f GFLOP/s\n", b.peak / 1e9);
    if (b.peak > 0)
        printf("Shares of the peak count the operations of direct convolution, so Winograd layers can pass 100%%.\n\n");
    printf("%-34s%19s%19s%19s\n", "layer", "forward", "input gradient", "weight gradient");
    for (const au_layer_timing *t = b.layers; t < b.layers + b.layer_count; t++) {
        printf("%-34s", t->name);
        for (int pass = 0; pass < 3; pass++) print_time(&b, t->operations, t->seconds[pass]);
        printf("\n");
    }
    printf("\n%-34s", "training cycle");
    print_time(&b, b.cycle_operations, b.cycle_seconds);
    printf("  %.0f GFLOP, in %.2f GB\n", b.cycle_operations / 1e9, b.peak_memory_bytes / 1e9);
    printf("tcn_fast.ini renders at %.0f times real time on one core\n", 1 / stream.seconds);
    return AU_OK;
}

static void print_row(const char *op, const char *variant, double error, bool passed) {
    cli_clear_bar();
    printf("%-20s %-26s %9.1e  %s\n", op, variant, error, passed ? "ok" : "FAILED");
}

static au_status selftest(au_arena *arena, const cli_arguments *arguments) {
    au_engine *engine = NULL;
    static const char *const precisions[] = {"fp32", "tf32", "bf16"};
    const char *wanted = cli_value(arguments, "--precision");
    int precision = 0;
    while (wanted && precision < AU_COUNT(precisions) && strcmp(wanted, precisions[precision]) != 0) precision++;
    if (precision == AU_COUNT(precisions)) return au_misuse("--precision is '%s', expected fp32, tf32 or bf16", wanted);
    AU_TRY(au_engine_open(arena, arguments->device, &engine));
    if (engine->device->is_gpu ? engine->device->has_tf32 : precision == AU_BF16)
        engine->device->precision = (au_precision)precision;
    engine->device->plain_convolution = cli_value(arguments, "--plain");
    cli_clear_bar();
    printf("%s against the reference kernels, as the largest relative error\n", engine->device->name);
    return au_selftest(engine, false, print_row);
}

const cli_command cli_bench = {
    .name = "bench",
    .takes_model = true,
    .operands = "",
    .summary = "Times the SRGAN's layers and a training cycle against the device's peak.",
    .example = "auricle bench --threads 2 --set train.convolution=plain",
    .computes = true,
    .options =
        {
            {"--set", "KEY=VALUE", "changes the paper's 20 to 1280 config; may be repeated", .repeats = true},
            {"--workload", "NAME", "time one step alone, of " AU_WORKLOAD_NAMES, .choices = AU_WORKLOAD_NAMES},
            {"-o", "FILE.onnx", "time nothing, and export the workload's network, to time it elsewhere",
             .is_output = true},
            {"--json", NULL, "print one JSON object"},
        },
    .run = bench,
};

const cli_command cli_selftest = {
    .name = "selftest",
    .operands = "",
    .summary = "Checks every op on a device against the reference kernels.",
    .example = "auricle selftest --device cpu",
    .computes = true,
    .options =
        {
            {"--precision", "NAME", "of matrix products: fp32 (the default), bf16, or on a GPU tf32",
             .choices = "fp32, tf32, bf16"},
            {"--plain", NULL, "do without Winograd on a CPU and cuDNN on a GPU"},
        },
    .run = selftest,
};
