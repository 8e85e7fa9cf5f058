/* The manifest of a signed envelope (spec, "The manifest"), parsed and validated. */
#ifndef PFMT_CORE_CONTAINER_MANIFEST_H
#define PFMT_CORE_CONTAINER_MANIFEST_H

#include "core/container/contents.h"
#include "core/container/envelope.h"
#include "core/container/layout.h"

/* A zeroed manifest is empty. A manifest points into itself, so it must not be moved. */
typedef struct {
    json_t *json;
    pfmt_model_info model;
    pfmt_calibration calibration;
    pfmt_contents contents;
    pfmt_file_info *sources;
    const char **allowed;
    pfmt_chunk_index index;
    pfmt_layout layout;
} pfmt_manifest;

/* The envelope must have passed pfmt_envelope_check. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_read(pfmt_manifest *manifest, pfmt_envelope *envelope,
                                               pfmt_error *error);
void pfmt_manifest_release(pfmt_manifest *manifest);

#endif
