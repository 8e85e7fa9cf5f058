/*
 * OpenVINO's IR: a graph in NAME.xml, whose constants lie in NAME.bin.
 *
 * Where a file can name code, another file or a pickle, in Core.read_model (OpenVINO 2026.5):
 * - a layer's "version" and "type", in the bodies of loops too: reported unless they are OpenVINO's
 *   own, or its tokenizers'. No file names the library of an extension; the program loads that;
 * - a chat template in the runtime information, which OpenVINO GenAI renders: judged as a template;
 * - the constants, whose file is found by the graph's own name, and never by a path in it.
 * Its other frontends read ONNX, TensorFlow, TFLite, GGUF and Paddle, which have their own rows.
 */
#include "core/base/path.h"
#include "core/base/stream.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/base/word_list.h"
#include "model/formats/table.h"

#include <expat.h>
#include <fnmatch.h>
#include <stdio.h>

#define MAX_SIZE (256 * PFMT_MIB)
#define MAX_DEPTH 256
#define READ_SIZE \
    (4 * PFMT_MIB) /* large, because expat parses an unfinished token again with each piece */

/* The operators of openvino-tokenizers, which come with every language model. */
#define TOKENIZERS                                                                              \
    "BPETokenizer ByteFallback BytesToChars CaseFold CharsMapNormalization CharsToBytes "       \
    "CombineSegments EqualStr "                                                                 \
    "FuzeRagged NormalizeUnicode RaggedTensorPack RaggedToDense RaggedToRagged RaggedToSparse " \
    "RegexNormalization "                                                                       \
    "RegexSplit Sentencepiece*okenizer SpecialTokensSplit StringTensorPack StringTensorUnpack " \
    "StringToHashBucket "                                                                       \
    "TrieTokenizer Truncate UTF8Validate UnigramTokenizer VocabDecoder VocabEncoder "           \
    "WordpieceTokenizer "

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    XML_Parser parser;
    pfmt_status status;
    unsigned depth;
    char constant[256]; /* the name of the current layer, if it is a constant */
    size_t unseen_count;
} graph_walk;

typedef struct {
    char text[PFMT_MAX_PATH_SIZE];
} data_name;

static data_name name_of_data(const char *path)
{
    const char *own = pfmt_base_name(path), *dot = strrchr(own, '.');
    data_name name;
    snprintf(name.text, sizeof name.text, "%.*s.bin",
             (int)(dot ? (size_t)(dot - own) : strlen(own)), own);
    return name;
}

static const char *attribute(const char **attributes, const char *name)
{
    while (*attributes && strcmp(*attributes, name) != 0)
        attributes += 2;
    return *attributes ? attributes[1] : "";
}

static pfmt_status add_constant(graph_walk *self, const char **attributes)
{
    const char *type = attribute(attributes, "element_type");
    const uint64_t offset = strtoull(attribute(attributes, "offset"), NULL, 10),
                   size = strtoull(attribute(attributes, "size"), NULL, 10);
    pfmt_tensor tensor = {self->constant, !strcmp(type, "f32")    ? PFMT_F32
                                          : !strcmp(type, "f16")  ? PFMT_F16
                                          : !strcmp(type, "bf16") ? PFMT_BF16
                                          : !strcmp(type, "f64")  ? PFMT_F64
                                                                  : PFMT_U8};
    const pfmt_input *data;
    char *end;
    for (const char *axis = attribute(attributes, "shape"); *axis && tensor.dtype != PFMT_U8;
         axis = end + strspn(end, ", ")) {
        pfmt_tensor_add_axis(&tensor, strtoull(axis, &end, 10));
        if (end == axis)
            return pfmt_fail(self->auditor->error, PFMT_ERR_MALFORMED,
                             "the shape of \"%s\" is not numbers", self->constant);
    }
    if (tensor.dtype == PFMT_U8)
        pfmt_tensor_add_axis(&tensor, size);
    self->unseen_count += pfmt_word_list_has("[iu][1-8] nf4 f[48]e* ", type);
    if (size == 0)
        return PFMT_OK;
    PFMT_TRY(pfmt_auditor_hold_companion(&data, self->auditor, self->checkpoint,
                                         name_of_data(self->auditor->name).text));
    return pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                   (pfmt_place){data, offset}, size);
}

static void check_layer(graph_walk *self, const char **attributes)
{
    const char *type = attribute(attributes, "type"), *version = attribute(attributes, "version");
    const char *name = attribute(attributes, "name");
    snprintf(self->constant, sizeof self->constant, "%s",
             strcmp(type, "Const") != 0                      ? ""
             : *name && strlen(name) < sizeof self->constant ? name
                                                             : "constant");
    if (*version &&
        !pfmt_word_list_has("opset[0-9] opset[0-9][0-9] ie_internal_opset experimental ",
                            version) &&
        !pfmt_word_list_has(TOKENIZERS, type))
        pfmt_auditor_add_finding(
            self->auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_ANYWHERE,
            "it has the operator %.100s of \"%.100s\", which needs an extension", type, version);
}

