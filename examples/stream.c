/* Renders a tone that circles the head, block by block as an audio callback would, and prints each ear's level.
 *     cc stream.c $(pkg-config --cflags --libs auricle) -lm -o stream && ./stream runs/tcn */
#include <auricle.h>
#include <math.h>
#include <stdio.h>

enum { BLOCK = 128, BLOCKS = 50, PLACES = 4 };

int main(int argc, char **argv) {
    au_trained *model = NULL;
    au_stream *stream = NULL;
    int failed = argc != 2 || au_load(argv[1], "cpu", &model) || au_stream_open(model, &stream);
    au_unload(model);
    if (failed) {
        fprintf(stderr, "%s\n", argc != 2 ? "usage: stream MODEL" : au_last_error());
        return 1;
    }
    const double turn = 2 * acos(-1);
    for (int place = 0, time = 0; place < PLACES; place++) {
        float pose[7] = {(float)cos(turn * place / PLACES), (float)sin(turn * place / PLACES), 0, 0, 0, 0, 1};
        double energy[2] = {0, 0};
        for (int block = 0; block < BLOCKS; block++) {
            float mono[BLOCK];
            float stereo[2 * BLOCK];
            for (int n = 0; n < BLOCK; n++) mono[n] = (float)(0.1 * sin(turn * 3000 * time++ / au_stream_rate(stream)));
            au_stream_render(stream, mono, BLOCK, pose, NULL, stereo);
            for (int i = 0; i < 2 * BLOCK; i++) energy[i % 2] += (double)stereo[i] * stereo[i] / (BLOCK * BLOCKS);
        }
        printf("%3d degrees to the right: left %.1f dB, right %.1f dB\n", 360 * place / PLACES, 10 * log10(energy[0]),
               10 * log10(energy[1]));
    }
    au_stream_close(stream);
    return 0;
}
