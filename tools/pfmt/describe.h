/* What several commands say about an open file. Each JSON value is new, or NULL without memory. */
#ifndef PFMT_TOOL_DESCRIBE_H
#define PFMT_TOOL_DESCRIBE_H

#include "session.h"

json_t *describe_model(const pfmt_reader *reader);

/* The damage that the reader has met, with the names of the tensors and files that are lost. */
json_t *describe_damage(const pfmt_reader *reader);

/* The reference, the digests and the model of a push or a pull. */
json_t *describe_transfer(const pfmt_transfer_info *info);

/* The size of a .pdm, or that of a seal with its files. */
pfmt_phrase describe_whole_size(const pfmt_model_info *model);

/* Such as "[64, 3, 7, 7]"; "8-bit", "exact" or "Q4_K"; and hexadecimal digits. */
pfmt_phrase describe_shape(const pfmt_tensor *tensor);
/* Such as: "detector", release 3, until 2027-01-31T12:00:00Z (pdm:…). */
pfmt_phrase describe_release(const pfmt_model_info *model);

pfmt_phrase describe_origin(const pfmt_model_info *model);
pfmt_phrase describe_source_signer(const pfmt_model_info *model);
pfmt_phrase describe_storage(const pfmt_tensor_info *info);
pfmt_phrase describe_digest(const uint8_t *digest, size_t size);

/* Such as "99.9%". It reads 100% only if all weights moved. */
pfmt_phrase describe_moved_share(uint64_t moved_count, uint64_t weight_count);

/* Gives the parts of the open file as JSON, and shows them if it has several. */
json_t *describe_parts(session *run);

/* Says so if the open file was repaired while it was loaded. */
void describe_warn_of_repair(session *run, const char *path);

void describe_calibration(session *run, const pfmt_calibration *calibration);

#endif
