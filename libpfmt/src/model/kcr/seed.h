/* Derives a KCR layout's seed from a key's secret, a model and a deployment (spec, "KCR"). */
#ifndef PFMT_MODEL_KCR_SEED_H
#define PFMT_MODEL_KCR_SEED_H

#include "core/container/manifest.h"
#include "keys/key.h"
#include "model/kcr/kcr.h"

/* Makes a manifest's "kcr" object from the plans' `groups` and the model's digest; or NULL. */
json_t *pfmt_kcr_describe(json_t *groups, const pfmt_digest *model, bool scales);

/*
 * Sets "secret_id" in the manifest's "kcr". The id identifies the key's secret for the version that
 * the manifest names.
 */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_name_secret(pfmt_manifest *manifest, const pfmt_key *key,
                                                 pfmt_error *error);

/* `settings` is a manifest's "kcr", and `deployment` is empty for none. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_seed(uint8_t seed[PFMT_SECRET_SIZE], const json_t *settings,
                                          const char *deployment, const pfmt_key *key,
                                          uint32_t version, pfmt_error *error);

/* Derives the manifest's layout. Fails unless the key has the secret that the manifest names. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_derive(pfmt_kcr *kcr, const pfmt_manifest *manifest,
                                            const pfmt_key *key, pfmt_error *error);

#endif
