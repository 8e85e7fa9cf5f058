/* An open .pdm as JSON. Each value is new, or NULL if memory is short. */
#ifndef PFMT_REVIEW_REPORT_DESCRIBE_H
#define PFMT_REVIEW_REPORT_DESCRIBE_H

#include "review/report/escape.h"

/* An object with the members "model" and "damage". */
json_t *pfmt_reader_json(const pfmt_reader *reader);

/* The file from its start to its end, in runs of one part and one state. */
json_t *pfmt_damage_map_json(const pfmt_reader *reader);

#endif
