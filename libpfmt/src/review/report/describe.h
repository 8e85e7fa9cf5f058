/* An open .pdm as JSON. */
#ifndef PFMT_REVIEW_REPORT_DESCRIBE_H
#define PFMT_REVIEW_REPORT_DESCRIBE_H

#include "review/report/escape.h"

/* An object with the members "model" and "damage"; or NULL if memory is short. */
json_t *pfmt_reader_json(const pfmt_reader *reader);

#endif
