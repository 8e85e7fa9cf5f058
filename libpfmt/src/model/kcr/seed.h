/* Where a layout comes from (spec, "KCR"): a key's secret, a model and a deployment. */
#ifndef PFMT_MODEL_KCR_SEED_H
#define PFMT_MODEL_KCR_SEED_H

#include "core/base/sha256.h"
#include "keys/key.h"
#include "model/kcr/kcr.h"

/* Gives a manifest its "kcr": the groups of some plans, for the model with this digest. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_describe(json_t *manifest, json_t *groups,
                                              const pfmt_digest *model, bool scales,
                                              pfmt_error *error);

/* Notes there which secret the key has under the version that the manifest names. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_name_secret(json_t *manifest, const pfmt_key *key,
                                                 pfmt_error *error);

/* `settings` is a manifest's "kcr", and `deployment` is empty for none. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_seed(uint8_t seed[PFMT_SECRET_SIZE], const json_t *settings,
                                          const char *deployment, const pfmt_key *key,
                                          uint32_t version, pfmt_error *error);

/* The manifest's own layout. Fails unless the key has the very secret that the manifest names. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_derive(pfmt_kcr *kcr, const json_t *manifest,
                                            const pfmt_key *key, pfmt_error *error);

#endif
