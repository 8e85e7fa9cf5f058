/*
 * Reads the files of a mount. The kernel asks for 128 KiB at a time, which is less than a chunk and
 * too little for several threads. So larger windows of a file are verified at once, and kept.
 * While a program reads one window of a file in order, a thread prepares the next.
 */
#ifndef PFMT_MOUNT_WINDOWS_H
#define PFMT_MOUNT_WINDOWS_H

#include "core/container/reader.h"
#include "unpack/folder_plan.h"

#define PFMT_WINDOW_COUNT 16

typedef struct {
    const pfmt_planned_file *file; /* NULL if the window is unused */
    pfmt_extent extent;
    uint8_t *bytes;
    size_t capacity;
    uint64_t last_use;
    bool leads_on; /* it continues another window, and nothing has read ahead of it yet */
} pfmt_file_window;

/* Set `reader`, and zero the rest. */
typedef struct {
    pfmt_reader *reader;
    uint64_t clock;
    pfmt_file_window windows[PFMT_WINDOW_COUNT];
    bool has_repaired;

    /* While `ahead` is set, a thread fills that window. */
    pfmt_file_window *ahead;
    const pfmt_planned_file *ahead_file;
    pfmt_status ahead_status;
    pthread_t thread;
} pfmt_file_windows;

/* `extent` must lie within the file, whose segments must be in order. */
PFMT_MUST_CHECK pfmt_status pfmt_file_windows_read(pfmt_file_windows *self,
                                                   const pfmt_planned_file *file,
                                                   pfmt_extent extent, uint8_t *bytes,
                                                   pfmt_error *error);

/* Waits until no thread reads ahead. */
void pfmt_file_windows_await(pfmt_file_windows *self);

void pfmt_file_windows_release(pfmt_file_windows *self);

#endif
