/* Navigates the dictionaries, lists and objects in a PyTorch checkpoint. */
#ifndef PFMT_MODEL_FORMATS_PICKLE_TORCH_OBJECTS_H
#define PFMT_MODEL_FORMATS_PICKLE_TORCH_OBJECTS_H

#include "model/formats/pickle/pickle.h"

/* A module's state dict has this key for whatever else the module wants to keep. */
#define PFMT_EXTRA_STATE "_extra_state"

/* A member of a mapping or a sequence. In a sequence, `key` is NULL. */
typedef struct {
    const pfmt_py *key;
    const pfmt_py *value;
} pfmt_py_member;

bool pfmt_py_is_mapping(const pfmt_py *value);
bool pfmt_py_calls_numpy(const pfmt_py *value, const char *function);

/* Returns false past the last member. */
bool pfmt_py_member_at(pfmt_py_member *member, const pfmt_py *container, size_t index);

/*
 * Sets `holds` if the value contains, at any depth, a NumPy array or a tensor of several floats.
 * `searched` accumulates the work of all searches in one file. Once that work exceeds a limit, any
 * container is assumed to hold weights.
 */
PFMT_MUST_CHECK pfmt_status pfmt_py_holds_weights(bool *holds, const pfmt_py *value,
                                                  size_t *searched, pfmt_error *error);

/* The same, but only for tensors of two or more axes that are no part of an optimizer's state. */
PFMT_MUST_CHECK pfmt_status pfmt_py_holds_network(bool *holds, const pfmt_py *value,
                                                  size_t *searched, pfmt_error *error);

/* Whether the key is a usual name for training state: an optimizer, a scheduler or RNG state. */
bool pfmt_py_is_training_key(const pfmt_py *key);

/* Finds the index of the member of `root` that holds the weights, or PFMT_NONE. */
PFMT_MUST_CHECK pfmt_status pfmt_py_choose_weights(size_t *index, const pfmt_py *root,
                                                   size_t *searched, pfmt_error *error);

/* Returns the value at `path`, which is a key or several keys joined by dots, or NULL. */
const pfmt_py *pfmt_py_find(const pfmt_py *root, const char *path);

#endif
