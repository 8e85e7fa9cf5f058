#include "model/formats/onnx/onnx_operators.h"

#include "model/formats/base/word_list.h"
#include "model/formats/pytorch/torch_code.h"
#include "model/formats/syntax/wire.h"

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
    ATTRIBUTE_NAME = 1,
    ATTRIBUTE_STRING = 4,
    ATTRIBUTE_GRAPH = 6,
    ATTRIBUTE_GRAPHS = 11,
    ATTRIBUTE_REFERENCE = 21,
};

static const struct {
    const char *names;
    pfmt_rule_number rule;
    const char *effect;
} operators[] = {
    {"PyOp PyFunc PyFuncStateless EagerPyFunc PythonOp PythonOpGrad TritonOp ",
     PFMT_RULE_DANGEROUS_OPERATOR, "runs Python"},
    {"ImageReader ", PFMT_RULE_DANGEROUS_OPERATOR, "reads any file"},
    {"Azure*ToText Azure*Invoker OpenAI*ToText ", PFMT_RULE_DANGEROUS_OPERATOR,
     "sends its inputs over the network"},
    {"EPContext ", PFMT_RULE_CUSTOM_OPERATOR, "loads compiled code"},
};

/* Operators of vendors' domains are ordinary, and a runtime refuses those that it does not have. */
void pfmt_onnx_check_operator(const pfmt_auditor *auditor, const char *name, const char *domain,
                              uint64_t offset)
{
    const char *kind = strstr(domain, "pyop") ? "PyOp" : name;
    for (size_t index = 0; index < PFMT_COUNT_OF(operators); index++)
        if (pfmt_word_list_has(operators[index].names, kind))
            pfmt_auditor_add_finding(auditor, operators[index].rule, PFMT_AT_BYTE(offset),
                                     "it has the operator %s, which %s", name,
                                     operators[index].effect);
}

/* ATen stands for whichever of PyTorch's operators its attribute names. */
static void check_aten(pfmt_wire *wire, const pfmt_auditor *auditor, pfmt_extent node)
{
    PFMT_WIRE_EACH (attribute, wire, node, NODE_ATTRIBUTE) {
        if (strcmp(pfmt_wire_string(wire, attribute, ATTRIBUTE_NAME).text, "operator") != 0)
            continue;
        const pfmt_wire_name name = pfmt_wire_string(wire, attribute, ATTRIBUTE_STRING);
        const char *colon = strrchr(name.text, ':');
        pfmt_torch_check_operator(auditor, pfmt_bytes_of("aten"),
                                  pfmt_bytes_of(colon ? colon + 1 : name.text));
        if (pfmt_wire_child(wire, attribute, ATTRIBUTE_REFERENCE).size > 0)
            pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_AT_BYTE(node.offset),
                                     "it has the operator ATen, and computes what that calls");
    }
}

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

static void check_nodes(pfmt_wire *wire, const pfmt_auditor *auditor, pfmt_extent owner,
                        uint32_t field, unsigned depth)
{
    if (!pfmt_wire_may_descend(wire, depth))
        return;
    PFMT_WIRE_EACH (node, wire, owner, field) {
        const pfmt_wire_name name = pfmt_wire_string(wire, node, NODE_OPERATOR);
        const pfmt_wire_name domain = pfmt_wire_string(wire, node, NODE_DOMAIN);
        pfmt_onnx_check_operator(auditor, name.text, domain.text, node.offset);
        if (strcmp(name.text, "ATen") == 0)
            check_aten(wire, auditor, node);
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
