/*
 * Where a model folder can name code, another file or a pickle, in mlflow.pyfunc.load_model and the
 * flavors' load_model (MLflow 3.19):
 * - "loader_module", "model_class" and "keras_module" in MLmodel, and the files keras_module.txt
 *   and pickle_module_info.txt, which are imported: only MLflow's and the frameworks' own pass;
 * - "code", which joins Python's path, "model_code_path", which is run, and "python_model", which
 *   is a pickled class of the author's: reported as remote code;
 * - "data", "pickled_model" and the other paths: they must stay in the folder. The model must
 *   exist, and is scanned as a pickle under any name if its flavor unpickles it;
 * - "skops_trusted_types": not read, because the skops file's own audit judges every type;
 * - the options of ONNX Runtime, which can write a file or load a library: reported;
 * - the environment, which `mlflow models serve` installs: a package that comes from an address or
 *   a file is remote code. Packages that are given by name are not judged;
 * - a transformers model that is fetched from the Hub, with trust_remote_code if need be: not read;
 * - other flavors, such as LangChain's and Spark's, which name classes in their own files: not
 * read.
 */
#include "review/audit/loaders.h"

#include "core/base/text.h"
#include "model/formats/base/word_list.h"
#include "model/formats/file_names.h"
#include "model/formats/syntax/config.h"
#include "model/formats/syntax/yaml_nodes.h"
#include "review/audit/named_files.h"
#include "review/audit/pickles.h"

#include <stdio.h>

#define MAX_REQUIREMENTS_SIZE PFMT_MIB
#define MAX_WORD_SIZE 1024

/* These keep the model in one file. */
#define FILE_FLAVORS "catboost lightgbm onnx pmdarima prophet sklearn statsmodels xgboost "
#define FLAVORS  \
    FILE_FLAVORS \
    "diffusers keras paddle pytorch sentence_transformers spacy tensorflow transformers "

#define CODE_KEYS "code model_code_path python_model "
#define MODEL_KEYS "data model_binary model_data model_path pickled_model saved_model_dir "
#define OTHER_PATH_KEYS \
    "adapter_weights config local_base_model_path model_config parameters_path peft_adaptor "

#define KERAS_MODULES                                                                           \
    "keras keras._tf_keras.keras keras.api._v2.keras tensorflow.keras tensorflow.python.keras " \
    "tensorflow.python.keras.api._v2.keras tf_keras tf_keras.api._v2.keras "
#define PICKLE_MODULES "mlflow.pytorch.pickle_module cloudpickle dill pickle "
#define MODEL_CLASSES                                                                           \
    "xgboost.core.Booster xgboost.sklearn.XGBClassifier xgboost.sklearn.XGBModel "              \
    "xgboost.sklearn.XGBRFClassifier xgboost.sklearn.XGBRFRegressor xgboost.sklearn.XGBRanker " \
    "xgboost.sklearn.XGBRegressor lightgbm.basic.Booster lightgbm.sklearn.LGBMClassifier "      \
    "lightgbm.sklearn.LGBMModel lightgbm.sklearn.LGBMRanker lightgbm.sklearn.LGBMRegressor "

/* The addresses from which frameworks publish their own packages. */
#define OWN_ADDRESSES                                          \
    "https://download.pytorch.org/* https://pypi.org/simple* " \
    "https://github.com/explosion/spacy-models/releases/download/* "

static void report_code(const pfmt_subject *subject, const char *setting, const char *name)
{
    pfmt_subject_add_finding(subject, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                             "%.100s has MLflow run other code than its own: \"%.200s\"", setting,
                             name);
}

static void check_name(const pfmt_subject *subject, const char *setting, const char *name,
                       const char *own_names)
{
    if (*name && !pfmt_word_list_has(own_names, name))
        report_code(subject, setting, name);
}

/* Only a package's name or an option, as in "--index-url=", may stand before the address. */
static bool is_own_address(const char *word)
{
    const char *address = strstr(word, "https://");
    return address && strchr(word, '/') > address && !strstr(word, "..") && !strchr(word, '%') &&
           pfmt_word_list_has(OWN_ADDRESSES, address);
}

