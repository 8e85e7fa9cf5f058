#include "git/file_check.h"

#include "git/content.h"
#include "review/audit/subject.h"
#include "review/report/from_audit.h"

#include <limits.h>
#include <strings.h>

typedef struct {
    const pfmt_file_check *wanted;
    pfmt_checker *checker;
    pfmt_audit *audit;
    json_t *folders;      /* those with changes; true once their models need another look */
    size_t changed_count; /* the audit lists these files first, and then the models beside them */

    /* The file that is being checked is opened first, to learn whether it lies in Git LFS. */
    const char *path;
    pfmt_git_content opened;
    pfmt_status status;
    pfmt_error problem;
} file_checker;

static bool ends_with(const char *text, const char *ending)
{
    return strlen(text) >= strlen(ending) &&
           strcasecmp(text + strlen(text) - strlen(ending), ending) == 0;
}

static const char *name_in(const char *path)
{
    return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

static pfmt_status open_file(pfmt_input *input, void *context, const char *path, pfmt_error *error)
{
    file_checker *self = context;
    const pfmt_file_check *wanted = self->wanted;
    pfmt_git_content opened;
    if (self->path && strcmp(path, self->path) == 0) {
        self->path = NULL;
        *input = self->opened.input;
        self->opened.input = (pfmt_input){0};
        return pfmt_error_pass_on(error, self->status, &self->problem);
    }
    pfmt_git_file file = pfmt_git_find_file(wanted->tree, path);
    file = file.mode ? file : pfmt_git_find_file(wanted->tip, path);
    if (!pfmt_git_file_is_blob(file))
        return PFMT_OK;
    const pfmt_status status =
        pfmt_git_content_open(&opened, &self->checker->repo, &file.id, path, &wanted->commit);
    *input = opened.input;
    return pfmt_error_pass_on(error, status, &self->checker->error);
}

static bool has_format(const pfmt_entry *file, const char *format)
{
    return strcmp(file->info.format, format) == 0;
}

/* Such files may lie beside signed models. */
static bool is_companion(const pfmt_entry *file)
{
    return has_format(file, "text") || has_format(file, "config") || has_format(file, "media");
}

static void apply_rules(const file_checker *self, pfmt_entry *file)
{
    const pfmt_git_rules *rules = self->wanted->rules;
    const char *path = file->info.path;
    const double limit = pfmt_git_rules_size_limit(rules, *self->opened.sha256);
    if (!has_format(file, "pdm") && ends_with(path, ".pdm"))
        pfmt_entry_add_message(file, PFMT_RULE_UNSIGNED, NULL, "it is named .pdm, but is none");
    else if (!has_format(file, "pdm") && !is_companion(file) &&
             pfmt_git_rules_want_signed(rules, path))
        pfmt_entry_add_message(file, PFMT_RULE_UNSIGNED, NULL,
                               "the policy wants a signed .pdm under this path");
    else if (file->holds_model && !pfmt_git_rules_allow_format(rules, file->info.format))
        pfmt_entry_add_message(file, PFMT_RULE_FORBIDDEN_FORMAT, NULL,
                               "the policy does not allow the format \"%s\"", file->info.format);
    if (file->holds_model && (double)self->opened.size > limit)
        pfmt_entry_add_message(
            file, PFMT_RULE_TOO_LARGE, NULL, "it has %s, and the policy allows %s%s",
            pfmt_describe_size(self->opened.size).text, pfmt_describe_size((uint64_t)limit).text,
            limit < pfmt_git_rules_size_limit(rules, true) ? " outside Git LFS" : "");
}

static pfmt_status keep(const file_checker *self, pfmt_entry *file)
{
    if (file->info.verdict != PFMT_VERDICT_SKIPPED)
        return pfmt_entry_set_put(self->wanted->files, file, &self->checker->error);
    pfmt_entry_discard(file);
    return PFMT_OK;
}

static void mark_folder(file_checker *self, const char *path, bool needs_another_look)
{
    const size_t length = (size_t)(name_in(path) - path);
    if (needs_another_look || !json_object_getn(self->folders, path, length))
        self->checker->report->out_of_memory |=
            json_object_setn_new_nocheck(self->folders, path, length,
                                         json_boolean(needs_another_look)) != 0;
}

static pfmt_status check_file(file_checker *self, size_t index)
{
    pfmt_checker *checker = self->checker;
    const char *path = pfmt_audit_path(self->audit, index);
    const pfmt_git_file stored = pfmt_git_find_file(self->wanted->tree, path);
    pfmt_entry *file;
    self->status = pfmt_git_content_open(&self->opened, &checker->repo, &stored.id, path,
                                         &self->wanted->commit);
    self->problem = checker->error;
    self->path = path;
    /* A .pdm's signature shows whether it is whole. Hashing it too would take three times as long.
     */
    const bool is_hashed =
        *self->opened.sha256 && pfmt_is_model_name(path) && !ends_with(path, ".pdm");
    const pfmt_status status =
        pfmt_entry_from_audit(&file, checker->report, self->audit, index,
                              is_hashed ? self->opened.sha256 : NULL, &checker->error);
    pfmt_input_close(&self->opened.input);
    PFMT_TRY(status);
    if (self->status == PFMT_OK)
        apply_rules(self, file);
    if (self->status == PFMT_OK && !is_companion(file) && !has_format(file, "pdm") &&
        !ends_with(path, ".onnx"))
        mark_folder(self, path, true);
    return keep(self, file);
}

/* A link can stand for a whole folder. */
static pfmt_status check_link(file_checker *self, const char *path)
{
    char inner[PATH_MAX + 16];
    snprintf(inner, sizeof inner, "%s/model", path);
    if (!pfmt_report_takes(self->checker->report, path) ||
        (!pfmt_is_model_name(path) && !pfmt_git_rules_want_signed(self->wanted->rules, inner) &&
         !pfmt_git_rules_want_signed(self->wanted->rules, path)))
        return PFMT_OK;
    pfmt_entry *file;
    PFMT_TRY(pfmt_entry_start(&file, self->checker->report, path, PFMT_VERDICT_SKIPPED,
                              &self->checker->error));
    pfmt_entry_add_message(file, PFMT_RULE_LINK, NULL,
                           "it is a link or a submodule, which can lead to anything");
    return keep(self, file);
}

/* Lists the files that need others: an index, a numbered shard, or an ONNX model. */
static pfmt_status list_dependents(file_checker *self, const char *folder)
{
    const pfmt_repository *repo = &self->checker->repo;
    git_object *inner = NULL;
    if (*folder && git_object_lookup_bypath(&inner, (const git_object *)self->wanted->tree, folder,
                                            GIT_OBJECT_TREE) != 0)
        return PFMT_OK;
    const git_tree *tree = inner ? (const git_tree *)inner : self->wanted->tree;
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < git_tree_entrycount(tree); index++) {
        const git_tree_entry *entry = git_tree_entry_byindex(tree, index);
        const char *name = git_tree_entry_name(entry);
        char path[PATH_MAX + NAME_MAX];
        if (!pfmt_may_need_other_files(name))
            continue;
        snprintf(path, sizeof path, "%s%s", folder, name);
        if (pfmt_git_file_is_blob((pfmt_git_file){.mode = git_tree_entry_filemode(entry)}) &&
            !pfmt_git_rules_ignore(self->wanted->rules, path))
            status = pfmt_audit_add(self->audit, path, repo->error);
    }
    git_object_free(inner);
    return status;
}

