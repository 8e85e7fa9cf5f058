#include "git/file_check.h"

#include "git/content.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#define REFUSAL(id, summary, next_step)                                          \
    {                                                                            \
        id, PFMT_SEVERITY_ERROR, PFMT_VERDICT_REFUSED, false, summary, next_step \
    }

static const pfmt_rule unsigned_rule =
    REFUSAL("unsigned", "The file must be a signed .pdm, and is not.",
            "commit what `pfmt harden` or `pfmt pack` makes of it");
static const pfmt_rule format_rule =
    REFUSAL("forbidden-format", "The policy does not allow the model's format.",
            "convert it to one of the policy's repository.formats");
static const pfmt_rule size_rule =
    REFUSAL("too-large", "The model is larger than the policy allows.",
            "track it with `git lfs track` if it is not, or publish it with `pfmt push`");
static const pfmt_rule link_rule = {
    "link",
    PFMT_SEVERITY_ERROR,
    PFMT_VERDICT_NOT_CHECKED,
    false,
    "A link or a submodule stands where a model would.",
    "commit the file itself, or list the path in the policy's repository.ignore"};

typedef struct {
    const judgement *wanted;
    session *run;
    json_t *folders;      /* those with changes; true once their models are to be judged again */
    size_t changed_count; /* the audit lists these first, and then the models beside them */

    /* The file that is being judged is opened first, to learn whether it lies in Git LFS. */
    const char *path;
    content opened;
    pfmt_status status;
    pfmt_error problem;
} judging;

static bool ends_with(const char *text, const char *ending)
{
    return strlen(text) >= strlen(ending) &&
           strcasecmp(text + strlen(text) - strlen(ending), ending) == 0;
}

static const char *name_in(const char *path)
{
    return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

static pfmt_status open_file(void *user, const char *path, int *descriptor, pfmt_error *error)
{
    judging *self = user;
    const judgement *wanted = self->wanted;
    content opened = self->opened;
    pfmt_status status = self->status;
    if (self->path && strcmp(path, self->path) == 0) {
        self->path = NULL;
        *error = self->problem;
    } else {
        tree_file file = tree_find(wanted->tree, path);
        file = file.mode ? file : tree_find(wanted->tip, path);
        if (!tree_file_is_blob(file))
            return PFMT_OK;
        status = content_open(&opened, &self->run->repo, &file.id, &wanted->commit);
        *error = self->run->error;
    }
    *descriptor = status == PFMT_OK ? opened.descriptor : -1;
    return status;
}

static void apply_rules(const judging *self, json_t *file, const char *path)
{
    const repository_rules *rules = self->wanted->rules;
    const char *format = report_string(file, "format");
    const double limit = rules_size_limit(rules, *self->opened.sha256);
    const bool is_model = json_is_true(json_object_get(file, "holds_model"));
    const bool is_companion = strstr("text config media", format) != NULL;
    if (strcmp(format, "pdm") != 0 && ends_with(path, ".pdm"))
        reporting_find(self->run, file, &unsigned_rule, NULL, "it is named .pdm, but is none");
    else if (strcmp(format, "pdm") != 0 && !is_companion && rules_want_signed(rules, path))
        reporting_find(self->run, file, &unsigned_rule, NULL,
                       "the policy wants a signed .pdm under this path");
    else if (is_model && !rules_allow_format(rules, format))
        reporting_find(self->run, file, &format_rule, NULL,
                       "the policy does not allow the format \"%s\"", format);
    if (is_model && (double)self->opened.size > limit)
        reporting_find(self->run, file, &size_rule, NULL, "it has %s, and the policy allows %s%s",
                       text_size(self->opened.size).text, text_size((uint64_t)limit).text,
                       limit < rules_size_limit(rules, true) ? " outside Git LFS" : "");
}

static void keep(judging *self, const char *path, json_t *file)
{
    if (report_is_skipped(file))
        json_decref(file);
    else
        self->run->lacks_memory |=
            json_object_set_new_nocheck(self->wanted->files, path, file) != 0;
}

static void mark_folder(judging *self, const char *path, bool needs_another_look)
{
    const size_t length = (size_t)(name_in(path) - path);
    if (needs_another_look || !json_object_getn(self->folders, path, length))
        self->run->lacks_memory |=
            json_object_setn_new_nocheck(self->folders, path, length,
                                         json_boolean(needs_another_look)) != 0;
}

static pfmt_status judge_file(judging *self, size_t index)
{
    session *run = self->run;
    const char *path = pfmt_audit_path(run->audit, index);
    const tree_file stored = tree_find(self->wanted->tree, path);
    json_t *file;
    self->status = content_open(&self->opened, &run->repo, &stored.id, &self->wanted->commit);
    self->problem = run->error;
    self->path = path;
    /* A .pdm has a signature to show whether it is whole. Hashing it too would take three times as
     * long. */
    const bool is_hashed =
        *self->opened.sha256 && pfmt_is_model_name(path) && !ends_with(path, ".pdm");
    TRY(reporting_audit(&file, run, index, is_hashed ? self->opened.sha256 : NULL));
    if (self->status == PFMT_OK)
        apply_rules(self, file, path);
    if (!strstr("text config media pdm", report_string(file, "format")) &&
        self->status == PFMT_OK && !ends_with(path, ".onnx"))
        mark_folder(self, path, true);
    keep(self, path, file);
    return PFMT_OK;
}

/* A link can stand for a whole folder. */
static void judge_link(judging *self, const char *path)
{
    char inner[PATH_MAX + 16];
    snprintf(inner, sizeof inner, "%s/model", path);
    if (!reporting_takes(self->run, path) ||
        (!pfmt_is_model_name(path) && !rules_want_signed(self->wanted->rules, inner) &&
         !rules_want_signed(self->wanted->rules, path)))
        return;
    json_t *file = reporting_new_file(path, "skipped");
    reporting_find(self->run, file, &link_rule, NULL,
                   "it is a link or a submodule, which can lead to anything");
    keep(self, path, file);
}

/* Files that need others: an index, a numbered shard, and an ONNX model that may have external
 * data. */
static pfmt_status list_dependents(judging *self, const char *folder)
{
    const repository *repo = &self->run->repo;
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
        if (tree_file_is_blob((tree_file){.mode = git_tree_entry_filemode(entry)}) &&
            !rules_ignore(self->wanted->rules, path))
            status = pfmt_audit_add(self->run->audit, path, repo->error);
    }
    git_object_free(inner);
    return status;
}

