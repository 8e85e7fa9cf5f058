/* From an architecture's name, or a model's config.json, to its graph. */
#ifndef PFMT_MODEL_ARCH_ARCHITECTURE_H
#define PFMT_MODEL_ARCH_ARCHITECTURE_H

#include "model/arch/builder.h"

typedef struct {
    const char *name; /* of the family */
    pfmt_description *describe;
    pfmt_settings settings;
    bool attends;
} pfmt_architecture;

/* Whether a config.json, which may be NULL, is one of timm's or transformers'. */
bool pfmt_config_names_architecture(const json_t *config);

/*
 * `name` is a family, or a model's name in timm or torchvision; `heads` is 0 if it is not given.
 * Either may add to the config, and neither may contradict it. What KCR cannot follow fails with
 * PFMT_ERR_USAGE.
 */
PFMT_MUST_CHECK pfmt_status pfmt_architecture_choose(pfmt_architecture *architecture,
                                                     const char *name, uint64_t heads,
                                                     const json_t *config, pfmt_error *error);

/* Fills an empty graph. `owners` is as for pfmt_builder_run. */
PFMT_MUST_CHECK pfmt_status pfmt_architecture_build(const pfmt_architecture *architecture,
                                                    pfmt_graph *graph, const size_t *owners,
                                                    pfmt_error *error);

/* The first family whose names and shapes the tensors have, or NULL. That is no proof, so
 * `lookalikes` says what else they could be. */
const char *pfmt_architecture_suggest(const char **lookalikes, const pfmt_tensor *tensors,
                                      const size_t *owners, size_t count);

#endif
