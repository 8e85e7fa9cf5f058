#include "core/base/os.h"

#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* Without privileges, an unnamed file can be given a name only through this folder. */
#define DESCRIPTOR_FOLDER "/proc/self/fd"

size_t pfmt_os_cpu_count(void)
{
    cpu_set_t allowed;
    /* This fails on a machine with more CPUs than a cpu_set_t holds. */
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (size_t)CPU_COUNT(&allowed) : 0;
}

size_t pfmt_os_mapped_size(void)
{
    char text[32] = "";
    const int file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return 0;
    (void)!read(file, text, sizeof text - 1);
    close(file);
    return strtoull(text, NULL, 10) * (size_t)sysconf(_SC_PAGESIZE);
}

long pfmt_os_count_sleeps(void)
{
    struct rusage usage;
    return getrusage(RUSAGE_THREAD, &usage) == 0 ? usage.ru_nvcsw : 0;
}

void pfmt_os_advise_huge_pages(void *memory, size_t size)
{
    madvise(memory, size, MADV_HUGEPAGE);
}

int pfmt_os_create_unnamed(const char *folder, mode_t mode)
{
    if (access(DESCRIPTOR_FOLDER, X_OK) != 0)
        return -1;
    return open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, mode);
}

int pfmt_os_name_unnamed(int descriptor, const char *path)
{
    char descriptor_path[64];
    snprintf(descriptor_path, sizeof descriptor_path, DESCRIPTOR_FOLDER "/%d", descriptor);
    return linkat(AT_FDCWD, descriptor_path, AT_FDCWD, path, AT_SYMLINK_FOLLOW);
}

void pfmt_os_close_from(int first)
{
#if defined __GLIBC__ && __GLIBC_MINOR__ >= 34
    closefrom(first);
#else
    for (long descriptor = sysconf(_SC_OPEN_MAX); descriptor-- > first;)
        close((int)descriptor);
#endif
}

int pfmt_os_create_in_memory(void)
{
    return memfd_create("pfmt", MFD_CLOEXEC);
}
