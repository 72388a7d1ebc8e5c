/* Results go to standard output. Progress goes to standard error: a bar on a terminal, plain lines elsewhere.
 *
 * A thread of its own draws it, so that no long step is silent. Where the library counts its work, the bar has a rate
 * and the time left. Where it does not, the bar swings and gives the time spent. */
#include "base/log.h"
#include "cli/cli.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { BAR_CELLS = 20, SWINGING_CELLS = 3, LINE_BYTES = 160 };
static const double QUIET_SECONDS = 1.5; /* after the start or a result, in which nothing is drawn */
static const double FRAME_SECONDS = 0.1;
static const double UNCOUNTED_SECONDS = 5; /* more, before a plain line that has no count */
static const double LINE_SECONDS = 30;     /* between plain lines */

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct {
    const char *command; /* NULL when nothing may be drawn */
    bool on_terminal, is_drawn;
    bool lacks_count; /* the latest plain line gave only the time spent */
    double started, next_draw;

    /* The outermost task that is under way, or NULL. */
    const char *task;
    double task_started, counted; /* when it began, and when it last gave a count */
    long first, done, total;
} bar;

static void erase(void) {
    if (bar.is_drawn) fputs("\r\033[K", stderr);
    bar.is_drawn = false;
}

static void format_time(double seconds, char text[32]) {
    long whole = (long)seconds;
    snprintf(text, 32, "%ld:%02ld:%02ld", whole / 3600, whole / 60 % 60, whole % 60);
}

static bool is_counted(void) { return bar.task && bar.done > bar.first; }

/* Fills the cells, and the numbers that follow them. */
static void describe(double now, char cells[BAR_CELLS + 1], char numbers[LINE_BYTES]) {
    char time[32];
    memset(cells, '-', BAR_CELLS);
    if (is_counted()) {
        double rate = (double)(bar.done - bar.first) / (bar.counted - bar.task_started);
        double fraction = (double)bar.done / (double)bar.total;
        memset(cells, '#', (size_t)ceil(fraction * BAR_CELLS));
        format_time((double)(bar.total - bar.done) / rate, time);
        snprintf(numbers, LINE_BYTES, "%3.0f%%  %.*f/s  %s left", 100 * fraction, rate < 10 ? 2 : 0, rate, time);
        return;
    }
    int span = BAR_CELLS - SWINGING_CELLS;
    int step = (int)((now - bar.started) / FRAME_SECONDS) % (2 * span);
    memset(cells + (step < span ? step : 2 * span - step), '#', SWINGING_CELLS);
    format_time(now - bar.started, time);
    snprintf(numbers, LINE_BYTES, "%s so far", time);
}

static void draw(double now) {
    char cells[BAR_CELLS + 1] = {0};
    char numbers[LINE_BYTES];
    char line[2 * LINE_BYTES];
    const char *name = bar.task ? bar.task : bar.command;
    describe(now, cells, numbers);
    if (!bar.on_terminal) {
        fprintf(stderr, "%s %s\n", name, numbers);
        bar.next_draw = now + LINE_SECONDS;
        bar.lacks_count = !is_counted();
        return;
    }
    /* A line that wraps cannot be erased. */
    struct winsize window = {0};
    int width = !ioctl(STDERR_FILENO, TIOCGWINSZ, &window) && window.ws_col ? window.ws_col - 1 : LINE_BYTES;
    int room = width - (int)(strlen(name) + strlen(numbers) + strlen(" [] "));
    if (room >= BAR_CELLS)
        snprintf(line, sizeof line, "%s [%s] %s", name, cells, numbers);
    else
        snprintf(line, sizeof line, "%s %s", name, numbers);
    fprintf(stderr, "\r%.*s\033[K", width, line);
    bar.is_drawn = true;
}

/* A log gets no line for a short step. Once it has one with no count, the first count follows without the usual wait.
 */
static bool is_due(double now) {
    if (bar.on_terminal) return now >= bar.next_draw;
    if (is_counted() && now > bar.task_started + QUIET_SECONDS) return now >= bar.next_draw || bar.lacks_count;
    return now >= bar.next_draw + UNCOUNTED_SECONDS;
}

static void *keep_drawing(void *unused) {
    for (;;) {
        nanosleep(&(struct timespec){.tv_nsec = (long)(FRAME_SECONDS * 1e9)}, NULL);
        pthread_mutex_lock(&lock);
        double now = au_now();
        bool ended = !bar.command;
        if (!ended && is_due(now)) draw(now);
        pthread_mutex_unlock(&lock);
        if (ended) return unused;
    }
}

static void show_message(bool warning, const char *text) {
    pthread_mutex_lock(&lock);
    erase();
    fprintf(stderr, "%s%s\n", warning ? "warning: " : "", text);
    pthread_mutex_unlock(&lock);
}

/* A task within another, such as upsampling within training, is passed over. */
static void note_progress(const char *task, long done, long total) {
    pthread_mutex_lock(&lock);
    if (!bar.task) {
        bar.task = task;
        bar.task_started = au_now();
        bar.first = done;
    }
    if (!strcmp(bar.task, task)) {
        bar.counted = au_now();
        bar.done = done;
        bar.total = total;
        if (done >= total) bar.task = NULL;
    }
    pthread_mutex_unlock(&lock);
}

void cli_clear_bar(void) {
    pthread_mutex_lock(&lock);
    erase();
    bar.next_draw = fmax(bar.next_draw, au_now() + QUIET_SECONDS);
    pthread_mutex_unlock(&lock);
}

void cli_stop_listening(void) {
    au_set_log_handler((au_log_handler){0});
    pthread_mutex_lock(&lock);
    erase();
    bar.command = NULL;
    pthread_mutex_unlock(&lock);
}

/* The thread takes no signals, which the working thread must get. Without it there is merely no bar. */
void cli_listen(const char *command) {
    bar.command = command;
    bar.on_terminal = isatty(STDERR_FILENO);
    bar.started = au_now();
    bar.next_draw = bar.started + QUIET_SECONDS;
    au_set_log_handler((au_log_handler){show_message, note_progress});
    sigset_t all;
    sigset_t before;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (!pthread_create(&thread, NULL, keep_drawing, NULL)) pthread_detach(thread);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

au_status cli_print_json(cJSON *object) {
    char *text = cJSON_PrintUnformatted(object);
    cJSON_Delete(object);
    if (!text) return au_fail("out of memory");
    cli_clear_bar();
    puts(text);
    cJSON_free(text);
    return AU_OK;
}
