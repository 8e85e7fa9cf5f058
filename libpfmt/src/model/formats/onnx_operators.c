#include "model/formats/onnx_operators.h"

#include "model/formats/wire.h"
#include "model/formats/word_list.h"

/* Field numbers from onnx.proto. */
enum {
    MODEL_GRAPH = 7,
    MODEL_TRAINING = 20,
    MODEL_FUNCTION = 25,
    TRAINING_INITIALIZATION = 1,
    TRAINING_ALGORITHM = 2,
    GRAPH_NODE = 1,
    FUNCTION_NODE = 7,
    FUNCTION_ATTRIBUTE = 11,
    NODE_OPERATOR = 4,
    NODE_ATTRIBUTE = 5,
    NODE_DOMAIN = 7,
    ATTRIBUTE_GRAPH = 6,
    ATTRIBUTE_GRAPHS = 11,
};

static void check_nodes(pfmt_wire *wire, const pfmt_auditor *auditor, pfmt_extent owner,
                        uint32_t field, unsigned depth);

static void check_attributes(pfmt_wire *wire, const pfmt_auditor *auditor, pfmt_extent owner,
                             uint32_t field, unsigned depth)
{
    PFMT_WIRE_EACH (attribute, wire, owner, field)
        for (pfmt_field inner; pfmt_wire_next(&inner, wire, &attribute);)
            if (inner.has_length &&
                (inner.number == ATTRIBUTE_GRAPH || inner.number == ATTRIBUTE_GRAPHS))
                check_nodes(wire, auditor, inner.content, GRAPH_NODE, depth + 1);
}

/* Operators of vendors' domains are ordinary, and a runtime refuses those that it does not have. */
static void check_nodes(pfmt_wire *wire, const pfmt_auditor *auditor, pfmt_extent owner,
                        uint32_t field, unsigned depth)
{
    if (!pfmt_wire_may_descend(wire, depth))
        return;
    PFMT_WIRE_EACH (node, wire, owner, field) {
        const pfmt_wire_name name = pfmt_wire_string(wire, node, NODE_OPERATOR);
        const pfmt_wire_name domain = pfmt_wire_string(wire, node, NODE_DOMAIN);
        if (pfmt_word_list_has("PyOp PyFunc PyFuncStateless EagerPyFunc PythonOp PythonOpGrad ",
                               name.text) ||
            pfmt_word_list_has("*pyop* ", domain.text))
            pfmt_auditor_add_finding(auditor, PFMT_RULE_DANGEROUS_OPERATOR,
                                     PFMT_AT_BYTE(node.offset),
                                     "it has the operator %s, which runs Python", name.text);
        else if (strcmp(name.text, "EPContext") == 0)
            pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_AT_BYTE(node.offset),
                                     "it has the operator EPContext, which loads compiled code");
        check_attributes(wire, auditor, node, NODE_ATTRIBUTE, depth);
    }
}

pfmt_status pfmt_onnx_check_operators(const pfmt_auditor *auditor)
{
    pfmt_wire wire = {{auditor->input}, auditor->error};
    pfmt_extent model = pfmt_wire_whole(&wire);
    for (pfmt_field field; pfmt_wire_next(&field, &wire, &model);) {
        if (field.number == MODEL_GRAPH)
            check_nodes(&wire, auditor, field.content, GRAPH_NODE, 0);
        if (field.number == MODEL_FUNCTION) {
            check_nodes(&wire, auditor, field.content, FUNCTION_NODE, 0);
            check_attributes(&wire, auditor, field.content, FUNCTION_ATTRIBUTE, 0);
        }
        for (uint32_t part = TRAINING_INITIALIZATION;
             field.number == MODEL_TRAINING && part <= TRAINING_ALGORITHM; part++)
            PFMT_WIRE_EACH (graph, &wire, field.content, part)
                check_nodes(&wire, auditor, graph, GRAPH_NODE, 0);
    }
    return pfmt_wire_trouble(&wire);
}
