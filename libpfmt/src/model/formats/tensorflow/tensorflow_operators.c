#include "model/formats/tensorflow/tensorflow_operators.h"

#include "model/formats/base/word_list.h"

#include <stdio.h>

#define MAX_NAME_SIZE 96
#define INPUT(position) (1U << (position))

#define READS "can read files outside the model"
#define WRITES "can write files"

/* The rows follow from the string inputs and attributes of all registered operators. */
static const pfmt_tensorflow_effect effects[] = {
    {"PyFunc PyFuncStateless EagerPyFunc ", "runs Python"},
    {"DatasetFromGraph MlirPassthroughOp _XlaHostComputeMlir ", "runs a graph that no audit sees"},
    {"Abort ", "ends the process"},
    {"Rpc TryRpc RpcCall RpcClient RpcServer RpcServerRegister RpcServerStart DataServiceDataset "
     "RegisterDataset DistributedSave ",
     "uses the network"},
    {"MatchingFiles MatchingFilesDataset ExperimentalMatchingFilesDataset ImmutableConst Skipgram "
     "RecordInput WholeFileReader TextLineReader FixedLengthRecordReader TFRecordReader LMDBReader "
     "SqlDataset ExperimentalSqlDataset LMDBDataset ExperimentalLMDBDataset LoadDataset "
     "SnapshotDatasetReader SnapshotChunkDataset ListSnapshotChunksDataset ",
     READS},
    {"WriteFile DatasetToTFRecord ExperimentalDatasetToTFRecord SaveDataset SnapshotDataset "
     "CreateSummaryFileWriter CreateSummaryDbWriter FileSystemSetConfiguration DumpTensor "
     "CalibrationStatisticsSaver DebugIdentity DebugNanCount DebugNumericSummary ",
     WRITES},

    {"ReadFile TextLineDataset FixedLengthRecordDataset TFRecordDataset CSVDataset "
     "ExperimentalCSVDataset ",
     READS, INPUT(0), PFMT_TF_ASSET},
    {"InitializeTableFromTextFile ", READS, INPUT(1), PFMT_TF_ASSET},
    {"GenerateVocabRemapping ", READS, INPUT(0) | INPUT(1), PFMT_TF_ASSET},
    {"SimpleMLLoadModelFromPath ", READS, INPUT(0), PFMT_TF_ASSET | PFMT_TF_TRIMMED_ASSET},
    {"SimpleMLLoadModelFromPathWithHandle ", READS, INPUT(1),
     PFMT_TF_ASSET | PFMT_TF_TRIMMED_ASSET},
    {"Restore RestoreSlice DTensorRestore LoadAndRemapMatrix ", READS, INPUT(0),
     PFMT_TF_ASSET | PFMT_TF_CHECKPOINT},
    {"Save SaveSlices ", WRITES, INPUT(0), PFMT_TF_CHECKPOINT},
    {"MergeV2Checkpoints ", WRITES, INPUT(0) | INPUT(1), PFMT_TF_CHECKPOINT},
    {"CacheDataset ", WRITES, INPUT(1), PFMT_TF_EMPTY},

    {"PrintV2 ", WRITES, .attribute = "output_stream", "stdout stderr log(*) "},
    {"DecodeProto EncodeProto ", READS, .attribute = "descriptor_source", "local:// bytes://* "},
    {"FixedUnigramCandidateSampler ", READS, .attribute = "vocab_file", ""},
};

/* Those of TensorFlow Text, and those with which Decision Forests predicts. */
#define LIBRARY_OPERATORS                                                                        \
    "TFText>* CaseFoldUTF8 ConstrainedSequence FastBertNormalize FindSourceOffsets "             \
    "FastWordpieceTokenizeWithOffsets MaxSpanningTree NormalizeUTF8 "                            \
    "NormalizeUTF8WithOffsetsMap PhraseTokenize RegexSplitWithOffsets RougeL SentenceFragments " \
    "Sentencepiece*Op SplitMergeTokenizeWithOffsets TokenizerFromLogits "                        \
    "UnicodeScriptTokenizeWithOffsets WhitespaceTokenizeWithOffsets "                            \
    "WordpieceTokenizeWithOffsets SimpleMLCreateModelResource SimpleMLInference* "

typedef struct {
    char text[MAX_NAME_SIZE];
} family;

/* The name without its version: "SaveV2" gives "Save". */
static family family_of(const char *operation)
{
    family found;
    snprintf(found.text, sizeof found.text, "%s", operation);
    char *version = strrchr(found.text, 'V');
    if (version && version[1] >= '2' && version[1] <= '9' && !version[2])
        *version = '\0';
    return found;
}

const pfmt_tensorflow_effect *pfmt_tensorflow_effect_of(const char *operation)
{
    const family name = family_of(operation);
    for (size_t index = 0; index < PFMT_COUNT_OF(effects); index++)
        if (pfmt_word_list_has(effects[index].names, operation) ||
            pfmt_word_list_has(effects[index].names, name.text))
            return &effects[index];
    return NULL;
}

bool pfmt_tensorflow_knows(const char *operation)
{
    const family name = family_of(operation);
    char word[MAX_NAME_SIZE + 2];
    snprintf(word, sizeof word, " %s ", name.text);
    return !strchr(operation, ' ') && (strstr(pfmt_tensorflow_stock_operators, word) ||
                                       pfmt_word_list_has(LIBRARY_OPERATORS, name.text) ||
                                       pfmt_tensorflow_effect_of(operation));
}

void pfmt_tensorflow_check_operator(const pfmt_auditor *auditor, const char *name, uint64_t offset)
{
    const pfmt_tensorflow_effect *effect = pfmt_tensorflow_effect_of(name);
    if (effect)
        pfmt_auditor_add_finding(auditor, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_AT_BYTE(offset),
                                 "it has the operator %s, which %s", name, effect->what);
    else if (!pfmt_tensorflow_knows(name))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_AT_BYTE(offset),
                                 "it has the operator \"%.200s\", which is not TensorFlow's own",
                                 name);
}
