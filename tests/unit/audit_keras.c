/* Keras' configs, and the files that tests/formats/writers/tensorflow_cases.py wrote. */
#include "support/auditing.h"
#include "support/program.h"

#include <glob.h>

/* Each case lies in a folder that is named "clean", or after the rule that it breaks. */
TEST(each_file_of_tensorflow_has_its_result)
{
    glob_t cases;
    const char *root = repository_path("tests/formats/tensorflow-cases/");
    const size_t root_size = strlen(root);
    assert_int_equal(glob(repository_path("tests/formats/tensorflow-cases/*/*"), 0, NULL, &cases),
                     0);
    assert_true(cases.gl_pathc > 30);
    for (size_t index = 0; index < cases.gl_pathc; index++) {
        char rule[32] = "";
        const char *path = cases.gl_pathv[index], *result = audit(path);
        memcpy(rule, path + root_size, strcspn(path + root_size, "/"));
        if (strcmp(rule, "clean") == 0 ? !*result || result[strspn(result, "clean; ")]
                                       : !strstr(result, rule))
            fail_msg("%s: %s", path, result);
    }
    globfree(&cases);
}

/* The configs here have single quotes. */
static const char *audit_config(const char *config)
{
    char *text = strdup(config);
    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';
    write_text("config.json", text);
    free(text);
    return audit("config.json");
}

static void assert_each(const char *expected, const char *const *configs)
{
    for (; *configs; configs++)
        if (strcmp(audit_config(*configs), expected) != 0)
            fail_msg("%s: %s", *configs, audit_config(*configs));
}

#define ASSERT_EACH(expected, ...) assert_each(expected, (const char *const[]){__VA_ARGS__, NULL})

#define NAMED(module, class, config, registered)                            \
    "{'module': '" module "', 'class_name': '" class "', 'config': " config \
                                                     ", 'registered_name': '" registered "'}"
#define CLASS(module, class, config) NAMED(module, class, config, class)
#define FUNCTION(module, name) NAMED(module, "function", "'" name "'", "function")
#define LAYER(class, config) "{'class_name': '" class "', 'config': " config "}"
#define TYPE(module, name)                                                                       \
    "{'module': '" module "', 'class_name': '__typespec__', 'spec_name': '" name "', 'config': " \
    "[]}"

TEST(ordinary_objects_pass)
{
    ASSERT_EACH("clean", FUNCTION("builtins", "mean_squared_error"),
                FUNCTION("builtins", "my.package>loss"), FUNCTION("keras.ops", "get_item"),
                FUNCTION("keras.src.activations.activations", "gelu"),
                CLASS("keras.src.applications.convnext", "LayerScale", "{}"),
                CLASS("keras.src.utils.jax_layer", "JaxLayer",
                      "{'call_fn': " FUNCTION("keras.ops", "exp") "}"),
                NAMED("keras_hub.src.models.bert.bert_tokenizer", "BertTokenizer",
                      "{'vocabulary': null, 'special_tokens': ['a']}", "keras_hub>BertTokenizer"),
                TYPE("tensorflow.python.framework.tensor", "TensorSpec"),
                LAYER("MyOwnLayer", "{'loss_type': 'lambda'}"),
                LAYER("TFOpLambda", "{'function': 'compat.v1.gather'}"),
                LAYER("TFOpLambda", "{'function': 'raw_ops.AddV2'}"),
                LAYER("TensorFlowOpLayer", "{'node_def': {'op': 'Mul'}}"));
}

TEST(pythons_builtins_are_imports)
{
    ASSERT_EACH("refused dangerous-import", FUNCTION("builtins", "exec"),
                FUNCTION("builtins", "__import__"), CLASS("builtins", "open", "{}"),
                NAMED("builtins", "function", "'my_loss'", "eval"), TYPE("builtins", "eval"),
                "{'class_name': 'A', 'config': {}, 'compile_config': {'loss': [" FUNCTION(
                    "builtins", "eval") "]}}");
}