static pfmt_status list_files(judging *self, const tree_changes *changes)
{
    const char *folder;
    json_t *value;
    for (size_t index = 0; index < changes->count; index++) {
        const tree_change *change = &changes->items[index];
        if (rules_ignore(self->wanted->rules, change->path))
            continue;
        if (tree_file_is_blob(change->after)) {
            TRY(pfmt_audit_add(self->run->audit, change->path, &self->run->error));
            self->changed_count++;
        } else if (change->after.mode) {
            judge_link(self, change->path);
        }
        const bool may_be_data = strstr(name_in(change->path), "data") ||
                                 ends_with(change->path, ".bin") ||
                                 pfmt_is_model_name(change->path);
        mark_folder(self, change->path, !tree_file_is_blob(change->after) && may_be_data);
    }
    json_object_foreach (self->folders, folder, value)
        TRY(list_dependents(self, folder));
    return PFMT_OK;
}

static pfmt_status judge_all(judging *self, const tree_changes *changes)
{
    session *run = self->run;
    const pfmt_audit_options options = {sizeof options,
                                        self->wanted->rules->policy,
                                        session_option(run, OPTION_HTML) != NULL,
                                        .only_models = true,
                                        .trusts_signed_weights = true,
                                        .open = open_file,
                                        .user = self};
    const char *path;
    TRY(pfmt_audit_new(&run->audit, &options, &run->runtime, &run->error));
    TRY(list_files(self, changes));
    for (size_t index = 0; (path = pfmt_audit_path(run->audit, index)); index++) {
        /* One shard cannot know what another has found in the folder. */
        const bool is_due =
            index < self->changed_count ||
            (!self->wanted->tip &&
             (run->shard_count > 1 ||
              json_is_true(json_object_getn(self->folders, path, (size_t)(name_in(path) - path)))));
        if (is_due && reporting_takes(run, path))
            TRY(judge_file(self, index));
    }
    return PFMT_OK;
}

pfmt_status judging_run(const judgement *wanted, const tree_changes *changes)
{
    judging self = {wanted, wanted->run, json_object()};
    const pfmt_status status = judge_all(&self, changes);
    pfmt_audit_free(wanted->run->audit);
    wanted->run->audit = NULL;
    json_decref(self.folders);
    return status;
}
