/*
 * Where an object can name code, in Hydra 1.3, Lightning 2.6, jsonargparse 4 and Python's logging:
 * - "_target_", which is imported and called, at once or through "_partial_": judged as an import;
 * - the objects in "_args_" and in other members: each is judged by itself;
 * - the path that Hydra's get_method, get_class or get_object is given: judged in their place;
 * - the config that `instantiate` or `call` is given: it can be computed, so these never pass;
 * - Lightning's "_instantiator": judged as an import, apart from Lightning's own;
 * - "class_path", torchtune's "_component_" and logging's "()": only a dangerous name counts,
 *   because these name the classes of the program that reads the file;
 * - "${...}": not resolved, because other files and the command line take part. A name that is
 *   spelled with it is unknown;
 * - Hydra's "defaults": not followed, because each of those files is checked by itself.
 */
#include "review/audit/loaders.h"

#include "model/formats/base/word_list.h"
#include "model/formats/syntax/config.h"
#include "review/audit/pickles.h"

#include <stdio.h>

#define PATH_FUNCTIONS                                                                           \
    "abspath basename dirname exists expanduser expandvars isdir isfile join normpath realpath " \
    "relpath split splitext "
#define CLASSES "[A-Z]* "

/* What configs call, beyond the safe imports of pickles. None writes, runs or imports anything. */
/* clang-format off */
static const struct {
    const char *modules;
    const char *names;
} helpers[] = {
    {"os.path posixpath ntpath ", PATH_FUNCTIONS},
    {"pathlib.Path ", "cwd home joinpath "},
    {"builtins ", "abs divmod enumerate len pow reversed round sum zip "},
    {"math ", "ceil cos exp floor log log10 log2 pow prod sin sqrt "},
    {"operator ", "add floordiv mod mul neg pow sub truediv "},
    {"numpy ", "arange array asarray linspace logspace ones zeros "},
    {"torch ", "arange linspace manual_seed ones tensor zeros "},
    {"numpy.random random ", "seed "},
    {"hydra.utils ", "get_original_cwd to_absolute_path "},
    {"easydict ", "EasyDict "},
    {"lightning.fabric.utilities.data lightning_fabric.utilities.data "
     "pytorch_lightning.utilities.parsing ", "AttributeDict "},

    /* SpeechBrain's layers, features and decoders, and the classes that load their weights. */
    {"speechbrain.nnet.CNN speechbrain.nnet.RNN speechbrain.nnet.activations "
     "speechbrain.nnet.attention speechbrain.nnet.containers speechbrain.nnet.dropout "
     "speechbrain.nnet.embedding speechbrain.nnet.linear speechbrain.nnet.normalization "
     "speechbrain.nnet.pooling speechbrain.nnet.transducer.transducer_joint "
     "speechbrain.lobes.features speechbrain.lobes.models.CRDNN "
     "speechbrain.lobes.models.ECAPA_TDNN "
     "speechbrain.lobes.models.FastSpeech2 speechbrain.lobes.models.HifiGAN "
     "speechbrain.lobes.models.MetricGAN speechbrain.lobes.models.RNNLM "
     "speechbrain.lobes.models.ResNet speechbrain.lobes.models.Tacotron2 "
     "speechbrain.lobes.models.VanillaNN speechbrain.lobes.models.Xvector "
     "speechbrain.lobes.models.conv_tasnet speechbrain.lobes.models.convolution "
     "speechbrain.lobes.models.dual_path speechbrain.lobes.models.transformer.TransformerASR "
     "speechbrain.lobes.models.transformer.TransformerLM speechbrain.processing.features ",
     CLASSES},
    {"speechbrain.decoders speechbrain.decoders.ctc speechbrain.decoders.scorer "
     "speechbrain.decoders.seq2seq speechbrain.decoders.transducer ",
     "S2S*Searcher TransducerBeamSearcher CTCScorer CoverageScorer LengthScorer RNNLMScorer "
     "ScorerBuilder TransformerLMScorer ctc_greedy_decode "},
    {"speechbrain.dataio.encoder ", "CTCTextEncoder CategoricalEncoder TextEncoder "},
    {"speechbrain.utils.parameter_transfer ", "Pretrainer "},
    {"sentencepiece ", "SentencePieceProcessor "},
};
/* clang-format on */