static pfmt_status list_files(file_checker *self, const pfmt_git_changes *changes)
{
    const char *folder;
    json_t *value;
    for (size_t index = 0; index < changes->count; index++) {
        const pfmt_git_change *change = &changes->items[index];
        if (pfmt_git_rules_ignore(self->wanted->rules, change->path))
            continue;
        if (pfmt_git_file_is_blob(change->after)) {
            PFMT_TRY(pfmt_audit_add(self->audit, change->path, &self->checker->error));
            self->changed_count++;
        } else if (change->after.mode) {
            PFMT_TRY(check_link(self, change->path));
        }
        const bool may_be_data = strstr(name_in(change->path), "data") ||
                                 ends_with(change->path, ".bin") ||
                                 pfmt_is_model_name(change->path);
        mark_folder(self, change->path, !pfmt_git_file_is_blob(change->after) && may_be_data);
    }
    json_object_foreach (self->folders, folder, value)
        PFMT_TRY(list_dependents(self, folder));
    return PFMT_OK;
}

static pfmt_status check_all(file_checker *self, const pfmt_git_changes *changes)
{
    pfmt_checker *checker = self->checker;
    const pfmt_report *report = checker->report;
    const pfmt_audit_options options = {sizeof options, self->wanted->rules->policy,
                                        report->options.pictures, .only_models = true,
                                        .trusts_signed_weights = true};
    const char *path;
    PFMT_TRY(pfmt_audit_new(&self->audit, &options, &checker->job.runtime, &checker->error));
    self->audit->opener = open_file;
    self->audit->opener_context = self;
    PFMT_TRY(list_files(self, changes));
    for (size_t index = 0; (path = pfmt_audit_path(self->audit, index)); index++) {
        /* One shard cannot know what another has found in the folder. */
        const bool needs_another_look =
            report->options.shard_count > 1 ||
            json_is_true(json_object_getn(self->folders, path, (size_t)(name_in(path) - path)));
        const bool is_due =
            index < self->changed_count || (!self->wanted->tip && needs_another_look);
        if (is_due && pfmt_report_takes(report, path))
            PFMT_TRY(check_file(self, index));
    }
    return PFMT_OK;
}

pfmt_status pfmt_check_files(const pfmt_file_check *wanted, const pfmt_git_changes *changes)
{
    file_checker self = {wanted, wanted->checker, .folders = json_object()};
    const pfmt_status status = check_all(&self, changes);
    pfmt_audit_free(self.audit);
    json_decref(self.folders);
    return status;
}
