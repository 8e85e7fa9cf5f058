#include "core/base/name_list.h"

#include <stdio.h>

void pfmt_name_list_add(pfmt_name_list *list, pfmt_bytes name)
{
    const size_t used = strlen(list->text);
    if (list->count++ < PFMT_NAMES_SHOWN)
        snprintf(list->text + used, sizeof list->text - used, "%s%.*s", used ? ", " : "",
                 (int)pfmt_min(name.size, PFMT_MAX_SHOWN_SIZE), name.data);
}

void pfmt_name_list_report(pfmt_job *job, const char *what, const pfmt_name_list *list)
{
    if (list->count > PFMT_NAMES_SHOWN)
        pfmt_job_notice(job, "%s: %s and %zu more", what, list->text,
                        list->count - PFMT_NAMES_SHOWN);
    else if (list->count > 0)
        pfmt_job_notice(job, "%s: %s", what, list->text);
}