/* These return whatever their argument names. */
#define LOCATORS                                                           \
    "hydra.utils.get_class hydra.utils.get_method hydra.utils.get_object " \
    "hydra.utils.get_static_method "

/* These call or reach any name, or change files. They count in a source tree too. */
#define NEVER_PASSED_OVER                                                                     \
    "hydra.utils.* hydra._internal.* *.cli.instantiate_* pathlib.*.write_* pathlib.*.unlink " \
    "pathlib.*.rename pathlib.*.replace pathlib.*.chmod pathlib.*.open pathlib.*.*link_to "   \
    "*.__globals__* *.__builtins__* *.__self__* "

/* Nearly every module imports one of these, and loaders follow attributes: "torch.os.getcwd". */
static const char *const gateways[] = {".os.",       "._os.",        ".sys.",
                                       ".builtins.", ".subprocess.", ".importlib."};

static bool is_helper(const char *path)
{
    char module[128];
    const char *dot = strrchr(path, '.');
    if (!dot || (size_t)(dot - path) >= sizeof module)
        return false;
    snprintf(module, sizeof module, "%.*s", (int)(dot - path), path);
    for (size_t index = 0; index < PFMT_COUNT_OF(helpers); index++)
        if (pfmt_word_list_has(helpers[index].modules, module) &&
            pfmt_word_list_has(helpers[index].names, dot + 1))
            return true;
    return false;
}

bool pfmt_examine_target(const pfmt_subject *subject, const char *name, bool is_certain)
{
    const bool only_dangerous = !is_certain || subject->audit->options.only_models;
    if (is_helper(name))
        return !only_dangerous;
    for (size_t index = 0; index < PFMT_COUNT_OF(gateways); index++) {
        const char *reached = strstr(name, gateways[index]);
        if (reached && !is_helper(reached + 1) &&
            pfmt_examine_named_import(subject, reached + 1, true))
            return true;
    }
    return pfmt_examine_named_import(
        subject, name, only_dangerous && !pfmt_word_list_has(NEVER_PASSED_OVER, name));
}

/* A name without a dot or an interpolation, such as Hydra's "???", imports nothing to call. */
static bool examine_member(const pfmt_subject *subject, const json_t *value, bool is_certain)
{
    const char *name = json_string_value(value);
    return name && strpbrk(name, ".$") && pfmt_examine_target(subject, name, is_certain);
}

/* The path that a locator is sure to get, or NULL. A partial call can get another one later. */
static const json_t *located_path(const json_t *object)
{
    const json_t *arguments = json_object_get(object, "_args_");
    const json_t *named = json_object_get(object, "path");
    const json_t *path = json_array_size(arguments) > 0 ? json_array_get(arguments, 0) : named;
    return json_is_string(path) && !json_object_get(object, "_partial_") ? path : NULL;
}

bool pfmt_examine_targets(const pfmt_subject *subject, const json_t *object)
{
    static const char *const own_classes[] = {"class_path", "_class_path", "_component_", "()"};
    const json_t *instantiator = json_object_get(object, "_instantiator");
    const json_t *target = json_object_get(object, "_target_");
    if (pfmt_word_list_has(LOCATORS, pfmt_text_of(target)) && located_path(object))
        target = located_path(object);
    bool has_code = examine_member(subject, target, true);
    for (size_t index = 0; index < PFMT_COUNT_OF(own_classes); index++)
        has_code |= examine_member(subject, json_object_get(object, own_classes[index]), false);
    if (!pfmt_word_list_has("lightning.pytorch.cli.instantiate_module "
                            "pytorch_lightning.cli.instantiate_module ",
                            pfmt_text_of(instantiator)))
        has_code |= examine_member(subject, instantiator, true);
    return has_code;
}
