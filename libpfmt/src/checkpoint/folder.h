/* The part that each file plays in a model's folder. */
#ifndef PFMT_CHECKPOINT_FOLDER_H
#define PFMT_CHECKPOINT_FOLDER_H

#include "checkpoint/tree.h"

/* The name of the file that has the weights, or lists their shards. It fails unless one is best. */
PFMT_MUST_CHECK pfmt_status pfmt_folder_choose_weights(const char **name, const pfmt_tree *tree,
                                                       pfmt_error *error);

/* The file that frameworks look for when the weights of `name` are in one safetensors file. */
char *pfmt_folder_name_output(pfmt_arena *arena, const char *name);

/* Parses a JSON file beside the file `beside`. `out` becomes NULL if there is none. */
PFMT_MUST_CHECK pfmt_status pfmt_folder_read_json(json_t **out, const pfmt_tree *tree,
                                                  const char *beside, const char *name,
                                                  pfmt_error *error);

/*
 * Whether a file that is not the chosen weights is to travel with them. `modules` is the
 * modules.json of sentence-transformers, or NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_folder_is_companion(bool *is_companion,
                                                     const pfmt_tree_entry *file,
                                                     const json_t *modules, pfmt_job *job,
                                                     pfmt_error *error);

#endif