static pfmt_status check_element(graph_walk *self, const char *name, const char **attributes)
{
    if (++self->depth > MAX_DEPTH)
        return pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT, "it nests deeper than %d",
                         MAX_DEPTH);
    if (strcmp(name, "layer") == 0)
        check_layer(self, attributes);
    if (strstr(name, "chat_template") || strstr(attribute(attributes, "name"), "chat_template"))
        return pfmt_auditor_check_template(self->auditor,
                                           pfmt_bytes_of(attribute(attributes, "value")));
    return strcmp(name, "data") == 0 && *self->constant ? add_constant(self, attributes) : PFMT_OK;
}

static void keep(graph_walk *self, pfmt_status status)
{
    self->status = status;
    if (status != PFMT_OK)
        XML_StopParser(self->parser, XML_FALSE);
}

static void on_start(void *walk, const char *name, const char **attributes)
{
    keep(walk, check_element(walk, name, attributes));
}

static void on_end(void *walk, const char *name)
{
    (void)name;
    ((graph_walk *)walk)->depth--;
}

/* OpenVINO's parser ignores entities, so with them the two would read different graphs. */
static void on_doctype(void *walk, const char *name, const char *system, const char *public,
                       int has_subset)
{
    (void)name, (void)system, (void)public, (void)has_subset;
    keep(walk, pfmt_fail(((graph_walk *)walk)->auditor->error, PFMT_ERR_MALFORMED,
                         "it has a DOCTYPE, which OpenVINO does not write"));
}

static pfmt_status parse(graph_walk *self)
{
    const pfmt_input *input = self->auditor->input;
    pfmt_error *error = self->auditor->error;
    XML_SetUserData(self->parser, self);
    XML_SetElementHandler(self->parser, on_start, on_end);
    XML_SetStartDoctypeDeclHandler(self->parser, on_doctype);
    for (uint64_t index = 0; index * READ_SIZE < input->size; index++) {
        const pfmt_extent piece =
            pfmt_extent_piece((pfmt_extent){0, input->size}, READ_SIZE, index);
        void *buffer = XML_GetBuffer(self->parser, (int)piece.size);
        if (!buffer)
            return pfmt_fail_memory(error);
        PFMT_TRY(pfmt_input_read(input, piece, buffer, error));
        if (XML_ParseBuffer(self->parser, (int)piece.size, pfmt_extent_end(piece) == input->size) !=
            XML_STATUS_OK)
            return self->status != PFMT_OK
                       ? self->status
                       : pfmt_fail(error, PFMT_ERR_MALFORMED, "its XML is damaged or cut short: %s",
                                   XML_ErrorString(XML_GetErrorCode(self->parser)));
    }
    return PFMT_OK;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    if (auditor->input->size > MAX_SIZE)
        return pfmt_fail(auditor->error, PFMT_ERR_LIMIT, "the graph is larger than 256 MiB");
    graph_walk self = {auditor, checkpoint, XML_ParserCreate(NULL)};
    const pfmt_status status = self.parser ? parse(&self) : pfmt_fail_memory(auditor->error);
    pfmt_auditor_note_unseen(auditor, self.unseen_count, "they are quantized");
    XML_ParserFree(self.parser);
    return status;
}

/* Finds the first element's name, past any declarations, comments and text. */
static pfmt_status find_root(pfmt_cursor *root, pfmt_stream *stream, pfmt_error *error)
{
    const char *closer = ""; /* what ends the comment or declaration that is open */
    for (uint64_t offset = 0;; offset++) {
        PFMT_TRY(pfmt_stream_view(root, stream, offset, error));
        const pfmt_bytes rest = root->rest;
        if (rest.size == 0)
            return PFMT_OK;
        if (*closer)
            closer = pfmt_bytes_start_with(rest, closer) ? "" : closer;
        else if (pfmt_bytes_start_with(rest, "<?"))
            closer = "?>";
        else if (pfmt_bytes_start_with(rest, "<!--"))
            closer = "-->";
        else if (rest.data[0] == '<' && !pfmt_bytes_start_with(rest, "<!"))
            return PFMT_OK;
    }
}

/* Other XML has a root of this name too, but no version, or one such as "1.9". */
static bool is_net(pfmt_bytes root)
{
    char tag[PFMT_HEAD_SIZE];
    snprintf(tag, sizeof tag, "%.*s", (int)root.size, root.data);
    char *end = strchr(tag, '>');
    if (end)
        *end = '\0';
    return fnmatch("<net[[:space:]]*", tag, FNM_CASEFOLD) == 0 &&
           (!end || (strstr(tag, "version") && fnmatch("* version=\"[0-9].*", tag, 0) != 0));
}

/* OpenVINO's parser skips any text before the root, which only a name can tell from a manual. */
static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    pfmt_stream stream = {file->input};
    pfmt_cursor root;
    *matches =
        file->text.is_text && (file->text.first == '<' || PFMT_NAME_IS(file->input->path, "*.xml"));
    if (*matches) {
        PFMT_TRY(find_root(&root, &stream, error));
        *matches = is_net(root.rest);
    }
    return PFMT_OK;
}

static pfmt_status list_data_file(pfmt_companion_list *list, const pfmt_input *input,
                                  pfmt_error *error)
{
    (void)input;
    return pfmt_companion_list_add(list, name_of_data(list->name).text, error);
}

const pfmt_format pfmt_format_openvino = {
    .name = "openvino",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.xml", PFMT_NAME_DATA_FILES}),
    .detect = detect,
    .list_companions = list_data_file,
    .audit = audit,
};
