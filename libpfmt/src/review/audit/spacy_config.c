/*
 * Where config.cfg can name code or another file, in spacy.load (spaCy 3.8, confection 1.3):
 * - a component's "factory", and each key such as "@architectures", which name registered
 *   functions, in a section or in a value's JSON: only spaCy's and thinc's own pass, and of those
 *   none that reads a file or loads a pipeline;
 * - a component's "source", which is imported as a package or loaded as a folder: reported;
 * - the names in "pipeline", which are folders: they must stay inside, and hold their weights;
 * - the settings that spacy-transformers passes on, such as trust_remote_code: see config.c;
 * - "${...}": what it refers to is judged where it stands. JSON that is pieced together is not
 * read;
 * - "lang": not judged, because it is imported only from spacy.lang;
 * - the sections for training: not judged, because loading ignores them, unless another refers to
 *   them.
 * meta.json names nothing that spacy.load imports or opens. See formats/spacy.c for the other
 * files.
 */
#include "review/audit/loaders.h"

#include "core/base/text.h"
#include "model/formats/base/word_list.h"
#include "model/formats/syntax/config.h"
#include "model/formats/syntax/config_parser.h"
#include "review/audit/config.h"
#include "review/audit/named_files.h"

#include <stdio.h>

#define MAX_SIZE PFMT_MIB

/* These components keep their weights in a file named "model". */
#define TRAINED_FACTORIES                                                                          \
    "beam_ner beam_parser curated_transformer entity_linker morphologizer ner nn_labeller parser " \
    "senter span_finder spancat spancat_singlelabel tagger textcat textcat_multilabel tok2vec "    \
    "trainable_lemmatizer transformer "
#define FACTORIES                                                                             \
    TRAINED_FACTORIES                                                                         \
    "attribute_ruler doc_cleaner entity_ruler future_entity_ruler lemmatizer merge_entities " \
    "merge_noun_chunks merge_subtokens sentencizer span_ruler token_splitter "

#define OWN_FUNCTIONS "spacy.* spacy-legacy.* spacy-transformers.* spacy-curated-transformers.* "
#define READING_FUNCTIONS \
    "*Corpus.* *FromFile.* *Loader.* *Logger.* *.copy_from_base_model.* *.read_* "

/* thinc's names have no prefix. They are listed without their versions. */
#define THINC_FUNCTIONS                                                                           \
    "CauchySimilarity ClippedLinear Dish Dropout Embed Gelu HardSigmoid HardSwish "               \
    "HardSwishMobilenet HardTanh HashEmbed LSTM LayerNorm Linear Logistic Maxout Mish "           \
    "MultiSoftmax ParametricAttention PyTorchLSTM Relu ReluK Sigmoid Softmax SparseLinear Swish " \
    "add bidirectional chain clone concatenate expand_window list2array list2padded list2ragged " \
    "noop padded2list premap_ids ragged2list reduce_first reduce_last reduce_max reduce_mean "    \
    "reduce_sum remap_ids residual resizable siamese sigmoid_activation softmax_activation "      \
    "strings2arrays tuplify uniqued with_array with_array2d with_cpu with_flatten with_getitem "  \
    "with_list with_padded with_ragged with_reshape glorot_normal_init glorot_uniform_init "      \
    "he_normal_init he_uniform_init lecun_normal_init lecun_uniform_init normal_init "            \
    "uniform_init zero_init "

#define TRAINING_SECTIONS \
    "corpora corpora.* initialize initialize.* pretraining pretraining.* training training.* "

static bool is_own_function(const char *name)
{
    char stem[64];
    snprintf(stem, sizeof stem, "%.*s", (int)pfmt_min(strcspn(name, "."), sizeof stem), name);
    if (pfmt_word_list_has(THINC_FUNCTIONS, stem))
        return pfmt_word_list_has(".v[0-9] ", name + strlen(stem));
    return pfmt_word_list_has(OWN_FUNCTIONS, name) && !strchr(name, '$') &&
           !pfmt_word_list_has(READING_FUNCTIONS, name);
}

static bool needs_other_code(const char *key, const json_t *value)
{
    const char *text = pfmt_text_of(value);
    if (*key == '@')
        return !is_own_function(text);
    if (strcmp(key, "factory") == 0)
        return !pfmt_word_list_has(FACTORIES, text);
    return strstr(key, "${") || (strcmp(key, "source") == 0 && !json_is_null(value));
}

/* The recursion is safe because the parser limits the nesting depth. */
static void search(const pfmt_subject *subject, const char *section, json_t *value)
{
    const char *key;
    json_t *member;
    for (size_t index = 0; index < json_array_size(value); index++)
        search(subject, section, json_array_get(value, index));
    json_object_foreach (value, key, member) {
        if (needs_other_code(key, member))
            pfmt_subject_add_finding(
                subject, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                "in [%.100s], %.100s is \"%.200s\", which needs code or files beyond "
                "spaCy and this pipeline",
                section, key, pfmt_text_of(member));
        search(subject, section, member);
    }
}

