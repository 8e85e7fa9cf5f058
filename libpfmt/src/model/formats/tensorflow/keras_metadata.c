#include "model/formats/tensorflow/keras_metadata.h"

#include "model/formats/base/word_list.h"
#include "model/formats/syntax/config.h"

enum {
    METADATA_NODE = 1,
    NODE_IDENTIFIER = 4,
    NODE_JSON = 5,
};

bool pfmt_keras_metadata_has_node(pfmt_wire *wire, pfmt_field field)
{
    const bool matches = field.number == METADATA_NODE &&
                         pfmt_wire_string(wire, field.content, NODE_IDENTIFIER).text[0] == '_' &&
                         pfmt_wire_child(wire, field.content, NODE_JSON).size > 0;
    wire->status = pfmt_wire_trouble(wire);
    return matches;
}

/* Returns NULL for a node without JSON, and after a failure. */
static json_t *parse_node(pfmt_wire *wire, pfmt_extent node)
{
    const pfmt_extent extent = pfmt_wire_child(wire, node, NODE_JSON);
    const pfmt_input text = pfmt_input_window(wire->stream.input, extent, "a layer's config");
    json_t *parsed = NULL;
    if (extent.size > 0 && wire->status == PFMT_OK)
        wire->status = pfmt_config_parse(&parsed, &text, wire->error);
    return parsed;
}

static const char *name_in(const json_t *layer)
{
    return json_string_value(json_object_get(json_object_get(layer, "config"), "name"));
}

/*
 * A model's config repeats its layers, with the paths that their vocabularies once came from. Keras
 * builds each layer from the layer's own node instead, and takes its words from the checkpoint.
 * Only saved_model.pb says whether that node belongs to this model, and that is not checked.
 */
static void drop_old_paths(json_t *model, const pfmt_name_map *nodes)
{
    const json_t *layers = json_object_get(json_object_get(model, "config"), "layers");
    for (size_t index = 0; index < json_array_size(layers); index++) {
        json_t *layer = json_array_get(layers, index);
        if (pfmt_name_map_has(nodes, name_in(layer))) {
            json_object_del(json_object_get(layer, "config"), "vocabulary");
            drop_old_paths(layer, nodes);
        }
    }
}

void pfmt_keras_metadata_check(pfmt_wire *wire, const pfmt_auditor *auditor)
{
    pfmt_name_map nodes = {0};
    PFMT_WIRE_EACH (node, wire, pfmt_wire_whole(wire), METADATA_NODE) {
        json_t *layer = parse_node(wire, node);
        if (name_in(layer))
            wire->status = pfmt_name_map_add(&nodes, name_in(layer), wire->error);
        json_decref(layer);
    }
    PFMT_WIRE_EACH (node, wire, pfmt_wire_whole(wire), METADATA_NODE) {
        const pfmt_wire_name identifier = pfmt_wire_string(wire, node, NODE_IDENTIFIER);
        json_t *layer = parse_node(wire, node);
        if (pfmt_word_list_has("_tf_keras_sequential _tf_keras_network _tf_keras_model ",
                               identifier.text))
            drop_old_paths(layer, &nodes);
        if (layer)
            wire->status = auditor->check(auditor, (pfmt_embedded){.config = layer});
        json_decref(layer);
    }
    pfmt_name_map_release(&nodes);
}
