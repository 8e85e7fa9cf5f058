/* Collects names for a message, which shows only the first few. */
#ifndef PFMT_CORE_BASE_NAME_LIST_H
#define PFMT_CORE_BASE_NAME_LIST_H

#include "core/base/bytes.h"
#include "core/base/job.h"

#define PFMT_NAMES_SHOWN 12
#define PFMT_MAX_SHOWN_SIZE 60

/* A zeroed list is empty. */
typedef struct {
    size_t count;
    char text[PFMT_NAMES_SHOWN * 64];
} pfmt_name_list;

void pfmt_name_list_add(pfmt_name_list *list, pfmt_bytes name);

/* Sends the notice "<what>: <the names>", unless the list is empty. */
void pfmt_name_list_report(pfmt_job *job, const char *what, const pfmt_name_list *list);

#endif
