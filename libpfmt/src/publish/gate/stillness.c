#include "publish/gate/stillness.h"

#include "core/base/os.h"
#include "core/container/seals.h"
#include "core/container/strays.h"

#include <time.h>
#include <unistd.h>

#define WAIT_HINT "wait until nothing writes to the source, and try again"

/* The coarsest clock that Linux stamps files with ticks 100 times a second. */
#define TICK_NANOSECONDS 10000000L

static void wait_for_next_tick(struct timespec changed)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    const double age =
        1e9 * (double)(now.tv_sec - changed.tv_sec) + (double)(now.tv_nsec - changed.tv_nsec);
    if (age >= 0 && age < TICK_NANOSECONDS)
        nanosleep(&(struct timespec){0, TICK_NANOSECONDS - (long)age}, NULL);
}

pfmt_status pfmt_stillness_begin(bool *has_writer, const pfmt_tree_entry *file, pfmt_error *error)
{
    pfmt_input input;
    *has_writer = false;
    if (file->place.input)
        return PFMT_OK;
    wait_for_next_tick(file->state.st_ctim);
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    const pfmt_os_writers writers = pfmt_os_find_writers(input.descriptor);
    *has_writer = writers == PFMT_OS_SOME_WRITER;
    /* A mapped page that was written out is protected again, so its next change sets the ctime. */
    if (writers != PFMT_OS_NO_WRITER)
        fdatasync(input.descriptor);
    pfmt_input_close(&input);
    return PFMT_OK;
}

pfmt_status pfmt_stillness_check_file(const pfmt_tree_entry *file, pfmt_error *error)
{
    struct stat now;
    if (file->place.input || (stat(file->path, &now) == 0 && pfmt_is_untouched(&now, &file->state)))
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_IO, file->path, WAIT_HINT,
                        "the file changed while it was being read");
}

pfmt_status pfmt_stillness_check_folder(const pfmt_tree *tree, pfmt_job *job, pfmt_error *error)
{
    pfmt_tree again;
    if (!tree->root || tree->single_file_folder)
        return PFMT_OK;
    pfmt_status status = pfmt_tree_read(&again, tree->root, tree->filter, job, error);
    for (size_t index = 0; status == PFMT_OK && index < again.file_count; index++) {
        const pfmt_tree_entry *file = &again.files[index];
        if (!pfmt_tree_find(tree, file->name) && !pfmt_ends_with(file->name, ".pdm") &&
            !pfmt_seal_overlooks(file->name) && !pfmt_is_seal_or_sidecar_name(file->name))
            status = pfmt_fail_in(error, PFMT_ERR_IO, file->path, WAIT_HINT,
                                  "the file appeared while its folder was being read");
    }
    pfmt_tree_release(&again);
    return status;
}