TEST(only_layers_and_numeric_functions_are_keras_own)
{
    static const char *const configs[] = {
        FUNCTION("keras.config", "enable_unsafe_deserialization"),
        FUNCTION("keras.models", "model_from_json"),
        FUNCTION("keras.activations", "deserialize"),
        FUNCTION("keras.src.utils.python_utils", "func_load"),
        FUNCTION("keras.src.applications.vgg16", "file_utils"),
        FUNCTION("keras.src.saving.saving_lib", "os.getcwd"),
        FUNCTION("keras.src.utils.code_stats", "Path"),
        FUNCTION("keras.layers", "Lambda"),
        CLASS("keras.src.utils.file_utils", "File", "{}"),
        CLASS("keras.src.utils.file_utils", "rmtree", "{}"),
        CLASS("keras.applications", "VGG16", "{}"),
        CLASS("keras.src.layers.layer_test", "Layer", "{}"),
        NAMED("keras.src.utils.file_utils", "Missing", "{}", "get_file"),
        NAMED("tensorflow.python.ops.nn_ops", "function", "'relu'", "dispatch"),
        TYPE("keras.utils", "get_file"),
    };
    for (size_t index = 0; index < sizeof configs / sizeof *configs; index++)
        if (!strstr(audit_config(configs[index]), "-import"))
            fail_msg("%s", configs[index]);
}

TEST(layers_that_hold_code)
{
    ASSERT_EACH("refused remote-code", LAYER("__lambda__", "{'value': []}"),
                LAYER("Lambda", "{'function': ['', null, null], 'function_type': 'lambda'}"),
                LAYER("Lambda", "{'function': " FUNCTION("builtins", "mine") "}"),
                LAYER("Lambda", "{'output_shape_type': 'lambda', 'function': " FUNCTION("keras.ops",
                                                                                        "exp") "}"),
                LAYER("DropoutWrapper", "{'dropout_fn': [], 'dropout_fn_type': 'lambda'}"),
                NAMED("keras.layers", "Missing", "{}", "TorchModuleWrapper"),
                CLASS("keras.layers", "TFSMLayer", "{}"), LAYER("ReloadedLayer", "{}"));
}

TEST(layers_that_call_tensorflow)
{
    ASSERT_EACH("refused dangerous-operator",
                LAYER("TFOpLambda", "{'function': 'compat.v1.write_file'}"),
                LAYER("TFOpLambda", "{'function': 'compat.v1.gfile.Remove'}"),
                LAYER("TFOpLambda", "{'function': 'raw_ops.SaveV2'}"),
                LAYER("SlicingOpLambda", "{'function': 'load_op_library'}"),
                LAYER("InstanceProperty", "{'attr_name': '__class__'}"),
                LAYER("ClassMethod", "{'cls_symbol': 'data.Dataset', 'method_name': 'load'}"),
                LAYER("TensorFlowOpLayer", "{'node_def': {'op': 'WriteFile'}}"),
                LAYER("TensorFlowOpLayer", "{'node_def': 'encoded'}"));
}

TEST(layers_that_read_files)
{
    ASSERT_EACH("refused outside-path",
                CLASS("keras_hub.tokenizers", "BytePairTokenizer", "{'merges': '/a'}"),
                CLASS("keras_hub.tokenizers", "SentencePieceTokenizer", "{'proto': 'a'}"),
                CLASS("keras_hub.models", "WhisperTokenizer", "{'special_tokens': '/a'}"));
}

RUN_CASES(CASE(each_file_of_tensorflow_has_its_result), CASE(ordinary_objects_pass),
          CASE(pythons_builtins_are_imports), CASE(only_layers_and_numeric_functions_are_keras_own),
          CASE(layers_that_hold_code), CASE(layers_that_call_tensorflow),
          CASE(layers_that_read_files))
