/* Travel time and loss with distance: y(t) = x(t - r(t) / c) / r(t), where r moves evenly from pose to pose. */
#include "data/propagation.h"

#include <string.h>

au_status au_propagation_open(au_arena *arena, double rate, au_propagation *p) {
    *p = (au_propagation){.rate = rate};
    return au_delay_line_open(arena, (int)rate / AU_POSE_RATE, AU_FARTHEST_SOURCE / AU_SPEED_OF_SOUND * rate, &p->line);
}

void au_propagation_clear(au_propagation *p) {
    au_history_clear(&p->line);
    p->distance = 0;
}

void au_propagate(au_propagation *p, const float *mono, double distance, float *arriving) {
    int samples_per_pose = p->line.block_size;
    double before = p->distance > 0 ? p->distance : distance;
    memcpy(au_history_advance(&p->line), mono, (size_t)samples_per_pose * sizeof(float));
    au_delay_line_read(&p->line, before / AU_SPEED_OF_SOUND * p->rate, distance / AU_SPEED_OF_SOUND * p->rate,
                       arriving);
    for (int n = 0; n < samples_per_pose; n++)
        arriving[n] /= (float)(before + (distance - before) * n / samples_per_pose);
    p->distance = distance;
}
