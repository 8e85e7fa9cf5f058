#include "git/approval.h"

#include "core/container/reader.h"
#include "core/trust/sidecar.h"
#include "model/formats/base/word_list.h"

/* Whether the work tree has attestations about the file that its reader was not given. */
static pfmt_status is_ahead_in_work_tree(bool *is_ahead, pfmt_reader *reader, const char *path,
                                         const pfmt_repository *repo)
{
    pfmt_attestations *given, found = {0};
    pfmt_git_answer top;
    char *model;
    uint8_t *lines = NULL;
    size_t size;
    *is_ahead = false;
    PFMT_TRY(pfmt_reader_attestation_set(&given, reader, repo->error));
    const pfmt_git_call call = {repo->folder, PFMT_GIT("rev-parse", "--show-toplevel")};
    const pfmt_status status = pfmt_git_try(&top, call, repo->error);
    if (status == PFMT_OK && top.code == 0 && top.size > 0 &&
        asprintf(&model, "%.*s/%s", (int)top.size - 1, top.text, path) >= 0) {
        *is_ahead = pfmt_sidecar_read(&lines, &size, model, NULL) == PFMT_OK &&
                    pfmt_attestations_add(&found, (pfmt_bytes){lines, size},
                                          pfmt_reader_model(reader)->id, NULL, NULL) == PFMT_OK &&
                    found.count > given->count;
        free(model);
    }
    pfmt_attestations_release(&found);
    free(lines);
    free(top.text);
    return status;
}

static const char *sidecar_of(const pfmt_entry *file, const char *model)
{
    return pfmt_arena_format(&file->report->arena, "%s" PFMT_SIDECAR_SUFFIX, model);
}

/* The path that the changes take the same file from, and whose attestations stay; or NULL. */
static const char *moved_from(const pfmt_entry *file, const git_tree *tree,
                              const pfmt_git_changes *changes)
{
    const git_oid id = pfmt_git_find_file(tree, file->info.path).id;
    for (const pfmt_git_change *each = changes->items;
         each < PFMT_END_OF(changes->items, changes->count); each++) {
        const char *sidecar = !each->after.mode && git_oid_equal(&each->before.id, &id)
                                  ? sidecar_of(file, each->path)
                                  : NULL;
        if (sidecar && pfmt_git_find_file(tree, sidecar).mode)
            return each->path;
    }
    return NULL;
}

/* Adds a space and a path as one word of a shell, since the reader of a hint will paste it there.
 */
static void add_path(pfmt_line *hint, const char *path, const char *ending)
{
    const char *quote = path[strspn(path, PFMT_IDENTIFIER_LETTERS "./-")] ? "'" : "";
    pfmt_line_add(hint, " %s%s", quote, *path == '-' ? "./" : "");
    for (; *path; path++)
        pfmt_line_add(hint, "%s%c", *path == '\'' ? "'\\'" : "", *path);
    pfmt_line_add(hint, "%s%s", ending, quote);
}

static void advise_attesting(pfmt_line *hint, const char *path, const pfmt_git_rules *rules)
{
    const char *review = pfmt_git_rules_review_branch(rules);
    pfmt_line_add(hint, "an approver runs `pfmt attest");
    add_path(hint, path, "");
    pfmt_line_add(hint,
                  " --key NAME%s` in the top folder, and commits the " PFMT_SIDECAR_SUFFIX
                  " beside the model",
                  git_oid_is_zero(&rules->id) ? "" : " --policy " PFMT_POLICY_PATH);
    if (review)
        pfmt_line_add(hint, "; until then, the hooks let it wait on the branch %.100s%s", review,
                      pfmt_ends_with(review, "/") ? "NAME" : "");
}

static pfmt_status advise(pfmt_line *hint, const pfmt_entry *file, pfmt_reader *reader,
                          const pfmt_file_check *wanted, const pfmt_git_changes *changes)
{
    const char *path = file->info.path, *sidecar = sidecar_of(file, path);
    if (!sidecar)
        return pfmt_fail_memory(&wanted->checker->error);
    const pfmt_git_file stored = pfmt_git_find_file(wanted->tree, sidecar);
    const char *origin = stored.mode ? NULL : moved_from(file, wanted->tree, changes);
    bool is_ahead;
    PFMT_TRY(is_ahead_in_work_tree(&is_ahead, reader, path, &wanted->checker->repo));
    if (stored.mode && !pfmt_git_file_is_blob(stored)) {
        pfmt_line_add(hint, "%s is a link, which does not count; commit the file itself", sidecar);
    } else if (is_ahead || origin) {
        pfmt_line_add(
            hint, is_ahead ? "some of its attestations lie only in the work tree; run `git add -f"
                           : "it was moved without its attestations; run `git mv");
        if (!is_ahead)
            add_path(hint, origin, PFMT_SIDECAR_SUFFIX);
        add_path(hint, path, PFMT_SIDECAR_SUFFIX);
        pfmt_line_add(hint, "` in the top folder, and commit that");
    } else {
        advise_attesting(hint, path, wanted->rules);
    }
    return PFMT_OK;
}

pfmt_status pfmt_git_explain_unapproved(pfmt_entry *file, pfmt_reader *reader,
                                        const pfmt_file_check *wanted,
                                        const pfmt_git_changes *changes)
{
    for (size_t index = 0; reader && index < file->info.finding_count; index++) {
        pfmt_finding *finding = &file->findings[index];
        if (finding->rule != pfmt_rule_at(PFMT_RULE_UNAPPROVED) || finding->member)
            continue;
        pfmt_line hint = {""};
        PFMT_TRY(advise(&hint, file, reader, wanted, changes));
        finding->next_step = pfmt_report_keep(file->report, hint.text);
    }
    return PFMT_OK;
}

static bool fails_only(const pfmt_entry *file, const pfmt_rule *rule)
{
    for (size_t index = 0; index < file->info.finding_count; index++)
        if (file->findings[index].severity == PFMT_SEVERITY_ERROR &&
            file->findings[index].rule != rule)
            return false;
    return file->info.verdict == PFMT_VERDICT_REFUSED && file->omitted_count == 0;
}

void pfmt_git_let_stay(pfmt_entry *file, pfmt_rule_number rule, const char *reason)
{
    if (!fails_only(file, pfmt_rule_at(rule)))
        return;
    file->info.verdict = PFMT_VERDICT_SKIPPED;
    for (size_t index = 0; index < file->info.finding_count; index++) {
        pfmt_finding *finding = &file->findings[index];
        if (finding->severity != PFMT_SEVERITY_ERROR)
            continue;
        pfmt_line message = {""};
        pfmt_line_add(&message, "%s; %s", finding->message, reason);
        finding->message = pfmt_report_keep(file->report, message.text);
        finding->severity = PFMT_SEVERITY_WARNING;
    }
}