/* Whether a value that is no JSON could still become an object, once references are replaced. */
static bool may_hide_an_object(const char *text)
{
    const char *end = strchr(text, '}');
    if (*text == '[' || *text == '{')
        return strpbrk(text, "\"$") != NULL;
    /* Text after a reference can complete the object that the reference starts. */
    return pfmt_bytes_start_with(pfmt_bytes_of(text), "${") && end && end[1] &&
           strchr("}]", strchr(text, '\0')[-1]);
}

/* Replaces each value's text with its JSON. Other text stays a string, as it does in spaCy. */
static pfmt_status parse_values(const pfmt_subject *subject, const char *name, json_t *section)
{
    const char *key;
    json_t *value;
    json_object_foreach (section, key, value) {
        const char *text = json_string_value(value);
        text += *text == '\n';
        json_t *parsed;
        const pfmt_status status =
            pfmt_config_parse_text(&parsed, pfmt_bytes_of(text), subject->error);
        if (status == PFMT_OK)
            json_object_iter_set_new(section, json_object_key_to_iter(key), parsed);
        else if (status != PFMT_ERR_MALFORMED)
            return status;
        else if (may_hide_an_object(text))
            pfmt_subject_add_finding(subject, PFMT_RULE_UNSUPPORTED, PFMT_ANYWHERE,
                                     "in [%.100s], %.100s is no plain JSON, and was not checked",
                                     name, key);
    }
    return PFMT_OK;
}

static bool refers_to_training(json_t *sections)
{
    const char *name, *key;
    json_t *section, *value;
    json_object_foreach (sections, name, section)
        json_object_foreach (pfmt_word_list_has(TRAINING_SECTIONS, name) ? NULL : section, key,
                             value)
            if (pfmt_word_list_has("*${corpora* *${initialize* *${pretraining* *${training* ",
                                   json_string_value(value)))
                return true;
    return false;
}

static pfmt_status check_component(const pfmt_subject *subject, const json_t *sections,
                                   const char *name, bool needs_weights)
{
    char path[PFMT_MAX_PATH_SIZE + 16];
    if (!name || strchr(name, '$'))
        return pfmt_fail(subject->error, PFMT_ERR_MALFORMED, "its pipeline is no list of names");
    if (!pfmt_examine_path(subject, "pipeline", name))
        return PFMT_OK;
    snprintf(path, sizeof path, "components.%s", name);
    const char *factory = pfmt_text_in(json_object_get(sections, path), "factory");
    if (!needs_weights || !pfmt_word_list_has(TRAINED_FACTORIES, factory))
        return PFMT_OK;
    snprintf(path, sizeof path, "%s/model", name);
    return pfmt_error_about(subject->error, pfmt_examine_file_exists(subject, path), "component",
                            name);
}

static pfmt_status check_sections(const pfmt_subject *subject, json_t *sections, bool is_saved)
{
    const bool loads_training = refers_to_training(sections);
    const char *name;
    json_t *section;
    pfmt_subject_identify(subject, "spacy", PFMT_IS_CONFIG);
    json_object_foreach (sections, name, section) {
        if (!loads_training && pfmt_word_list_has(TRAINING_SECTIONS, name))
            continue;
        PFMT_TRY(parse_values(subject, name, section));
        search(subject, name, section);
        PFMT_TRY(pfmt_examine_settings(subject, section));
    }
    const json_t *pipeline = json_object_get(json_object_get(sections, "nlp"), "pipeline");
    const bool needs_weights = is_saved && !subject->audit->options.only_models;
    if (json_is_string(pipeline))
        return check_component(subject, sections, NULL, false);
    for (size_t index = 0; index < json_array_size(pipeline); index++)
        PFMT_TRY(pfmt_subject_report_failure(
            subject,
            check_component(subject, sections, json_string_value(json_array_get(pipeline, index)),
                            needs_weights)));
    return PFMT_OK;
}

static pfmt_status read_sections(json_t **out, const pfmt_subject *subject)
{
    uint8_t *bytes;
    char *converted;
    *out = NULL;
    if (subject->input->size > MAX_SIZE)
        return pfmt_fail(subject->error, PFMT_ERR_LIMIT, "the config is larger than 1 MiB");
    PFMT_TRY(pfmt_input_load(&bytes, subject->input, (pfmt_extent){0, subject->input->size},
                             subject->error));
    pfmt_bytes text = {bytes, subject->input->size};
    pfmt_status status = pfmt_text_as_utf8(&converted, &text, subject->error);
    if (status == PFMT_OK)
        status = pfmt_config_parser_read(out, &(size_t){0}, text, subject->error);
    free(converted);
    free(bytes);
    return status;
}

pfmt_status pfmt_examine_spacy_config(const pfmt_subject *subject)
{
    bool is_saved;
    json_t *sections;
    /* Without meta.json it is a recipe for training, which in a source tree names that tree's code.
     */
    PFMT_TRY(pfmt_find_named_file(&is_saved, subject, "meta.json"));
    if (!is_saved && subject->audit->options.only_models)
        return PFMT_OK;
    PFMT_TRY(read_sections(&sections, subject));
    const pfmt_status status =
        json_object_get(sections, "nlp") ? check_sections(subject, sections, is_saved) : PFMT_OK;
    json_decref(sections);
    return status;
}
