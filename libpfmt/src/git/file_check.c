#include "git/file_check.h"

#include "core/trust/sidecar.h"
#include "git/approval.h"
#include "git/content.h"
#include "git/dependents.h"
#include "git/fetch.h"
#include "git/hints.h"
#include "git/seals.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/base/word_list.h"
#include "review/audit/subject.h"
#include "review/report/report.h"

#include <limits.h>
#include <strings.h>

/* Whenever its content changes, so does this line of a pointer of Git LFS. */
#define POINTER_DIGEST_LINE 2

typedef struct {
    const pfmt_file_check *wanted;
    const pfmt_git_changes *changes;
    pfmt_checker *checker;
    pfmt_audit *audit;
    pfmt_dependents dependents;
    pfmt_git_seals seals;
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

static pfmt_status list_folder(pfmt_name_set *names, void *context, const char *folder,
                               pfmt_error *error)
{
    const file_checker *self = context;
    return pfmt_error_pass_on(error, pfmt_git_list_folder(names, self->wanted, folder),
                              &self->checker->error);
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

/* A sealed file keeps its format, since that is what loaders read. */
static pfmt_status apply_rules(file_checker *self, pfmt_entry *file)
{
    const pfmt_git_rules *rules = self->wanted->rules;
    const char *path = file->info.path;
    const double limit = pfmt_git_rules_size_limit(rules, *self->opened.sha256);
    bool may_stay = has_format(file, "pdm") || has_format(file, "seal") || is_companion(file) ||
                    !pfmt_git_rules_want_signed(rules, path);
    if (!may_stay)
        PFMT_TRY(pfmt_git_seals_cover(&may_stay, &self->seals, path));
    if (!has_format(file, "pdm") && ends_with(path, ".pdm"))
        pfmt_entry_add_message(file, PFMT_RULE_UNSIGNED, NULL, "it is named .pdm, but is none");
    else if (!may_stay)
        pfmt_entry_add_message(
            file, PFMT_RULE_UNSIGNED, NULL,
            "the policy wants a signed .pdm under this path, or a seal that covers the file");
    else if (file->holds_model && !pfmt_git_rules_allow_format(rules, file->info.format))
        pfmt_entry_add_message(file, PFMT_RULE_FORBIDDEN_FORMAT, NULL,
                               "the policy does not allow the format \"%s\"", file->info.format);
    if ((file->holds_model || has_format(file, "seal")) && (double)self->opened.size > limit)
        pfmt_entry_add_message(
            file, PFMT_RULE_TOO_LARGE, NULL, "it has %s, and the policy allows %s%s",
            pfmt_describe_size(self->opened.size).text, pfmt_describe_size((uint64_t)limit).text,
            limit < pfmt_git_rules_size_limit(rules, true) ? " outside Git LFS" : "");
    return PFMT_OK;
}

static bool lacks_only_lfs(const pfmt_entry *file)
{
    for (size_t index = 0; index < file->info.finding_count; index++)
        if (file->findings[index].severity == PFMT_SEVERITY_ERROR &&
            file->findings[index].rule != pfmt_rule_at(PFMT_RULE_LFS_POINTER))
            return false;
    return file->info.verdict == PFMT_VERDICT_NOT_CHECKED;
}

static pfmt_status keep(const file_checker *self, pfmt_entry *file)
{
    const bool is_left_to_ci = self->checker->skips_absent_lfs && lacks_only_lfs(file);
    self->checker->skipped_count += is_left_to_ci;
    if (file->info.verdict != PFMT_VERDICT_SKIPPED && !is_left_to_ci)
        return pfmt_entry_set_put(self->wanted->files, file, &self->checker->error);
    pfmt_entry_discard(file);
    return PFMT_OK;
}

static bool is_package(const pfmt_entry *file)
{
    return strcmp(file->info.format, "archive") == 0 &&
           PFMT_NAME_IS(file->info.path, "*-*-*-*-*.whl", "*-*.egg", "*-[0-9]*.[0-9]*.tar.gz");
}

static bool is_excused(const pfmt_finding *finding)
{
    return finding->member &&
           pfmt_word_list_has("tests/* */test/* */tests/* */testing/* */testdata/* */test_data/* ",
                              finding->member) &&
           !pfmt_word_list_has("dangerous-* remote-code unsafe-template ", finding->rule->id);
}

/*
 * A wheel or a source distribution is a program, and the files of its tests are often odd or broken
 * on purpose. They count only if they are known to run code. Its other files count like any file.
 * Turns the other errors in the tests of such a package into notes.
 */
static void excuse_tests_of_package(pfmt_entry *file)
{
    if (!is_package(file) || file->info.verdict <= PFMT_VERDICT_CLEAN)
        return;
    file->info.verdict = PFMT_VERDICT_CLEAN;
    for (size_t index = 0; index < file->info.finding_count; index++) {
        pfmt_finding *finding = &file->findings[index];
        if (is_excused(finding))
            finding->severity = PFMT_SEVERITY_NOTE;
        if (finding->severity == PFMT_SEVERITY_ERROR && finding->rule->verdict > file->info.verdict)
            file->info.verdict = finding->rule->verdict;
    }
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
    /* A .pdm's signature shows whether it is whole. Hashing it too would only cost time. */
    const bool is_hashed =
        *self->opened.sha256 && pfmt_is_model_name(path) && !ends_with(path, ".pdm");
    const pfmt_status status =
        pfmt_entry_from_audit(&file, checker->report, self->audit, index,
                              is_hashed ? self->opened.sha256 : NULL, &checker->error);
    pfmt_input_close(&self->opened.input);
    PFMT_TRY(status);
    if (self->audit->report.file.omitted_count == 0)
        excuse_tests_of_package(file);
    if (self->status == PFMT_OK) {
        PFMT_TRY(apply_rules(self, file));
        pfmt_git_add_hints(file, self->wanted, self->audit);
        PFMT_TRY(pfmt_git_explain_unapproved(file, self->audit->report.reader, self->wanted,
                                             self->changes));
    }
    if (*self->opened.sha256)
        file->line = POINTER_DIGEST_LINE;
    if (self->status == PFMT_OK && !is_companion(file) && !file->holds_model &&
        !has_format(file, "seal"))
        PFMT_TRY(pfmt_dependents_note_data(&self->dependents, path));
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
    pfmt_entry_add_message(file, PFMT_RULE_LINK, "commit the file itself",
                           "it is a link or a submodule, which can lead to anything");
    pfmt_git_add_hints(file, self->wanted, NULL);
    return keep(self, file);
}

static bool is_read(const file_checker *self, const pfmt_git_change *change)
{
    return pfmt_git_file_is_blob(change->after) &&
           !pfmt_git_rules_ignore(self->wanted->rules, change->path);
}

/* A partial clone would otherwise ask its remote for one file after the other. */
static pfmt_status fetch_blobs(const file_checker *self, const pfmt_git_changes *changes)
{
    git_oid *ids = pfmt_allocate(changes->count, sizeof *ids);
    size_t count = 0;
    if (!ids)
        return pfmt_fail_memory(&self->checker->error);
    for (const pfmt_git_change *each = changes->items;
         each < PFMT_END_OF(changes->items, changes->count); each++)
        if (is_read(self, each) && pfmt_report_takes(self->checker->report, each->path))
            ids[count++] = each->after.id;
    const pfmt_status status = pfmt_git_fetch_objects(&self->checker->repo, ids, count);
    free(ids);
    return status;
}

/* If `path` holds the attestations of a model that has not changed itself, lists that model. */
static pfmt_status list_attested(file_checker *self, const char *path)
{
    const pfmt_file_check *wanted = self->wanted;
    char model[PATH_MAX + 1];
    if (wanted->tip || wanted->rules->policy->approval_count == 0 ||
        !pfmt_ends_with(path, PFMT_SIDECAR_SUFFIX))
        return PFMT_OK;
    snprintf(model, sizeof model, "%.*s", (int)(strlen(path) - strlen(PFMT_SIDECAR_SUFFIX)), path);
    if (pfmt_name_map_has(&self->dependents.changed_paths, model) ||
        pfmt_git_rules_ignore(wanted->rules, model) ||
        !pfmt_git_file_is_blob(pfmt_git_find_file(wanted->tree, model)))
        return PFMT_OK;
    return pfmt_audit_add(self->audit, model, NULL, &self->checker->error);
}

static pfmt_status list_files(file_checker *self, const pfmt_git_changes *changes)
{
    for (size_t index = 0; index < changes->count; index++) {
        const pfmt_git_change *change = &changes->items[index];
        if (pfmt_git_rules_ignore(self->wanted->rules, change->path))
            continue;
        if (pfmt_git_file_is_blob(change->after))
            PFMT_TRY(pfmt_audit_add(self->audit, change->path, NULL, &self->checker->error));
        else if (change->after.mode)
            PFMT_TRY(check_link(self, change->path));
        PFMT_TRY(pfmt_dependents_note_change(&self->dependents, change));
    }
    for (size_t index = 0; index < changes->count; index++)
        PFMT_TRY(list_attested(self, changes->items[index].path));
    PFMT_TRY(pfmt_git_seals_list(&self->seals, self->audit, changes));
    self->changed_count = self->audit->listing.count;
    return pfmt_dependents_list(&self->dependents, self->audit);
}

static pfmt_status check_all(file_checker *self, const pfmt_git_changes *changes)
{
    pfmt_checker *checker = self->checker;
    const pfmt_report *report = checker->report;
    const pfmt_audit_options options = {sizeof options, self->wanted->rules->policy,
                                        .histograms = report->options.pictures,
                                        .only_models = true};
    const char *path;
    PFMT_TRY(pfmt_audit_new(&self->audit, &options, &checker->job.runtime, &checker->error));
    self->audit->opener = open_file;
    self->audit->lister = list_folder;
    self->audit->opener_context = self;
    if (changes->count > 0)
        PFMT_TRY(fetch_blobs(self, changes));
    PFMT_TRY(list_files(self, changes));
    for (size_t index = 0; (path = pfmt_audit_path(self->audit, index)); index++) {
        bool is_due = index < self->changed_count;
        if (!pfmt_report_takes(report, path))
            continue;
        if (!is_due && !self->wanted->tip)
            PFMT_TRY(pfmt_dependents_is_affected(&is_due, &self->dependents, path));
        if (is_due)
            PFMT_TRY(check_file(self, index));
    }
    return PFMT_OK;
}

pfmt_status pfmt_check_files(const pfmt_file_check *wanted, const pfmt_git_changes *changes)
{
    file_checker self = {wanted, changes, wanted->checker, .dependents = {wanted},
                         .seals = {wanted}};
    const pfmt_status status = check_all(&self, changes);
    pfmt_audit_free(self.audit);
    pfmt_git_seals_release(&self.seals);
    pfmt_dependents_release(&self.dependents);
    return status == PFMT_OK ? pfmt_check_signatures(wanted, changes) : status;
}
