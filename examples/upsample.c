/* Upsamples a SOFA file with the shipped model, or with the one named third.
 *     cc upsample.c $(pkg-config --cflags --libs auricle) -o upsample && ./upsample sparse.sofa dense.sofa */
#include <auricle.h>
#include <stdio.h>

int main(int argc, char **argv) {
    if (argc < 3) {
        fputs("usage: upsample IN.sofa OUT.sofa [MODEL]\n", stderr);
        return 2;
    }
    au_trained *model = NULL;
    int failed =
        au_load(argc > 3 ? argv[3] : NULL, "cpu", &model) || au_upsample_file(model, argv[1], "cube320", argv[2]);
    if (failed) fprintf(stderr, "error: %s\n", au_last_error());
    au_unload(model);
    return failed;
}
