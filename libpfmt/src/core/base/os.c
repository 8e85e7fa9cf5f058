#include "core/base/os.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <linux/magic.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <time.h>
#include <unistd.h>

/* Without privileges, an unnamed file can be given a name only through this folder. */
#define DESCRIPTOR_FOLDER "/proc/self/fd"

/* Older kernel headers lack some of these types of file system. */
#define NFS_MAGIC 0x6969U
#define CIFS_MAGIC 0xff534d42U
#define SMB2_MAGIC 0xfe534d42U

/* Linux has it since 5.14, and earlier kernels refuse it. */
#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

#define MIN_PREPARED_PAGES 16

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

void pfmt_os_wait_while(atomic_int *word, int value, long milliseconds)
{
    const struct timespec most = {milliseconds / 1000, milliseconds % 1000 * 1000000};
    syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, value, &most);
}

void pfmt_os_wake_one(atomic_int *word)
{
    syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1);
}

void pfmt_os_advise_huge_pages(void *memory, size_t size)
{
    madvise(memory, size, MADV_HUGEPAGE);
}

/* Asking for pages that are present would be a loss, so the middle one is taken as a sample. */
void pfmt_os_prepare_pages(void *memory, size_t size)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE), count = size / page;
    char *first = (char *)memory + -(uintptr_t)memory % page;
    unsigned char state;
    if (count >= MIN_PREPARED_PAGES && mincore(first + count / 2 * page, page, &state) == 0 &&
        !(state & 1))
        madvise(first, (count - 1) * page, MADV_POPULATE_WRITE);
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

/* FUSE does not pass the request on, and before Linux 5.8 a failed write was not reported. */
bool pfmt_os_can_flush_all(int descriptor)
{
    struct utsname kernel;
    struct statfs system;
    if (uname(&kernel) != 0 || strverscmp(kernel.release, "5.8") < 0 ||
        fstatfs(descriptor, &system) != 0)
        return false;
    const uint32_t type = (uint32_t)system.f_type;
    return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC ||
           type == F2FS_SUPER_MAGIC || type == TMPFS_MAGIC || type == OVERLAYFS_SUPER_MAGIC;
}

int pfmt_os_flush_all(int descriptor)
{
    return syncfs(descriptor);
}

/* The kernel grants a read lease only on a file that has no writer. */
pfmt_os_writers pfmt_os_find_writers(int descriptor)
{
    /* A writer that comes while we hold the lease raises a signal, and the usual one is fatal. */
    if (fcntl(descriptor, F_SETSIG, SIGURG) != 0)
        return PFMT_OS_WRITERS_UNKNOWN;
    if (fcntl(descriptor, F_SETLEASE, F_RDLCK) == 0) {
        fcntl(descriptor, F_SETLEASE, F_UNLCK);
        return PFMT_OS_NO_WRITER;
    }
    /* NFS and SMB give the same answer whenever their server has not delegated the file. */
    struct statfs system;
    if (errno != EAGAIN || fstatfs(descriptor, &system) != 0)
        return PFMT_OS_WRITERS_UNKNOWN;
    const uint32_t type = (uint32_t)system.f_type;
    return type == NFS_MAGIC || type == CIFS_MAGIC || type == SMB2_MAGIC ? PFMT_OS_WRITERS_UNKNOWN
                                                                         : PFMT_OS_SOME_WRITER;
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
