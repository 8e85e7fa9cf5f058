/* What a listed name may be used for, and beside which others. Nothing loads these pickles. */
#include "support/auditing.h"
#include "support/program.h"

#define UNLISTED "refused unknown-import"
#define DANGEROUS "refused dangerous-import"

static const char *audit_text(const char *name, const char *text)
{
    write_text(name, text);
    return audit(name);
}

#define assert_pickle(text, expected) assert_string_equal(audit_text("m.pkl", text), expected)

#define RESTORED(module, name) "c" module "\n" name "\n)\x81}b"

TEST(the_old_names_of_libraries_that_no_longer_install)
{
    assert_pickle("cnumpy.random\n__RandomState_ctor\n)R.", "clean");
    assert_pickle("ctorch.nn.backends.thnn\n_get_thnn_function_backend\n)R.", "clean");
    assert_pickle("(cnumpy.core.records\nrecarray\ncnumpy.matrixlib.defmatrix\nmatrix\nt.",
                  "clean");
    assert_pickle(RESTORED("scipy.sparse.csr", "csr_matrix") ".", "clean");
    assert_pickle(RESTORED("sklearn.ensemble.gradient_boosting", "LogOddsEstimator") ".", "clean");
    assert_pickle(RESTORED("fairseq.data.dictionary", "Dictionary") ".", "clean");
    assert_pickle(RESTORED("fairseq.meters", "AverageMeter") ".", "clean");
    assert_pickle(RESTORED("models.yolo", "Model") ".", "clean");
    assert_pickle(RESTORED("gym.spaces.box", "Box") ".", "clean");
}

TEST(what_runs_code_beside_a_listed_class_stays_out)
{
    assert_pickle("cultralytics.nn.tasks\nDetectionModel\n)R.", UNLISTED);
    assert_pickle("cmodels.yolo\nModel\n)R.", UNLISTED);
    assert_pickle(RESTORED("ultralytics.nn.modules.block", "TorchVision") ".", UNLISTED);
    assert_pickle(RESTORED("models.common", "AutoShape") ".", UNLISTED);
    assert_pickle(RESTORED("pandas.core.frame", "DataFrame") ".", UNLISTED);
    assert_pickle(RESTORED("mmengine.config.config", "Config") ".", UNLISTED);
    assert_pickle("cstable_baselines3.sac.sac\nSAC\n.", UNLISTED);
    assert_string_equal(audit_text("m.yaml", "_target_: ultralytics.nn.tasks.DetectionModel\n"),
                        UNLISTED);
}

#define CALLBACK "cpytorch_lightning.callbacks.model_checkpoint\nModelCheckpoint\n"
#define KEYED "}" CALLBACK "Ns"

TEST(a_class_is_only_a_key_while_nothing_else_gets_its_dictionary)
{
    assert_pickle(KEYED ".", "clean");
    assert_pickle("}(Vcallbacks\n}p0\n(" CALLBACK "NVother\nNuVstep\nNu.", "clean");
    const char *const others[] = {
        "}cabsent\nName\nNs.",
        "}Vvalue\n" CALLBACK "s.",
        "cbuiltins\ntuple\n" KEYED "\x85R.",
        "cbuiltins\ntuple\n}Vinner\n" KEYED "s\x85R.",
        "}p0\n" CALLBACK "Nscbuiltins\ntuple\ng0\n\x85R0.",
        "}2" CALLBACK "Ns.",
        "ccollections\nOrderedDict\n)R" CALLBACK "Ns.",
        "cargparse\nNamespace\n)R" KEYED "b.",
        "cbuiltins\nset\n." KEYED ".",
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(others); index++)
        assert_pickle(others[index], UNLISTED);
}

#define CONFIG RESTORED("omegaconf.dictconfig", "DictConfig")

TEST(omegaconf_is_safe_only_where_no_class_can_be_changed)
{
    assert_pickle(CONFIG "c_operator\ngetitem\n(ctyping\nList\ncbuiltins\nint\ntR\x86.", "clean");
    assert_pickle(CONFIG "c_operator\ngetitem\n((ctyping\nAny\ntI0\ntR}b\x86.",
                  UNLISTED " unknown-import unknown-import");
    assert_pickle(CONFIG "cfunctools\npartial\n\x86.", UNLISTED);
    assert_pickle(CONFIG "ctorch._tensor\n_rebuild_from_type_v2\n\x86.", UNLISTED);
    assert_pickle(CONFIG RESTORED("torch.nn.utils.weight_norm", "WeightNorm") "\x86.", UNLISTED);
    assert_pickle("ctorch.storage\n_load_from_bytes\nC\2N.\x85R" CONFIG "\x86.", UNLISTED);
    assert_pickle("ctorch.storage\n_load_from_bytes\nC\x26"
                  "" CONFIG ".\x85R.",
                  UNLISTED);
    assert_pickle("comegaconf.dictconfig\nDictConfig\n}\x85R.", UNLISTED);
}

#define OLD_SCORER "csklearn.metrics._scorer\n_passthrough_scorer\n"
#define SEARCH "}Vscorer_\n" RESTORED("sklearn.metrics._scorer", "_Scorer") "s"

TEST(a_scorer_is_not_safe_beside_what_could_take_it_out)
{
    assert_pickle(SEARCH ".", "clean");
    assert_pickle(SEARCH "coperator\ngetitem\n\x86.", UNLISTED);
    assert_pickle(SEARCH RESTORED("ultralytics.nn.modules.conv", "Conv") "\x86.", UNLISTED);
    assert_pickle("}Vscorer_\n" OLD_SCORER "s.", "clean");
    assert_pickle("}V__setstate__\n" OLD_SCORER "s.", UNLISTED);
    assert_pickle(OLD_SCORER ")R.", UNLISTED);
}

TEST(no_wildcard_covers_a_known_way_out)
{
    write_text("policy.json", "{\"version\": 1, \"signers\": [], \"audit\": {\"allow_imports\": "
                              "[\"pandas.*\", \"numpy.*\", \"torch.*\", \"hydra.*\"]}}");
    pfmt_policy_free(here.policy);
    assert_ok(pfmt_policy_load(&here.policy, "policy.json", &here.error));
    assert_pickle(RESTORED("pandas.core.frame", "DataFrame") ".", "clean");
    assert_pickle("cpandas\nread_csv\n.", DANGEROUS);
    assert_pickle("cpandas.io.parsers.readers\nread_csv\n.", DANGEROUS);
    assert_pickle("cnumpy.lib._npyio_impl\nload\n.", DANGEROUS);
    assert_pickle("ctorch.fx.graph_module\nreduce_graph_module\n.", DANGEROUS);
    assert_pickle("chydra.utils\ninstantiate\n.", DANGEROUS);

    /* A source tree's configs read tables in this way, and `check` lets what is unknown pass. */
    assert_string_equal(audit_text("m.yaml", "_target_: pandas.read_csv\n"), UNLISTED);
    assert_string_equal(audit_text("m.yaml", "_target_: pandas.io.pickle.read_pickle\n"),
                        DANGEROUS);
}

RUN_CASES(CASE(the_old_names_of_libraries_that_no_longer_install),
          CASE(what_runs_code_beside_a_listed_class_stays_out),
          CASE(a_class_is_only_a_key_while_nothing_else_gets_its_dictionary),
          CASE(omegaconf_is_safe_only_where_no_class_can_be_changed),
          CASE(a_scorer_is_not_safe_beside_what_could_take_it_out),
          CASE(no_wildcard_covers_a_known_way_out))
