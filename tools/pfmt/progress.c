#include "progress.h"

#include "text.h"

#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define REDRAW_SECONDS 0.1
#define LONGEST_BAR 40

/* The speed and the time left are shown once a stage has run this long. */
#define SETTLING_SECONDS 1

/* The columns that all but the bar take. */
#define TEXT_WIDTH 62

static atomic_int received_signal;

static void note_signal(int number)
{
    received_signal = number;
}

void progress_start(progress_bar *bar, bool wanted)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP};
    const struct sigaction action = {.sa_handler = note_signal,
                                     .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};
    for (size_t index = 0; index < sizeof signals / sizeof *signals; index++) {
        /* Under nohup, a signal stays ignored. */
        struct sigaction inherited;
        if (sigaction(signals[index], NULL, &inherited) == 0 && inherited.sa_handler != SIG_IGN)
            sigaction(signals[index], &action, NULL);
    }
    *bar = (progress_bar){.enabled = wanted && text_is_terminal(stderr)};
}

static void draw_speed(const progress_bar *bar, uint64_t done, uint64_t total)
{
    const double seconds = bar->drawn_at - bar->started_at;
    if (seconds < SETTLING_SECONDS || done <= bar->done_at_start)
        return;
    const double speed = (double)(done - bar->done_at_start) / seconds;
    const uint64_t left = (uint64_t)fmin((double)(total - done) / speed + 0.5, 999 * 60);
    fprintf(stderr, ", %s/s, %" PRIu64 ":%02" PRIu64 " left",
            pfmt_describe_size((uint64_t)speed).text, left / 60, left % 60);
}

static void draw(const progress_bar *bar, const char *stage, uint64_t done, uint64_t total)
{
    struct winsize window;
    const bool is_known = ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0;
    const int room = is_known ? window.ws_col - TEXT_WIDTH : LONGEST_BAR;
    const int length = room < LONGEST_BAR ? room : LONGEST_BAR;
    const double share = (double)done / (double)total;

    fprintf(stderr, "\r%-10s [", stage);
    for (int cell = 0; cell < length; cell++)
        fputc(cell < (int)(share * length) ? '#' : '.', stderr);
    fprintf(stderr, "] %3d%% of %s", (int)(100 * share), pfmt_describe_size(total).text);
    if (!is_known || room > 0)
        draw_speed(bar, done, total);
    fputs("\033[K", stderr);
    fflush(stderr);
}

bool progress_update(progress_bar *bar, const char *stage, uint64_t done, uint64_t total)
{
    struct timespec clock;
    if (bar->enabled && total > 0 && clock_gettime(CLOCK_MONOTONIC, &clock) == 0) {
        const double now = (double)clock.tv_sec + 1e-9 * (double)clock.tv_nsec;
        if (stage != bar->stage || total != bar->total || done < bar->done)
            *bar = (progress_bar){true,  bar->drawn,        bar->drawn_at, stage,
                                  total, .started_at = now, done};
        bar->done = done;
        if (!bar->drawn || now - bar->drawn_at >= REDRAW_SECONDS) {
            bar->drawn = true;
            bar->drawn_at = now;
            draw(bar, stage, done, total);
        }
    }
    return !progress_is_interrupted();
}

bool progress_is_interrupted(void)
{
    return received_signal != 0;
}

void progress_clear(progress_bar *bar)
{
    if (bar->drawn) {
        fputs("\r\033[K", stderr);
        fflush(stderr);
    }
    bar->drawn = false;
}

void progress_obey_signal(void)
{
    if (received_signal)
        raise(received_signal);
}
