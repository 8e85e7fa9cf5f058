/* Checks that all the files of a model are present. */
#ifndef PFMT_REVIEW_AUDIT_SHARDS_H
#define PFMT_REVIEW_AUDIT_SHARDS_H

#include "review/audit/subject.h"

/* Checks that each tensor of an index is in its shard. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_index(const pfmt_subject *subject, json_t *weight_map);

/* Fails if a file that a config names is missing. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_file_exists(const pfmt_subject *subject,
                                                     const char *relative);

/* Fails if the subject is a numbered shard, and the next one is missing. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_next_shard(const pfmt_subject *subject);

/* Sets `is_data` if a sibling file, such as an ONNX model, names the subject as its raw data. */
PFMT_MUST_CHECK pfmt_status pfmt_is_data_file(bool *is_data, const pfmt_subject *subject);

#endif
