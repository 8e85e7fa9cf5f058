/*
 * Keras describes each object as {"module", "class_name", "config", "registered_name"}. The same
 * JSON is in a .keras file or its unzipped folder, in a preset of KerasHub, in HDF5 and in a
 * SavedModel. Every object counts, so those in compile_config, build_config, training_config and
 * inbound_nodes do too. Later releases refuse some of what follows; a file is judged for them all.
 *
 * Where a file can name code, another file or a pickle, in keras.saving.load_model (Keras 3.0 to
 * 3.16, tf-keras 2.22, KerasHub 0.32):
 * - "module" with "class_name", with a function's "config", or with the "spec_name" of a
 *   __typespec__: judged as imports, unless they are Keras' own classes and numeric functions;
 * - "registered_name", which is imported if the first name is missing: judged in the same way;
 * - the module "builtins", which means Keras' or the caller's function, or else Python's: the last
 *   are judged as imports;
 * - bytecode in __lambda__, in Lambda, and in a cell's wrapper; a pickle in TorchModuleWrapper; the
 *   path of a SavedModel in TFSMLayer or ReloadedLayer: reported as remote code;
 * - the functions and modules of JaxLayer and FlaxLayer, which are objects like any other;
 * - TensorFlow's functions, methods and operators, in the layers that wrap them: judged by name;
 * - the paths of vocabularies, merges, SentencePiece models and KerasCV's weights: outside paths;
 * - a name without a module: not judged, because it is only looked up among Keras' layers and the
 *   caller's own objects;
 * - a preset's task.json, tokenizer.json and the like: judged as configs, whatever their size;
 * - the weights and assets: audited as the files that they are.
 */
#include "review/audit/loaders.h"

#include "model/formats/base/name_pattern.h"
#include "model/formats/base/word_list.h"
#include "model/formats/syntax/config.h"
#include "model/formats/tensorflow/tensorflow_operators.h"
#include "review/audit/named_files.h"
#include "review/audit/pickles.h"

#include <stdio.h>

#define PACKAGES "keras tf_keras tensorflow.keras keras_hub keras_nlp keras_cv "
#define MODULES "keras.* tf_keras.* tensorflow.keras.* keras_hub.* keras_nlp.* keras_cv.* "

/* No model is built from these. Importing some runs them, and their objects download and write. */
#define OTHER_MODULES                                                                          \
    "*.applications* *.callbacks* *.datasets* *.export* *.saving* *.testing* *.tools* *_test " \
    "*.benchmarks* *.vllm* *.models.legacy* *.__* "
#define APPLICATION_LAYERS "LayerScale StochasticDepth CustomScaleLayer "

/* The public modules have nothing but numeric functions, and the helpers that follow. */
#define NUMERIC_MODULES                                                                         \
    "*keras.activations *keras.losses *keras.metrics *keras.ops *keras.ops.image "              \
    "*keras.ops.linalg *keras.ops.nn *keras.ops.numpy *keras.src.activations "                  \
    "*keras.src.activations.activations *keras.src.losses *keras.src.losses.losses "            \
    "*keras.src.metrics.*_metrics keras.src.ops.image keras.src.ops.linalg keras.src.ops.math " \
    "keras.src.ops.nn keras.src.ops.numpy "
#define HELPERS "*serialize* get get_registered* *export "

/* Those of IPython are among them. Classes of exceptions are left out, being harmless. */
#define PYTHON_BUILTINS                                                                          \
    "_* *.* abs aiter all anext any ascii bin bool breakpoint bytearray bytes callable chr "     \
    "classmethod compile complex copyright credits delattr dict dir display divmod enumerate "   \
    "eval exec execfile exit filter float format frozenset get_ipython getattr globals hasattr " \
    "hash help hex id input int isinstance issubclass iter len license list locals map max "     \
    "memoryview min next object oct open ord pow print property quit range repr reversed round " \
    "runfile set setattr slice sorted staticmethod str sum super tuple type vars zip "

/* The parts of TensorFlow's API that compute, and the exceptions among them. */
#define TENSORFLOW_MODULES                                                                        \
    "__operators__.* audio.* bitwise.* debugging.assert_* debugging.check_numerics "              \
    "debugging.is_* "                                                                             \
    "dtypes.* experimental.numpy.* image.* io.decode_* io.encode_* io.parse_* linalg.* losses.* " \
    "manip.* math.* nn.* quantization.* ragged.* random.* sets.* signal.* sparse.* spectral.* "   \
    "strings.* keras.activations.* keras.losses.* keras.metrics.* debugging.Assert Assert "
#define TENSORFLOW_EFFECTS                                                                   \
    "load_* *_file *_files py_func* numpy_function print import_graph_def rpc_* d_tensor_* " \
    "xla_* *_proto *unigram* *saved_model *serialize *.get "

