/*
 * The zip of torch.export: graphs as JSON, raw weights, and some pickles.
 *
 * Where a file can name code, another file or a pickle, in torch.export.load, module() and
 * aoti_load_package (PyTorch 2.16):
 * - a node's "target" and "as_operator", which are looked up and called: judged as operators, or
 *   as imports;
 * - sizes, which SymPy evaluates, and guards, which are executed: only arithmetic passes;
 * - the names of nodes, arguments and attributes, string inputs, and the keys of the sample inputs,
 *   which are pasted into generated source: none may leave its place there. A key that the pickle
 *   computes, and does not spell out, is not seen;
 * - an enum or a defaultdict in "in_spec" or "out_spec", whose module is imported: reported;
 * - sample inputs, weights and constants with "use_pickle", custom and opaque objects, and all
 *   tensors of the older layouts, which are unpickled: audited as files or as pickles;
 * - anything below data/aotinductor, which is loaded as a library or compiled into one: reported;
 * - a weight's "path_name": it must be a member.
 * The names in a node's metadata are looked up and never called.
 */
#include "model/formats/archive/records.h"
#include "model/formats/base/word_list.h"
#include "model/formats/pytorch/pt2_code.h"
#include "model/formats/table.h"

#include <fnmatch.h>
#include <stdio.h>

#define FIRST_GRAPH "serialized_exported_program.json" /* before PyTorch 2.8 */

static bool has_name(const pfmt_member *member, const char *pattern)
{
    return member->kind == PFMT_MEMBER_FILE && fnmatch(pattern, member->name, FNM_CASEFOLD) == 0;
}

/* AOTInductor's loader needs no archive_format, and its older packages have no top folder. */
static bool is_aotinductor(const pfmt_member *member)
{
    return has_name(member, "*data[/\\\\]aotinductor[/\\\\]*");
}

static bool is_compiled(const pfmt_member *member)
{
    return is_aotinductor(member) || has_name(member, "*.so");
}

static bool has_members(const pfmt_archive *zip)
{
    for (size_t index = 0; zip->is_zip && index < zip->count; index++)
        if (is_aotinductor(&zip->members[index]))
            return true;
    return pfmt_archive_find(zip, "*/archive_format") || pfmt_archive_find(zip, FIRST_GRAPH);
}

static bool starts_as_zip(pfmt_place place, uint64_t size)
{
    uint8_t start[4];
    return size >= sizeof start &&
           pfmt_place_read(place, (pfmt_extent){0, sizeof start}, start, NULL) == PFMT_OK &&
           pfmt_is_zip((pfmt_bytes){start, sizeof start});
}

/* A weight is raw bytes, or a zip from torch.save if its tensor is of a subclass. */
static pfmt_member_role member_role(const pfmt_archive *zip, size_t index)
{
    const pfmt_member *member = &zip->members[index];
    if (member->kind != PFMT_MEMBER_FILE || starts_as_zip(member->place, member->size))
        return PFMT_MEMBER_AS_FILE;
    if (has_name(member, "*/opaque_obj_*"))
        return PFMT_MEMBER_AS_PICKLE;
    if (has_name(member, "*/custom_obj_*") || has_name(member, "serialized_state_dict.json") ||
        has_name(member, "serialized_constants.json")) /* these two are no JSON, but unpickled */
        return PFMT_MEMBER_AS_FILE;
    return is_compiled(member) || has_name(member, "*.json") ||
                   ((has_name(member, "*/data/weights/*") ||
                     has_name(member, "*/data/constants/*")) &&
                    !has_name(member, "*.pt"))
               ? PFMT_MEMBER_AS_DATA
               : PFMT_MEMBER_AS_FILE;
}

/* A record is a whole storage, which several tensors can share. It is checked once, as one tensor.
 */
