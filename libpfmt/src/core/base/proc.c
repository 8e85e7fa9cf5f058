#include "core/base/proc.h"

#include "core/base/bytes.h"

#include <errno.h>
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#define MAX_DESCENDANTS 256

/* Each thread lists the children that it has started. */
static size_t add_children(pid_t *family, size_t count, pid_t parent)
{
    char pattern[64], *word = NULL;
    size_t capacity = 0;
    glob_t lists = {0};
    snprintf(pattern, sizeof pattern, "/proc/%d/task/*/children", parent);
    const size_t list_count = glob(pattern, GLOB_NOSORT, NULL, &lists) == 0 ? lists.gl_pathc : 0;
    for (size_t index = 0; index < list_count; index++) {
        FILE *list = fopen(lists.gl_pathv[index], "re");
        while (list && count < MAX_DESCENDANTS && getdelim(&word, &capacity, ' ', list) > 0)
            count += (family[count] = (pid_t)strtol(word, NULL, 10)) > 0;
        if (list)
            fclose(list);
    }
    free(word);
    globfree(&lists);
    return count;
}

void pfmt_proc_signal_tree(pid_t process, int signal)
{
    pid_t family[MAX_DESCENDANTS] = {process};
    for (size_t index = 0, count = 1; index < count; index++) {
        count = add_children(family, count, family[index]);
        kill(family[index], signal);
    }
}

static FILE *open_entry(pid_t thread, const char *name)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", thread, name);
    return fopen(path, "re");
}

/* The masks that follow these names are in hexadecimal, and bit 0 is signal 1. */
static bool has_bit(const char *line, const char *name, int signal)
{
    return pfmt_starts_with(line, name) &&
           strtoull(line + strlen(name), NULL, 16) >> (signal - 1) & 1;
}

bool pfmt_proc_is_signalled(pid_t thread, int signal)
{
    FILE *status = open_entry(thread, "status");
    if (!status)
        return errno == ENOENT && kill(thread, 0) != 0 && errno == ESRCH;
    bool is_pending = false, is_blocked = false;
    for (char line[256]; fgets(line, sizeof line, status);) {
        is_pending |= has_bit(line, "SigPnd:", signal) || has_bit(line, "ShdPnd:", signal);
        is_blocked |= has_bit(line, "SigBlk:", signal);
    }
    fclose(status);
    return is_pending && !is_blocked;
}

bool pfmt_proc_may_map(pid_t thread, const char *folder)
{
    FILE *maps = open_entry(thread, "maps");
    if (!maps)
        return errno != ENOENT;
    char *line = NULL;
    bool is_found = strchr(folder, '\n') != NULL; /* the list would have an escape for it */
    for (size_t capacity = 0; !is_found && getline(&line, &capacity, maps) > 0;) {
        const char *path = strchr(line, '/');
        is_found = path && pfmt_starts_with(path, folder) && path[strlen(folder)] == '/';
    }
    is_found |= !feof(maps);
    free(line);
    fclose(maps);
    return is_found;
}
