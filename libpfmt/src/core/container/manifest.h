/* The manifest of a signed envelope (spec, "The manifest"), as a reader or a writer has it. */
#ifndef PFMT_CORE_CONTAINER_MANIFEST_H
#define PFMT_CORE_CONTAINER_MANIFEST_H

#include "core/container/contents.h"
#include "core/container/envelope.h"
#include "core/container/layout.h"

#define PFMT_FEATURE_EXPIRY "expiry"
#define PFMT_MAX_LABELS 1000

#define PFMT_FEATURE_SEAL "seal"

/* The member "seal". */
typedef struct {
    unsigned run; /* as in pfmt_interleaver */
    bool is_folder;
    json_t *ignored; /* an array of the paths that were there and are not sealed; or NULL */
} pfmt_seal_terms;

/* A zeroed manifest is empty. A manifest points into itself, so it must not be moved. */
typedef struct {
    json_t *json; /* what was parsed, which holds the strings; for a writer, the members to keep */
    pfmt_model_info model;
    pfmt_calibration calibration;
    pfmt_contents contents;
    pfmt_file_info *sources;
    const char **allowed;
    json_t *kcr, *graph, *images, *labels; /* documents of their own, which may be NULL */
    json_t *ari;         /* `calibration` as it was parsed, for `diff`; borrowed */
    json_t *annotations; /* what users know as labels: an object of strings, or NULL */
    pfmt_label *label_list;
    pfmt_seal_terms seal;
    pfmt_chunk_index index;
    pfmt_layout layout;
} pfmt_manifest;

#define PFMT_POLICY_MARK "policy"

/* Packing a hardened file again keeps its first signer's members, so there the mark means nothing.
 */
static inline bool pfmt_manifest_is_policy(const pfmt_manifest *manifest)
{
    return !manifest->model.hardened && json_object_get(manifest->json, PFMT_POLICY_MARK);
}

/* The envelope must have passed pfmt_envelope_check. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_read(pfmt_manifest *manifest, pfmt_envelope *envelope,
                                               pfmt_error *error);

/* The step of pfmt_manifest_read that is in stamp.c. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_read_stamp(pfmt_manifest *manifest, pfmt_error *error);

/* These two are in seal_manifest.c. The second makes the index, of at most `limit` chunks. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_read_seal(pfmt_manifest *manifest, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_manifest_cut_seal(pfmt_manifest *manifest, size_t row_size,
                                                   uint64_t limit, pfmt_error *error);

/* Checks the lists and the settings as every reader does, and lays out the contents. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_lay_out(pfmt_manifest *manifest, pfmt_error *error);
void pfmt_manifest_release(pfmt_manifest *manifest);

/* As the manifest holds it. NULL if memory is short. */
json_t *pfmt_calibration_json(const pfmt_calibration *ari);

#endif
