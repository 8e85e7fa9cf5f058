/*
 * What MediaPipe ships beside TFLite models: bundles (.task), which are zips of models, and graphs
 * (.binarypb), which connect calculators that are built into the application.
 *
 * Where a file can name code, another file or a pickle, in MediaPipe 1.5:
 * - a bundle's members, which are looked up by fixed names: audited as files, except two of
 * settings;
 * - a node's calculator: refused if it writes a video, or runs a graph of TensorFlow;
 * - the profiler's path for its log, which is written: refused;
 * - the paths of models and labels that calculators read: not followed, because they are resolved
 *   against the application's folder. The report says so;
 * - packet generators, an old kind of calculator: not read, so such a graph is not recognised.
 */
#include "model/formats/base/word_list.h"
#include "model/formats/syntax/wire.h"
#include "model/formats/table.h"

#include <ctype.h>

#define ALIGNMENT 4
#define MAX_GRAPH_SIZE (16 * PFMT_MIB)

/* A face's mesh, and the tokens and prompts of a language model. Both are protocol buffers. */
#define SETTINGS "geometry_pipeline_metadata_*.binarypb METADATA "
#define DANGEROUS_CALCULATORS "*OpenCvVideoEncoder* *TensorFlowSessionFrom* "

/* Field numbers from calculator.proto. */
enum {
    GRAPH_NODE = 1,
    GRAPH_PROFILER = 18,
    NODE_NAME = 1,
    NODE_CALCULATOR = 2,
    NODE_FIRST_STREAM = 3,
    NODE_LAST_STREAM = 6,
    PROFILER_LOG_PATH = 9,
};

static bool has_settings(const pfmt_archive *zip)
{
    return pfmt_archive_find(zip, "TF_LITE_*") ||
           pfmt_archive_find(zip, "geometry_pipeline_metadata_*.binarypb");
}

static pfmt_member_role member_role(const pfmt_archive *zip, size_t index)
{
    return pfmt_word_list_has(SETTINGS, zip->members[index].name) ? PFMT_MEMBER_AS_DATA
                                                                  : PFMT_MEMBER_AS_FILE;
}

static pfmt_status audit_bundle(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    for (size_t index = 0; index < auditor->members->count; index++)
        if (member_role(auditor->members, index) == PFMT_MEMBER_AS_DATA)
            pfmt_auditor_add_finding(auditor, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
                                     "the settings in \"%.200s\" were not read",
                                     auditor->members->members[index].name);
    return PFMT_OK;
}

/* MediaPipe aligns each member with up to four zeros before its header, even the first member. */
static bool starts_as_bundle(pfmt_file_head head)
{
    size_t zeros = 0;
    while (zeros < ALIGNMENT && head.bytes.data[zeros] == 0)
        zeros++;
    return zeros > 0 && pfmt_is_zip((pfmt_bytes){head.bytes.data + zeros, 4});
}

const pfmt_format pfmt_format_mediapipe_bundle = {
    .name = "tflite",
    .content = PFMT_HOLDS_FILES,
    .has_signature = starts_as_bundle,
    .base = &pfmt_format_zip,
    .list_members = pfmt_archive_read_inner_zip,
    .has_members = has_settings,
    .member_role = member_role,
    .audit = audit_bundle,
};

static pfmt_status audit_graph(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    pfmt_wire wire = {{auditor->input}, auditor->error};
    const pfmt_extent graph = pfmt_wire_whole(&wire);
    PFMT_WIRE_EACH (node, &wire, graph, GRAPH_NODE) {
        const pfmt_wire_name name = pfmt_wire_string(&wire, node, NODE_CALCULATOR);
        if (pfmt_word_list_has(DANGEROUS_CALCULATORS, name.text))
            pfmt_auditor_add_finding(
                auditor, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_AT_BYTE(node.offset),
                "it has the calculator %s, which writes a file or runs another graph", name.text);
    }
    PFMT_WIRE_EACH (profiler, &wire, graph, GRAPH_PROFILER)
        if (pfmt_wire_child(&wire, profiler, PROFILER_LOG_PATH).size > 0)
            pfmt_auditor_add_finding(auditor, PFMT_RULE_DANGEROUS_OPERATOR,
                                     PFMT_AT_BYTE(profiler.offset),
                                     "its profiler writes into a file that it names");
    pfmt_auditor_add_finding(auditor, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
                             "it is a graph of MediaPipe; the models that it runs are other files");
    return wire.status;
}

/* A node starts with its calculator, which is a class's name, and goes on with its streams. */
static bool is_node(pfmt_wire *wire, pfmt_extent node)
{
    const pfmt_wire_name name = pfmt_wire_string(wire, node, NODE_CALCULATOR);
    pfmt_field first, second;
    return pfmt_wire_next(&first, wire, &node) && first.number == NODE_CALCULATOR &&
           pfmt_wire_next(&second, wire, &node) && second.has_length &&
           second.number >= NODE_FIRST_STREAM && second.number <= NODE_LAST_STREAM &&
           isalpha((uint8_t)*name.text) &&
           !name.text[strspn(name.text, PFMT_IDENTIFIER_LETTERS ".:")];
}

/*
 * No other loader may take what passes for a graph. TensorFlow refuses a node without a name. Its
 * other messages and Core ML need field 2, and ONNX needs field 7.
 */
static bool is_no_other_model(pfmt_wire *wire, pfmt_extent first_node)
{
    return pfmt_wire_child(wire, first_node, NODE_NAME).size == 0 &&
           pfmt_wire_child(wire, pfmt_wire_whole(wire), 2).offset == 0 &&
           pfmt_wire_child(wire, pfmt_wire_whole(wire), 7).offset == 0;
}

static pfmt_status detect_graph(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    pfmt_wire wire = {{file->input}, error};
    pfmt_extent rest = pfmt_wire_whole(&wire);
    pfmt_field first;
    *matches = file->input->size <= MAX_GRAPH_SIZE && pfmt_wire_next(&first, &wire, &rest) &&
               first.number == GRAPH_NODE && first.has_length && is_node(&wire, first.content) &&
               is_no_other_model(&wire, first.content);
    return pfmt_wire_trouble(&wire);
}

const pfmt_format pfmt_format_mediapipe_graph = {
    .name = "tflite",
    .content = PFMT_HOLDS_TENSORS,
    .detect = detect_graph,
    .audit = audit_graph,
};
