#include "saving.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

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

bool saving_would_replace(const char *path, const char *input)
{
    struct stat written, read;
    return input && stat(path, &written) == 0 && stat(input, &read) == 0 &&
           written.st_dev == read.st_dev && written.st_ino == read.st_ino;
}

void saving_make_parents(const char *path)
{
    char *copy = strdup(path);
    for (char *slash = copy; copy && *copy && (slash = strchr(slash + 1, '/')); *slash = '/') {
        *slash = '\0';
        mkdir(copy, 0777);
    }
    free(copy);
}
