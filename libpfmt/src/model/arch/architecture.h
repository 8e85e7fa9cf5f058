/* Builds a model's graph from the name of its architecture, or from its config.json. */
#ifndef PFMT_MODEL_ARCH_ARCHITECTURE_H
#define PFMT_MODEL_ARCH_ARCHITECTURE_H

#include "model/arch/builder.h"

typedef struct {
    const char *name; /* The name of the family. */
    pfmt_description *describe;
    pfmt_settings settings;
} pfmt_architecture;

/* Returns true if a config.json, which may be NULL, is one of timm's or transformers'. */
bool pfmt_config_names_architecture(const json_t *config);

/*
 * Chooses the family and its settings. `name` is a family, a model's name in timm or torchvision,
 * or NULL; `heads` is 0 if not given. Both may add to the config, but must not contradict it. Fails
 * with PFMT_ERR_USAGE for a model that KCR does not support.
 */
PFMT_MUST_CHECK pfmt_status pfmt_architecture_choose(pfmt_architecture *architecture,
                                                     const char *name, uint64_t heads,
                                                     const json_t *config, pfmt_error *error);

/*
 * Prepares for the form of KCR that moves hidden states too. Fails with PFMT_ERR_USAGE if the
 * config makes the model return them.
 */
PFMT_MUST_CHECK pfmt_status pfmt_architecture_move_hidden(pfmt_architecture *architecture,
                                                          pfmt_error *error);

/* Fills an empty graph. `owners` is as for pfmt_builder_run. */
PFMT_MUST_CHECK pfmt_status pfmt_architecture_build(const pfmt_architecture *architecture,
                                                    pfmt_graph *graph, const size_t *owners,
                                                    pfmt_error *error);

/*
 * Returns the first family whose names and shapes match the tensors, or NULL. A match does not
 * prove the architecture, so `lookalikes` names other networks that would match too.
 */
const char *pfmt_architecture_suggest(const char **lookalikes, const pfmt_tensor *tensors,
                                      const size_t *owners, size_t count);

#endif
