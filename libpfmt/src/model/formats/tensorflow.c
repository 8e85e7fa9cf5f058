#include "model/formats/tensorflow.h"

#include "model/formats/word_list.h"

/* Every SavedModel has SaveV2 and RestoreV2 for its own variables, so those are not listed. */
static const struct {
    const char *reason;
    const char *names;
} dangerous[] = {
    {"runs Python", "PyFunc PyFuncStateless EagerPyFunc "},
    {"reads or writes files",
     "ReadFile WriteFile MatchingFiles MatchingFilesDataset ImmutableConst Save SaveSlices "
     "WholeFileReader* TextLineReader* FixedLengthRecordReader* TFRecordReader* LMDBReader "
     "TextLineDataset FixedLengthRecordDataset* TFRecordDataset* *CSVDataset* *SqlDataset "
     "*LMDBDataset *DatasetToTFRecord SaveDataset* LoadDataset Snapshot* CreateSummary*Writer "
     "FileSystemSetConfiguration DebugIdentity* DebugNanCount DebugNumericSummary "},
    {"uses the network", "Rpc* TryRpc *DataServiceDataset* RegisterDataset* "},
};

void pfmt_tensorflow_check_operator(const pfmt_auditor *auditor, const char *name, uint64_t offset)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(dangerous); index++)
        if (pfmt_word_list_has(dangerous[index].names, name))
            pfmt_auditor_add_finding(auditor, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_AT_BYTE(offset),
                                     "it has the operator %s, which %s", name,
                                     dangerous[index].reason);
}

bool pfmt_tensorflow_describe(pfmt_tensor *tensor, pfmt_wire *wire, pfmt_extent message)
{
    enum {
        TYPE = 1,
        SHAPE = 2,
        SHAPE_AXIS = 2,
        AXIS_LENGTH = 1
    };
    static const struct {
        uint8_t number;
        pfmt_dtype dtype;
    } types[] = {{1, PFMT_F32}, {2, PFMT_F64}, {3, PFMT_I32},   {4, PFMT_U8},    {5, PFMT_I16},
                 {6, PFMT_I8},  {9, PFMT_I64}, {10, PFMT_BOOL}, {14, PFMT_BF16}, {19, PFMT_F16}};
    const uint64_t number = pfmt_wire_integer(wire, message, TYPE);
    PFMT_WIRE_EACH (axis, wire, pfmt_wire_child(wire, message, SHAPE), SHAPE_AXIS)
        pfmt_tensor_add_axis(tensor, pfmt_wire_integer(wire, axis, AXIS_LENGTH));
    for (size_t index = 0; index < PFMT_COUNT_OF(types); index++) {
        tensor->dtype = types[index].dtype;
        if (types[index].number == number)
            return true;
    }
    return false;
}
