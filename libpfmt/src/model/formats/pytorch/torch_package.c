/*
 * The zip of torch.package: pickles, with the Python modules that they need.
 *
 * Where a file can name code, another file or a pickle, in PackageImporter (PyTorch 2.16):
 * - each Python file, which the loader runs in place of the installed module of that name, so that
 *   even a safe import can mean it: reported as remote code;
 * - any other resource, which load_pickle unpickles: audited as a file;
 * - the storages under .data/: tried as pickles, and their values are not read.
 */
#include "model/formats/base/name_pattern.h"
#include "model/formats/format.h"

static bool has_members(const pfmt_archive *zip)
{
    return pfmt_archive_find(zip, "*/.data/extern_modules") != NULL;
}

static bool is_storage(const pfmt_member *member)
{
    return strstr(member->name, "/.data/") && pfmt_ends_with(member->name, ".storage");
}

static pfmt_member_role member_role(const pfmt_archive *zip, size_t index)
{
    return is_storage(&zip->members[index]) ? PFMT_MEMBER_AS_DATA : PFMT_MEMBER_AS_FILE;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    const pfmt_archive *zip = auditor->members;
    const pfmt_member *module = NULL;
    size_t storage_count = 0;
    for (size_t index = 0; index < zip->count; index++) {
        storage_count += is_storage(&zip->members[index]);
        if (!module && PFMT_NAME_IS(zip->members[index].name, "*.py"))
            module = &zip->members[index];
    }
    if (module)
        pfmt_auditor_add_finding(auditor, PFMT_RULE_REMOTE_CODE, PFMT_ANYWHERE,
                                 "loading it runs the Python files in it, such as \"%.200s\"",
                                 module->name);
    pfmt_auditor_note_unseen(auditor, storage_count, "they are the storages of a torch.package");
    return PFMT_OK;
}

const pfmt_format pfmt_format_torch_package = {
    .name = "pytorch",
    .content = PFMT_HOLDS_TENSORS,
    .has_members = has_members,
    .member_role = member_role,
    .audit = audit,
};