/* Whether a word of a requirement has pip or conda fetch from an address, or install a file. */
static bool names_a_source(const char *word)
{
    if (strchr(word, '/')) /* conda notes the absolute path of the environment */
        return !is_own_address(word) && (*word != '/' || word[1] == '/');
    return pfmt_word_list_has(
               "*.whl *.whl[[;]* *.zip *.tgz *.tar *.tar.* -e* --editable* . file:* ", word) ||
           (pfmt_ends_with(word, ".txt") &&
            !pfmt_word_list_has("requirements.txt constraints.txt ", word));
}

static void check_requirement(const pfmt_subject *subject, pfmt_bytes line)
{
    for (size_t at = 0; at < line.size && line.data[at] != '#';) {
        char word[MAX_WORD_SIZE];
        size_t length = 0;
        for (; at < line.size && line.data[at] > ' '; at++)
            if (length < sizeof word - 1)
                word[length++] = (char)line.data[at];
        word[length] = '\0';
        at++;
        if (length == sizeof word - 1 || names_a_source(word)) {
            report_code(subject, "a requirement", word);
            return;
        }
    }
}

static pfmt_status check_requirements(const pfmt_subject *subject)
{
    uint8_t *bytes;
    char *converted;
    if (subject->input->size > MAX_REQUIREMENTS_SIZE)
        return pfmt_fail(subject->error, PFMT_ERR_LIMIT, "the requirements are larger than 1 MiB");
    PFMT_TRY(pfmt_input_load(&bytes, subject->input, (pfmt_extent){0, subject->input->size},
                             subject->error));
    pfmt_bytes text = {bytes, subject->input->size};
    const pfmt_status status = pfmt_text_as_utf8(&converted, &text, subject->error);
    while (status == PFMT_OK && text.size > 0)
        check_requirement(subject, pfmt_text_take_line(&text));
    free(converted);
    free(bytes);
    return status;
}

static pfmt_status take_requirement(void *context, const char *tag, json_t *node)
{
    (void)tag;
    pfmt_bytes text = {(const uint8_t *)json_string_value(node), json_string_length(node)};
    while (text.size > 0)
        check_requirement(*(const pfmt_subject **)context, pfmt_text_take_line(&text));
    return PFMT_OK;
}

static pfmt_status check_environment(const pfmt_subject *subject)
{
    pfmt_yaml_reading reading = {take_requirement, &subject};
    const pfmt_status status = pfmt_yaml_read(&reading, subject->input, subject->error);
    json_decref(reading.document);
    return status;
}

/* MLflow loads a model without these files, so they may be missing. */
static pfmt_status check_if_present(const pfmt_subject *subject, const char *path,
                                    pfmt_check_function *check)
{
    bool exists = false;
    if (*path && pfmt_examine_path(subject, "env", path))
        PFMT_TRY(pfmt_find_named_file(&exists, subject, path));
    return exists ? pfmt_examine_named_file(subject, path, check) : PFMT_OK;
}

static pfmt_status check_environments(const pfmt_subject *subject, const json_t *flavor)
{
    const json_t *files = json_object_get(flavor, "env");
    PFMT_TRY(check_if_present(subject, pfmt_text_in(flavor, "env"), check_environment));
    PFMT_TRY(check_if_present(subject, pfmt_text_in(files, "conda"), check_environment));
    PFMT_TRY(check_if_present(subject, pfmt_text_in(files, "virtualenv"), check_environment));
    PFMT_TRY(check_if_present(subject, "requirements.txt", check_requirements));
    return check_if_present(subject, "constraints.txt", check_requirements);
}

static pfmt_status scan_pickle(const pfmt_subject *subject)
{
    bool found;
    return pfmt_examine_pickles(&found, subject, (pfmt_pickle_search){PFMT_PICKLE_LIKELY, 0, 1});
}

