#include "core/base/name_list.h"

#include <stdio.h>

void pfmt_roll_add(pfmt_roll *roll, pfmt_bytes name)
{
    const size_t used = strlen(roll->text);
    if (roll->count++ < PFMT_NAMES_SHOWN)
        snprintf(roll->text + used, sizeof roll->text - used, "%s%.*s", used ? ", " : "",
                 (int)pfmt_min(name.size, PFMT_MAX_SHOWN_SIZE), name.data);
}

void pfmt_roll_report(pfmt_job *job, const char *what, const pfmt_roll *roll)
{
    if (roll->count > PFMT_NAMES_SHOWN)
        pfmt_job_notice(job, "%s: %s and %zu more", what, roll->text,
                        roll->count - PFMT_NAMES_SHOWN);
    else if (roll->count > 0)
        pfmt_job_notice(job, "%s: %s", what, roll->text);
}
