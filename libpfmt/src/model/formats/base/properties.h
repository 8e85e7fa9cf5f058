/*
 * A checkpoint's properties are all that its files hold beside the listed tensors, as JSON that a
 * diff compares by keys. A function that returns JSON returns NULL if memory is short.
 */
#ifndef PFMT_MODEL_FORMATS_BASE_PROPERTIES_H
#define PFMT_MODEL_FORMATS_BASE_PROPERTIES_H

#include "core/base/json.h"
#include "model/formats/base/checkpoint.h"

/* How many values the properties of one file may have. */
#define PFMT_MAX_PROPERTY_VALUES 8000000

/*
 * Takes over `value`, even on failure. Shards can repeat a name, so a second value that differs is
 * kept too, under the name and a number.
 */
PFMT_MUST_CHECK pfmt_status pfmt_properties_add(json_t *properties, pfmt_bytes name, json_t *value,
                                                pfmt_error *error);

/* Adds the metadata of a safetensors file, which may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_properties_add_metadata(json_t *properties, json_t *metadata,
                                                         pfmt_error *error);

/* Text stays text, and other bytes become their size and digest. */
json_t *pfmt_property_of_bytes(pfmt_bytes bytes);
json_t *pfmt_property_of_real(double number);

/* Makes a string of `what` and the digest of `size` bytes at `place`. */
PFMT_MUST_CHECK pfmt_status pfmt_property_of_data(json_t **out, const char *what, pfmt_place place,
                                                  uint64_t size, pfmt_job *job, pfmt_error *error);

/* Adds such a string for a member of an archive. Does nothing if `properties` is NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_properties_add_data(json_t *properties, const char *name,
                                                     pfmt_place place, uint64_t size, pfmt_job *job,
                                                     pfmt_error *error);

#endif
