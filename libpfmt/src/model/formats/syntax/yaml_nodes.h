/*
 * Turns libyaml's events into JSON values. A scalar becomes a string, or null. Aliases share their
 * value, and "<<" is merged as PyYAML merges it.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_YAML_NODES_H
#define PFMT_MODEL_FORMATS_SYNTAX_YAML_NODES_H

#include "core/base/json.h"

#define PFMT_MAX_YAML_SIZE (16 * PFMT_MIB)

typedef struct {
    /*
     * Takes each node once, after its members. `tag` is empty if the node has none. Aliases make a
     * walk of the whole document exponential, so look only a fixed number of levels into a node. A
     * member that a later one replaces comes as a mapping of its own.
     */
    pfmt_status (*take_node)(void *context, const char *tag, json_t *node);
    void *context;

    json_t *document;  /* the first one, or NULL; the caller releases it, also after a failure */
    bool is_ambiguous; /* a key repeats or is no text, or a collection has a tag or holds itself */
    bool has_bad_syntax;
} pfmt_yaml_reading;

PFMT_MUST_CHECK pfmt_status pfmt_yaml_read(pfmt_yaml_reading *reading, const pfmt_input *input,
                                           pfmt_error *error);

#endif
