/* Ways through the dictionaries, lists and objects that a PyTorch checkpoint holds. */
#ifndef PFMT_MODEL_FORMATS_TORCH_OBJECTS_H
#define PFMT_MODEL_FORMATS_TORCH_OBJECTS_H

#include "model/formats/pickle.h"

/* A member of a mapping or a sequence. In a sequence, `key` is NULL. */
typedef struct {
    const pfmt_py *key;
    const pfmt_py *value;
} pfmt_py_member;

bool pfmt_py_is_mapping(const pfmt_py *value);

/* Returns false past the last member. */
bool pfmt_py_member_at(pfmt_py_member *member, const pfmt_py *container, size_t index);

/*
 * Whether a NumPy array or a tensor of several floats lies anywhere within the value. `searched`
 * counts the work of all searches in one file; past a limit, the answer is always yes.
 */
PFMT_MUST_CHECK pfmt_status pfmt_py_holds_weights(bool *holds, const pfmt_py *value,
                                                  size_t *searched, pfmt_error *error);

/* Whether training scripts keep an optimizer, a schedule or random numbers under such a key. */
bool pfmt_py_is_training_key(const pfmt_py *key);

/* The index of the member in which a checkpoint keeps its weights, or PFMT_NONE if it has none. */
PFMT_MUST_CHECK pfmt_status pfmt_py_choose_weights(size_t *index, const pfmt_py *root,
                                                   size_t *searched, pfmt_error *error);

/* The value that a key names, or several keys joined by dots; NULL if there is none. */
const pfmt_py *pfmt_py_find(const pfmt_py *root, const char *path);

#endif