#define TENSOR_MEMBERS                                                                         \
    "values flat_values indices dense_shape row_* nested_* nrows value_rowids bounding_shape " \
    "with_values with_flat_values with_row_splits_dtype merge_dims to_tensor to_sparse "

static bool is_identifier(const char *name)
{
    return *name && !name[strspn(name, PFMT_IDENTIFIER_LETTERS)];
}

static bool is_keras_module(const char *module)
{
    return pfmt_word_list_has(PACKAGES MODULES, module);
}

/*
 * Keras builds a class only through from_config, which the classes that it merely imports lack. It
 * returns a function as it is, and File is one.
 */
static bool is_own_class(const char *module, const char *name)
{
    return is_keras_module(module) && is_identifier(name) &&
           pfmt_word_list_has("[A-Z]* _[A-Z]* ", name) && strcmp(name, "File") != 0 &&
           (!pfmt_word_list_has(OTHER_MODULES, module) ||
            (strstr(module, ".applications.") && pfmt_word_list_has(APPLICATION_LAYERS, name)));
}

static bool is_own_function(const char *module, const char *name)
{
    return is_keras_module(module) && pfmt_word_list_has(NUMERIC_MODULES, module) &&
           is_identifier(name) && *name >= 'a' && !pfmt_word_list_has(HELPERS, name);
}

static bool is_own_type(const char *module, const char *name)
{
    return pfmt_word_list_has("tensorflow.python.framework.tensor "
                              "tensorflow.python.framework.tensor_spec "
                              "tensorflow.python.framework.sparse_tensor "
                              "tensorflow.python.ops.ragged.ragged_tensor ",
                              module) &&
           pfmt_word_list_has("TensorSpec SparseTensorSpec RaggedTensorSpec ", name);
}

typedef bool name_test(const char *module, const char *name);

static void check_name(const pfmt_subject *subject, const char *module, const char *name,
                       name_test *is_own)
{
    char path[1024];
    const bool is_callers = strcmp(module, "builtins") == 0 &&
                            (strchr(name, '>') || !pfmt_word_list_has(PYTHON_BUILTINS, name));
    snprintf(path, sizeof path, "%s.%s", module, name);
    if (!is_callers && !is_own(module, name))
        pfmt_examine_named_import(subject, path, false);
}

/* A name such as "package>Class" is no attribute of a module. */
static void check_imports(const pfmt_subject *subject, const json_t *object, const char *class)
{
    const char *module = pfmt_text_in(object, "module");
    const char *registered = pfmt_text_in(object, "registered_name");
    const bool is_function = strcmp(class, "function") == 0;
    const bool is_type = strcmp(class, "__typespec__") == 0;
    const char *name = is_function ? pfmt_text_in(object, "config")
                       : is_type   ? pfmt_text_in(object, "spec_name")
                                   : class;
    name_test *is_own = is_function ? is_own_function : is_type ? is_own_type : is_own_class;
    if (!*module)
        return;
    check_name(subject, module, name, is_own);
    if (*registered && !strchr(registered, '>') && strcmp(registered, name) != 0 &&
        !(is_function && strcmp(registered, class) == 0))
        check_name(subject, module, registered, is_own);
}

static bool is_named(const json_t *object, const char *classes)
{
    return pfmt_word_list_has(classes, pfmt_text_in(object, "class_name")) ||
           pfmt_word_list_has(classes, pfmt_text_in(object, "registered_name"));
}

/* A Lambda around one of Keras' functions, such as keras.ops.exp, holds no code. */
static bool is_lambda_with_code(const json_t *object, const json_t *config)
{
    const json_t *function = json_object_get(config, "function");
    return is_named(object, "Lambda ") &&
           !(strcmp(pfmt_text_in(function, "class_name"), "function") == 0 &&
             is_own_function(pfmt_text_in(function, "module"), pfmt_text_in(function, "config")));
}

/* Keras 1 and 2 mark bytecode with a second key, such as "function_type". */
static bool has_old_lambda(json_t *config)
{
    const char *key;
    json_t *member;
    json_object_foreach (config, key, member)
        if (pfmt_word_list_has("function_type *_fn_type output_shape_type *mask_type mode_type ",
                               key) &&
            strcmp(pfmt_text_in(config, key), "lambda") == 0)
            return true;
    return false;
}

static void check_code(const pfmt_subject *subject, const json_t *object, json_t *config)
{
    const char *what = is_named(object, "TorchModuleWrapper ")        ? "holds a pickle"
                       : is_named(object, "TFSMLayer ReloadedLayer ") ? "loads another model"
                       : is_named(object, "__lambda__ ") || has_old_lambda(config)
                           ? "holds Python's bytecode"
                       : is_lambda_with_code(object, config) ? "calls other code than Keras' own"
                                                             : NULL;
    if (what)
        pfmt_subject_add_finding(subject, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                                 "its Keras object \"%.100s\" %s",
                                 pfmt_text_in(object, "class_name"), what);
}

