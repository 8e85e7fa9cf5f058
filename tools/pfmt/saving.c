#include "saving.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_file(const char *path, const struct stat *wanted)
{
    struct stat state;
    return path && stat(path, &state) == 0 && state.st_dev == wanted->st_dev &&
           state.st_ino == wanted->st_ino;
}

pfmt_status saving_check_apart(session *run, const char *path)
{
    struct stat state;
    if (stat(path, &state) != 0 || !S_ISREG(state.st_mode))
        return PFMT_OK;
    bool is_input = pfmt_is_model_name(path) || pfmt_is_config_name(path) ||
                    is_file(session_option(run, OPTION_POLICY), &state);
    for (size_t index = 0; index < run->line.operand_count; index++)
        is_input |= is_file(run->line.operands[index], &state);
    return is_input ? fail(&run->error, PFMT_ERR_USAGE, path, "choose another name for the report",
                           "the report would replace an input or a model")
                    : PFMT_OK;
}

static bool write_and_close(int descriptor, const char *bytes, size_t size)
{
    FILE *stream = descriptor < 0 ? NULL : fdopen(descriptor, "w");
    if (!stream && descriptor >= 0)
        close(descriptor);
    const bool is_written = stream && fwrite(bytes, 1, size, stream) == size;
    return stream && fclose(stream) == 0 && is_written;
}

pfmt_status saving_write(const char *path, const char *bytes, size_t size, mode_t mode,
                         pfmt_error *error)
{
    struct stat state;
    char *temporary;
    if (strcmp(path, "-") == 0) {
        fwrite(bytes, 1, size, stdout);
        return PFMT_OK;
    }
    if (strncmp(path, "/dev/std", strlen("/dev/std")) == 0 ||
        (stat(path, &state) == 0 && !S_ISREG(state.st_mode)))
        return write_and_close(open(path, O_WRONLY | O_APPEND | O_CLOEXEC), bytes, size)
                   ? PFMT_OK
                   : fail_for_errno(error, "write", path);
    if (asprintf(&temporary, "%s.pfmt-%ld", path, (long)getpid()) < 0)
        return fail_for_memory(error);
    const int descriptor = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    const pfmt_status status =
        write_and_close(descriptor, bytes, size) && rename(temporary, path) == 0
            ? PFMT_OK
            : fail_for_errno(error, "write", path);
    if (status != PFMT_OK && descriptor >= 0)
        unlink(temporary);
    free(temporary);
    return status;
}