static bool unpickles(const char *library, const json_t *flavors)
{
    const json_t *own = json_object_get(flavors, library);
    if (strcmp(pfmt_text_in(own, "serialization_format"), "skops") == 0 &&
        pfmt_word_list_has("sklearn lightgbm ", library))
        return false;
    const char *class = pfmt_text_in(own, "model_class");
    return pfmt_word_list_has("sklearn statsmodels pmdarima ", library) ||
           (strcmp(library, "lightgbm") == 0 && *class &&
            strcmp(class, "lightgbm.basic.Booster") != 0);
}

/* Paddle's path is the start of its files' names, and the others are folders. */
static pfmt_status check_model_folder(const pfmt_subject *subject, const char *path)
{
    char *start;
    const char *sibling;
    PFMT_TRY(pfmt_subject_resolve(&start, subject, path));
    /* An audit of MLmodel alone has listed no other file. */
    bool exists = !subject->scope->tree && !pfmt_subject_sibling(subject, 1);
    for (size_t index = 0; !exists && (sibling = pfmt_subject_sibling(subject, index)); index++)
        exists = pfmt_bytes_start_with(pfmt_bytes_of(sibling), start);
    if (!subject->scope->tree && pfmt_subject_exists(subject, start))
        exists = true;
    free(start);
    return exists ? PFMT_OK
                  : pfmt_fail_flaw(subject->error, PFMT_FLAW_MISSING_FILE, "",
                                   "it needs the folder \"%.200s\", which is missing", path);
}

/* A repository often keeps MLmodel without the weights. */
static pfmt_status check_model(const pfmt_subject *subject, const char *path, const char *library,
                               const json_t *flavors)
{
    const bool needs_model = !subject->audit->options.only_models;
    bool exists;
    if (!pfmt_word_list_has(FILE_FLAVORS, library))
        return needs_model && strcmp(path, ".") != 0 ? check_model_folder(subject, path) : PFMT_OK;
    PFMT_TRY(pfmt_find_named_file(&exists, subject, path));
    if (exists && unpickles(library, flavors) && !pfmt_name_suggests_pickle(path))
        return pfmt_examine_named_file(subject, path, scan_pickle);
    return !exists && needs_model ? pfmt_examine_file_exists(subject, path) : PFMT_OK;
}

/* Most models name their file twice, and the library's own section has it checked. */
static bool is_named_in(json_t *section, const char *path)
{
    const char *key;
    json_t *value;
    json_object_foreach (section, key, value)
        if (pfmt_word_list_has(MODEL_KEYS, key) && strcmp(pfmt_text_in(section, key), path) == 0)
            return true;
    return false;
}

/* `library` is the flavor whose loader reads this section. */
static pfmt_status check_settings(const pfmt_subject *subject, json_t *section, const char *library,
                                  const json_t *flavors)
{
    json_t *value, *own = json_object_get(flavors, library);
    const char *key;
    check_name(subject, "model_class", pfmt_text_in(section, "model_class"), MODEL_CLASSES);
    check_name(subject, "keras_module", pfmt_text_in(section, "keras_module"), KERAS_MODULES);
    json_object_foreach (json_object_get(section, "artifacts"), key, value)
        pfmt_examine_path(subject, key, pfmt_text_in(value, "path"));
    json_object_foreach (section, key, value) {
        const char *text = pfmt_text_in(section, key);
        if (pfmt_word_list_has(CODE_KEYS, key))
            check_name(subject, key, text, "");
        else if (pfmt_word_list_has(OTHER_PATH_KEYS, key))
            pfmt_examine_path(subject, key, text);
        else if (*text && pfmt_word_list_has(MODEL_KEYS, key) &&
                 (own == section || !is_named_in(own, text)) &&
                 pfmt_examine_path(subject, key, text))
            PFMT_TRY(
                pfmt_subject_report_failure(subject, check_model(subject, text, library, flavors)));
    }
    return PFMT_OK;
}

