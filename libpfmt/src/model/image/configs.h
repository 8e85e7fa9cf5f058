/* Translates the image settings of timm and transformers into the manifest's "images". */
#ifndef PFMT_MODEL_IMAGE_CONFIGS_H
#define PFMT_MODEL_IMAGE_CONFIGS_H

#include "core/base/json.h"

/*
 * Adds to `images` what the model's library would do. `config` is the model's config.json, and
 * `processor` is the config of transformers' image processor. Each may be NULL.
 *
 * Fails with PFMT_ERR_MALFORMED for a setting that has no valid value, and with
 * PFMT_ERR_UNSUPPORTED for steps that "images" cannot describe.
 */
PFMT_MUST_CHECK pfmt_status pfmt_images_from_configs(json_t *images, json_t *config,
                                                     json_t *processor, pfmt_error *error);

#endif