static pfmt_status add_weight(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint,
                              const char *name, const json_t *entry, pfmt_record *record)
{
    const json_t *meta = json_object_get(entry, "tensor_meta"),
                 *sizes = json_object_get(meta, "sizes");
    const json_int_t type = json_integer_value(json_object_get(meta, "dtype"));
    pfmt_tensor tensor = {name, type == 6    ? PFMT_F16
                                : type == 7  ? PFMT_F32
                                : type == 8  ? PFMT_F64
                                : type == 13 ? PFMT_BF16
                                             : PFMT_U8};
    if (!record)
        return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED, "the data of \"%.200s\" is missing",
                         name);
    if (!json_is_false(json_object_get(entry, "use_pickle")))
        return starts_as_zip(record->place, record->size) ||
                       pfmt_word_list_has("opaque_obj_* ",
                                          json_string_value(json_object_get(entry, "path_name")))
                   ? PFMT_OK
                   : pfmt_fail(auditor->error, PFMT_ERR_MALFORMED,
                               "\"%.200s\" is pickled in a form that torch.export does not write",
                               name);
    if (record->used++ > 0)
        return PFMT_OK;
    for (size_t axis = 0; axis < json_array_size(sizes); axis++)
        pfmt_tensor_add_axis(&tensor, (uint64_t)json_integer_value(
                                          json_object_get(json_array_get(sizes, axis), "as_int")));
    if (pfmt_tensor_measure(&tensor, NULL) != PFMT_OK || tensor.size != record->size)
        tensor = (pfmt_tensor){
            name, tensor.dtype, 1, {record->size / (pfmt_dtype_bits(tensor.dtype) / 8)}};
    return pfmt_auditor_add_tensor(auditor, checkpoint, tensor, record->place, record->size);
}

static pfmt_status add_weights(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint,
                               const pfmt_records *records, const char *path, const json_t *config)
{
    char folder[PFMT_MAX_PATH_SIZE + 1];
    const char *name;
    json_t *entry;
    snprintf(folder, sizeof folder, "%.*s", (int)((const char *)pfmt_path_name(path).data - path),
             path);
    json_object_foreach (json_object_get(config, "config"), name, entry) {
        const char *file = json_string_value(json_object_get(entry, "path_name"));
        PFMT_TRY(add_weight(auditor, checkpoint, name, entry,
                            file ? pfmt_records_find(records, folder, pfmt_bytes_of(file)) : NULL));
    }
    return PFMT_OK;
}

static pfmt_status check_member(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint,
                                const pfmt_records *records, const pfmt_member *member)
{
    const bool is_graph = has_name(member, "*/models/*") || has_name(member, FIRST_GRAPH);
    json_t *document;
    if (member->size > 0 && (has_name(member, "*/data/sample_inputs/*") ||
                             has_name(member, "serialized_example_inputs.pt")))
        return auditor->report_failure(
            auditor, pfmt_pt2_check_sample_inputs(auditor, member, &checkpoint->spill));
    if (is_compiled(member) || (!is_graph && !has_name(member, "*/data/*_config.json")))
        return PFMT_OK;
    PFMT_TRY(pfmt_auditor_parse_member(&document, auditor, member));
    pfmt_status status = pfmt_pt2_check_document(auditor, document);
    if (status == PFMT_OK && !is_graph)
        status = add_weights(auditor, checkpoint, records, member->name, document);
    json_decref(document);
    return status;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    const pfmt_member *first = auditor->members->members, *end = first + auditor->members->count;
    const pfmt_member *compiled = first;
    while (compiled < end && !is_compiled(compiled))
        compiled++;
    if (compiled < end)
        pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_ANYWHERE,
                                 "loading it would run native code, which comes with \"%.200s\"",
                                 compiled->name);
    pfmt_records records = {0};
    pfmt_status status = pfmt_records_of_zip(&records, auditor->members, auditor->error);
    for (const pfmt_member *member = first; status == PFMT_OK && member < end; member++)
        status = check_member(auditor, checkpoint, &records, member);
    pfmt_records_release(&records);
    return status;
}

const pfmt_format pfmt_format_pt2 = {
    .name = "pt2",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.pt2", PFMT_NAME_MODEL}),
    .has_members = has_members,
    .member_role = member_role,
    .audit = audit,
};