static pfmt_status check_python_function(const pfmt_subject *subject, json_t *flavor,
                                         const json_t *flavors)
{
    const char *loader = pfmt_text_in(flavor, "loader_module");
    const char *library = pfmt_after(loader, "mlflow.") ? pfmt_after(loader, "mlflow.") : "";
    if (!pfmt_word_list_has(FLAVORS, library) && !json_object_get(flavors, library))
        report_code(subject, "loader_module", loader);
    PFMT_TRY(check_settings(subject, flavor, library, flavors));
    return check_environments(subject, flavor);
}

static void report_unread(const pfmt_subject *subject, const char *what, const char *name)
{
    pfmt_error finding;
    pfmt_error_set(&finding, PFMT_ERR_MALFORMED, "load it only if you trust its author",
                   "%s \"%.200s\", which is not checked", what, name);
    pfmt_subject_add_error(subject, PFMT_RULE_UNSUPPORTED, &finding);
}

static pfmt_status check_flavors(const pfmt_subject *subject, json_t *flavors)
{
    const char *name;
    json_t *flavor;
    if (json_object_size(flavors) == 0)
        return pfmt_fail(subject->error, PFMT_ERR_MALFORMED, "it has no flavors");
    json_object_foreach (flavors, name, flavor) {
        if (strcmp(name, "python_function") == 0)
            PFMT_TRY(check_python_function(subject, flavor, flavors));
        else if (pfmt_word_list_has(FLAVORS, name))
            PFMT_TRY(check_settings(subject, flavor, name, flavors));
        else
            report_unread(subject, "it has the flavor", name);
    }
    flavor = json_object_get(flavors, "transformers");
    if (*pfmt_text_in(flavor, "source_model_revision") && !*pfmt_text_in(flavor, "model_binary"))
        report_unread(subject, "MLflow downloads its model from",
                      pfmt_text_in(flavor, "source_model_name"));
    return PFMT_OK;
}

/* The options of ONNX Runtime's session and of its providers lie at several depths. */
static pfmt_status take_options(void *context, const char *tag, json_t *node)
{
    const pfmt_subject *subject = *(const pfmt_subject **)context;
    const char *key;
    json_t *value;
    (void)tag;
    json_object_foreach (node, key, value) {
        if (pfmt_word_list_has("backend_path *_lib_path *_lib_paths library_path ", key))
            check_name(subject, key, pfmt_text_in(node, key), "");
        else if (pfmt_word_list_has("optimized_model_filepath profile_file_prefix ", key))
            pfmt_examine_path(subject, key, pfmt_text_in(node, key));
    }
    return PFMT_OK;
}

static pfmt_status check_description(const pfmt_subject *subject)
{
    pfmt_yaml_reading reading = {take_options, &subject};
    pfmt_status status = pfmt_yaml_read(&reading, subject->input, subject->error);
    if (status == PFMT_OK && reading.is_ambiguous)
        status = pfmt_fail(subject->error, PFMT_ERR_MALFORMED,
                           "it repeats a key, or has tags or aliases that MLflow does not write");
    if (status == PFMT_OK)
        status = check_flavors(subject, json_object_get(reading.document, "flavors"));
    json_decref(reading.document);
    return status;
}

static pfmt_status check_module_file(const pfmt_subject *subject, const char *own_names)
{
    char name[MAX_WORD_SIZE] = "";
    PFMT_TRY(pfmt_input_read_padded(subject->input, (pfmt_extent){0, sizeof name - 1}, name,
                                    subject->error));
    name[strcspn(name, "\r\n")] = '\0';
    check_name(subject, "it", name, own_names);
    return PFMT_OK;
}

bool pfmt_is_mlflow_name(const char *path)
{
    return PFMT_NAME_IS(path, "MLmodel", "pickle_module_info.txt", "keras_module.txt");
}

pfmt_status pfmt_examine_mlflow(const pfmt_subject *subject)
{
    pfmt_subject_identify(subject, "mlflow", PFMT_IS_CONFIG);
    if (PFMT_NAME_IS(subject->name, "MLmodel"))
        return check_description(subject);
    return check_module_file(subject, PFMT_NAME_IS(subject->name, "keras*") ? KERAS_MODULES
                                                                            : PICKLE_MODULES);
}
