/* The system calls that only Linux has. A port to another system starts here. */
#ifndef PFMT_CORE_BASE_OS_H
#define PFMT_CORE_BASE_OS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

/* The number of CPUs that this process may use, or 0 if that is not known. */
size_t pfmt_os_cpu_count(void);

/* The bytes of address space that this process has mapped, or 0 if that is not known. */
size_t pfmt_os_mapped_size(void);

/* How often the calling thread has given up its CPU to wait for something. */
long pfmt_os_count_sleeps(void);

/* Sleeps until another thread of this process wakes it, if `word` is `value`, or for that long. */
void pfmt_os_wait_while(atomic_int *word, int value, long milliseconds);
void pfmt_os_wake_one(atomic_int *word);

/* Asks for huge pages. The system may decline. */
void pfmt_os_advise_huge_pages(void *memory, size_t size);

/* Gets the pages of memory that is about to be filled, at half the cost of a fault for each. */
void pfmt_os_prepare_pages(void *memory, size_t size);

/* Creates a file in `folder` that has no name yet. Returns -1 where that is not possible. */
int pfmt_os_create_unnamed(const char *folder, mode_t mode);

/* Links an unnamed file to `path`, which must not exist. Returns 0, or -1 with errno set. */
int pfmt_os_name_unnamed(int descriptor, const char *path);

/* Whether pfmt_os_flush_all is as safe on this file system as an fsync() of each file. */
bool pfmt_os_can_flush_all(int descriptor);

/* Flushes the whole file system that holds this file. Returns 0, or -1 with errno set. */
int pfmt_os_flush_all(int descriptor);

typedef enum {
    PFMT_OS_NO_WRITER,
    PFMT_OS_SOME_WRITER,
    PFMT_OS_WRITERS_UNKNOWN, /* the file is another user's, or lies on a network */
} pfmt_os_writers;

/* Whether any process has this file open or mapped for writing. `descriptor` must be read-only. */
pfmt_os_writers pfmt_os_find_writers(int descriptor);

/* Closes this descriptor and all higher ones. It is safe between fork() and exec(). */
void pfmt_os_close_from(int first);

/* Creates a file that lives only in memory. Returns -1 with errno set on failure. */
int pfmt_os_create_in_memory(void);

#endif
