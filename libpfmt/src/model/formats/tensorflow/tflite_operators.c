#include "model/formats/tensorflow/tflite_operators.h"

#include "model/formats/base/word_list.h"
#include "model/formats/tensorflow/tensorflow_nodes.h"
#include "model/formats/tensorflow/tensorflow_operators.h"

#define FLEX "Flex"

/* Field numbers from TFLite's schema.fbs. */
enum {
    CODE_CUSTOM_NAME = 1,
    OPERATOR_CODE = 0,
    OPERATOR_INPUTS = 1,
    OPERATOR_OUTPUTS = 2,
    OPERATOR_OPTIONS = 5,
    OPERATOR_LARGE_OPTIONS_OFFSET = 9,
    OPERATOR_LARGE_OPTIONS_SIZE = 10,
};

/* Operators that the format calls custom, though they come with a runtime and only compute. */
#define OF_TFLITE                                                                          \
    "TFLite_Detection_PostProcess Mfcc AudioSpectrogram AudioMicrofrontend NumericVerify " \
    "ParseExample ParseExampleV2 CTCBeamSearchDecoder MaxPoolWithArgmax DenseImageWarp "   \
    "AveragePool3D MaxPool3D Irfft2d Roll Atan2 Sign Multinomial RandomStandardNormal "    \
    "RandomUniform RandomUniformInt HashTableV2 LookupTableFindV2 LookupTableImportV2 "    \
    "LookupTableSizeV2 aeq.hadamard_rotation odml.scaled_dot_product_attention "           \
    "odml.update_kv_cache odml.update_external_kv_cache "
#define OF_MEDIAPIPE                                                                             \
    "Convolution2DTransposeBias MaxPoolingWithArgmax2D MaxUnpooling2D Resampler "                \
    "Landmarks2TransformMatrix TransformLandmarks TransformTensorBilinear RoIToTransformMatrix " \
    "AlignmentPointsToTransformMatrix FusedBatchNormV3 NGramHash KmeansEmbeddingLookup "         \
    "RaggedTensorToTensor TFSentencepieceTokenizeOp "
#define OF_TFLITE_MICRO                                                                         \
    "CIRCULAR_BUFFER TFLM_DECODE SignalDelay SignalEnergy SignalFftAutoScale SignalFilterBank " \
    "SignalFilterBankLog SignalFilterBankSpectralSubtraction SignalFilterBankSquareRoot "       \
    "SignalFramer SignalIrfft SignalOverlapAdd SignalPCAN SignalRfft SignalStacker SignalWindow "

/* Each of these holds a part of the network, with its weights, as commands for an accelerator. */
#define OF_ACCELERATORS "edgetpu-custom-op ethos-u "

/* An operator such as PrintV2 is dangerous only with some values of an attribute. */
static bool depends_on_attribute(const char *operation)
{
    const pfmt_tensorflow_effect *effect = pfmt_tensorflow_effect_of(operation);
    return effect && effect->attribute;
}

static bool has_harmless_attribute(pfmt_wire *wire, pfmt_extent node, const char *operation)
{
    const pfmt_tensorflow_effect *effect = pfmt_tensorflow_effect_of(operation);
    PFMT_TF_EACH_VALUE (value, wire, node, PFMT_TF_NODE_ATTRIBUTE, effect->attribute) {
        const pfmt_wire_name text = pfmt_wire_string(wire, value, PFMT_TF_VALUE_STRING);
        if (*text.text && !pfmt_word_list_has(effect->harmless_values, text.text))
            return false;
    }
    return true;
}

void pfmt_tflite_check_codes(pfmt_flat_audit *self, pfmt_flat_vector codes)
{
    for (uint64_t code; (code = pfmt_flat_next(&self->flat, &codes)) != 0;) {
        const pfmt_flat_name name = pfmt_flat_string(&self->flat, code, CODE_CUSTOM_NAME);
        const char *flex = pfmt_after(name.text, FLEX);
        if (flex && depends_on_attribute(flex))
            continue;
        if (flex)
            pfmt_tensorflow_check_operator(self->auditor, flex, code);
        else if (*name.text &&
                 !pfmt_word_list_has(OF_TFLITE OF_MEDIAPIPE OF_TFLITE_MICRO OF_ACCELERATORS,
                                     name.text))
            pfmt_auditor_add_finding(self->auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_AT_BYTE(code),
                                     "it has the custom operator \"%s\"", name.text);
    }
}

/* A value in a FlexBuffer. Its length lies just before `start`, in `width` bytes. */
typedef struct {
    uint64_t start, length;
    size_t width;
} flex_value;