static bool is_harmless_operator(const char *operation)
{
    return pfmt_tensorflow_knows(operation) && !pfmt_tensorflow_effect_of(operation);
}

static bool is_harmless_symbol(const char *symbol)
{
    const char *old = pfmt_after(symbol, "compat.v1."), *name = old ? old : symbol;
    const char *operation = pfmt_after(name, "raw_ops.");
    if (operation)
        return is_harmless_operator(operation);
    return ((is_identifier(name) && *name >= 'a') ||
            pfmt_word_list_has(TENSORFLOW_MODULES, name)) &&
           !pfmt_word_list_has(TENSORFLOW_EFFECTS, name);
}

/* Returns what a layer of Keras 2 would call in TensorFlow, unless that only computes. */
static const char *find_tensorflow_call(const json_t *object, const json_t *config)
{
    const char *symbol = pfmt_text_in(config, "function"),
               *member = pfmt_text_in(config, "attr_name");
    const char *class = pfmt_text_in(config, "cls_symbol"),
               *method = pfmt_text_in(config, "method_name");
    const json_t *node = json_object_get(config, "node_def");
    if (is_named(object, "TFOpLambda SlicingOpLambda ") && !is_harmless_symbol(symbol))
        return symbol;
    if (is_named(object, "InstanceProperty InstanceMethod ") &&
        !pfmt_word_list_has(TENSOR_MEMBERS, member))
        return member;
    if (is_named(object, "ClassMethod ") &&
        !(pfmt_word_list_has("*RaggedTensor *SparseTensor ", class) &&
          pfmt_word_list_has("from_* ", method)))
        return method;
    if (is_named(object, "TensorFlowOpLayer ") && !is_harmless_operator(pfmt_text_in(node, "op")))
        return json_is_object(node) ? pfmt_text_in(node, "op") : "an encoded operator";
    return NULL;
}

/* KerasHub takes a long text in Base64 for the SentencePiece model itself. */
static bool is_base64(const char *text)
{
    const size_t size = strlen(text), letters = strspn(text, PFMT_IDENTIFIER_LETTERS "+/");
    return size > 2048 && size % 4 == 0 && !strchr(text, '_') && size - letters <= 2 &&
           !text[letters + strspn(text + letters, "=")];
}

static void check_paths(const pfmt_subject *subject, const json_t *object, json_t *config)
{
    const char *key;
    json_t *member;
    const bool is_keras_cv = pfmt_word_list_has("keras_cv* ", pfmt_text_in(object, "module"));
    json_object_foreach (config, key, member) {
        const char *text = pfmt_text_in(config, key);
        if (*text && (pfmt_word_list_has("vocabulary vocabulary_file merges bpe_path "
                                         "special_tokens language_tokens ",
                                         key) ||
                      (strcmp(key, "proto") == 0 && !is_base64(text)) ||
                      (strcmp(key, "weights") == 0 && is_keras_cv)))
            pfmt_subject_add_finding(subject, PFMT_RULE_OUTSIDE_PATH, PFMT_ANYWHERE,
                                     "a layer would read its %s from \"%.200s\"", key, text);
    }
}

void pfmt_examine_keras_object(const pfmt_subject *subject, json_t *object)
{
    const char *class = pfmt_text_in(object, "class_name");
    json_t *config = json_object_get(object, "config");
    if (!json_object_get(object, "class_name"))
        return;
    check_code(subject, object, config);
    if (!config)
        return;
    check_imports(subject, object, class);
    check_paths(subject, object, config);
    const char *call = find_tensorflow_call(object, config);
    if (call)
        pfmt_subject_add_finding(subject, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_ANYWHERE,
                                 "a layer calls \"%.200s\" in TensorFlow, which may run code or "
                                 "reach files",
                                 call);
}

pfmt_status pfmt_examine_keras_preset(const pfmt_subject *subject, const json_t *config,
                                      pfmt_check_function *check)
{
    static const char *const names[] = {"task.json",
                                        "preprocessor.json",
                                        "tokenizer.json",
                                        "audio_converter.json",
                                        "image_converter.json",
                                        "video_converter.json"};
    if (!PFMT_NAME_IS(subject->name, "config.json") || !json_object_get(config, "registered_name"))
        return PFMT_OK;
    for (size_t index = 0; index < PFMT_COUNT_OF(names); index++) {
        bool exists;
        PFMT_TRY(pfmt_find_named_file(&exists, subject, names[index]));
        if (exists)
            PFMT_TRY(pfmt_examine_named_file(subject, names[index], check));
    }
    return PFMT_OK;
}
