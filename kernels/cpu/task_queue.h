/* Shares out a loop's tasks by work stealing. Each thread starts on its own even part, as with a static schedule, so it
 * keeps the same rows from layer to layer. It then helps the others, since cores may differ in speed. */
#ifndef AU_KERNELS_CPU_TASK_QUEUE_H
#define AU_KERNELS_CPU_TASK_QUEUE_H

#include "base/arena.h"

#include <omp.h>

enum { MAX_QUEUES = 64 }; /* further threads share these */

typedef struct {
    int count;
    struct {
        _Alignas(64) long next; /* on a cache line of its own */
        long end;
    } parts[MAX_QUEUES];
} task_queue;

static inline void fill_queue(task_queue *q, long tasks) {
    int threads = omp_get_max_threads();
    q->count = AU_CLAMP(threads, 1, MAX_QUEUES);
    for (int i = 0; i < q->count; i++) {
        q->parts[i].next = tasks * i / q->count;
        q->parts[i].end = tasks * (i + 1) / q->count;
    }
}

/* -> a task, or -1 once none is left. emptied: how many parts this thread has found empty. */
static inline long take_task(task_queue *q, long *emptied) {
    if (omp_get_num_threads() == 1) { /* a lone thread needs no atomic steps */
        long task = q->parts[0].next++;
        return task < q->parts[q->count - 1].end ? task : -1;
    }
    for (; *emptied < q->count; ++*emptied) {
        long i = (omp_get_thread_num() + *emptied) % q->count;
        long task = __atomic_fetch_add(&q->parts[i].next, 1, __ATOMIC_RELAXED);
        if (task < q->parts[i].end) return task;
    }
    return -1;
}

/* A loop for every thread of a parallel region. No barrier ends it. */
#define EACH_TASK(task, queue) for (long emptied = 0, task; ((task) = take_task(&(queue), &emptied)) >= 0;)

#endif