static bool require_flex(pfmt_flat *flat, bool is_true)
{
    return pfmt_flat_require(flat, is_true, "the options of a Flex operator are damaged");
}

/* Follows the offset in `slot` backwards. The byte at `tag` has the value's type and width. */
static flex_value follow_flex(pfmt_flat *flat, pfmt_extent whole, pfmt_extent slot, uint64_t tag,
                              uint64_t wanted_type)
{
    const uint64_t packed = pfmt_flat_read(flat, tag, 1);
    const uint64_t distance = pfmt_flat_read(flat, slot.offset, slot.size);
    flex_value value = {slot.offset - distance, .width = (size_t)1 << (packed & 3)};
    if (require_flex(flat, packed >> 2 == wanted_type && distance <= slot.offset &&
                               value.start >= whole.offset + value.width))
        value.length = pfmt_flat_read(flat, value.start - value.width, value.width);
    return require_flex(flat, value.length <= pfmt_extent_end(whole) - value.start)
               ? value
               : (flex_value){0};
}

/* The options are a FlexBuffer, whose root is at its end: a name, and a node of TensorFlow. */
static pfmt_extent node_in(pfmt_flat *flat, pfmt_extent options)
{
    enum {
        STRING = 5,
        VECTOR = 10
    };
    const uint64_t end = pfmt_extent_end(options), width = pfmt_flat_read(flat, end - 1, 1);
    if (!require_flex(flat,
                      __builtin_popcountll(width) == 1 && width <= 8 && options.size >= width + 2))
        return (pfmt_extent){0};
    const flex_value pair =
        follow_flex(flat, options, (pfmt_extent){end - 2 - width, width}, end - 2, VECTOR);
    if (!require_flex(flat, pair.length == 2 && pair.start + 2 * pair.width + 2 <= end))
        return (pfmt_extent){0};
    const flex_value node =
        follow_flex(flat, options, (pfmt_extent){pair.start + pair.width, pair.width},
                    pair.start + 2 * pair.width + 1, STRING);
    return (pfmt_extent){node.start, node.length};
}

/* The Flex delegate runs the operator that the node names, whatever the code is called. */
static void check_flex_node(pfmt_flat_audit *self, pfmt_extent options, const char *claimed)
{
    const pfmt_extent node = node_in(&self->flat, options);
    if (!pfmt_flat_spend(&self->flat, 4 * node.size + 256))
        return;
    pfmt_wire wire = {{self->flat.input}, self->flat.error};
    const pfmt_wire_name name = pfmt_wire_string(&wire, node, PFMT_TF_NODE_OPERATION);
    if (depends_on_attribute(name.text) ? !has_harmless_attribute(&wire, node, name.text)
                                        : strcmp(name.text, claimed) != 0)
        pfmt_tensorflow_check_operator(self->auditor, name.text, node.offset);
    self->flat.status = wire.status;
}

/* A model of more than 2 GiB keeps the options after the FlatBuffer. */
static pfmt_extent options_of(pfmt_flat *flat, uint64_t table)
{
    const pfmt_extent large = {pfmt_flat_integer(flat, table, OPERATOR_LARGE_OPTIONS_OFFSET, 8),
                               pfmt_flat_integer(flat, table, OPERATOR_LARGE_OPTIONS_SIZE, 8)};
    const pfmt_extent small = pfmt_flat_bytes(flat, table, OPERATOR_OPTIONS);
    if (large.offset <= 1)
        return small;
    pfmt_flat_require(flat, small.size == 0, "an operator has two sets of options");
    return pfmt_flat_require_extent(flat, large) ? large : (pfmt_extent){0};
}

void pfmt_tflite_check_operator(pfmt_flat_audit *self, uint64_t table, pfmt_flat_vector codes)
{
    pfmt_flat *flat = &self->flat;
    const uint64_t code =
        pfmt_flat_table_at(flat, codes, pfmt_flat_integer(flat, table, OPERATOR_CODE, 4));
    const pfmt_flat_name name = pfmt_flat_string(flat, code, CODE_CUSTOM_NAME);
    const pfmt_extent options = options_of(flat, table);
    pfmt_flat_numbers(flat, table, OPERATOR_INPUTS, 4);
    pfmt_flat_numbers(flat, table, OPERATOR_OUTPUTS, 4);
    if (pfmt_after(name.text, FLEX) && options.size > 0)
        check_flex_node(self, options, name.text + strlen(FLEX));
    self->unseen_count += pfmt_word_list_has(OF_ACCELERATORS, name.text);
}
