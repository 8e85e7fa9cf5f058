/* What a seal takes over from the one that it replaces, so that sealing again lowers nothing. */
#ifndef PFMT_PUBLISH_PACK_RESEAL_H
#define PFMT_PUBLISH_PACK_RESEAL_H

#include "core/trust/attestations.h"
#include "publish/writer/manifest_builder.h"

/* A zeroed one stands for a first seal. */
typedef struct {
    pfmt_reader *old; /* NULL if there is no seal that can be read */
    bool is_own;
    bool keeps_code;
    pfmt_attestations attestations; /* about the old seal */
    pfmt_arena arena;
} pfmt_reseal;

/* Reads the seal at `path`. If `key` has made it, fills the gaps in `options` from it. */
PFMT_MUST_CHECK pfmt_status pfmt_reseal_start(pfmt_reseal *self, pfmt_write_options *options,
                                              const char *path, const pfmt_key *key,
                                              pfmt_error *error);

/* Carries the name, the release, the expiry, the labels and the code over. */
PFMT_MUST_CHECK pfmt_status pfmt_reseal_inherit(const pfmt_reseal *self,
                                                pfmt_manifest_builder *builder, pfmt_error *error);

/* Once the new seal is at `path`, tells what no longer counts. */
PFMT_MUST_CHECK pfmt_status pfmt_reseal_report(const pfmt_reseal *self, const char *path,
                                               pfmt_job *job, pfmt_error *error);
void pfmt_reseal_release(pfmt_reseal *self);

#endif
