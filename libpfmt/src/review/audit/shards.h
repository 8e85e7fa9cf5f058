/* Checks that all the files of a model are present. */
#ifndef PFMT_REVIEW_AUDIT_SHARDS_H
#define PFMT_REVIEW_AUDIT_SHARDS_H

#include "review/audit/subject.h"

/* Checks that each tensor of an index is in its shard. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_index(const pfmt_subject *subject, json_t *weight_map);

/* Fails if the subject is a numbered shard, and the next one is missing. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_next_shard(const pfmt_subject *subject);

/* Sets `format` if a sibling file, such as an ONNX model, names the subject as its raw data, and
 * else to NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_find_data_format(const char **format, const pfmt_subject *subject);

#endif
