/* Audits an archive: first the members' names and links, and then each member. */
#include "review/audit/examine.h"

#include "model/formats/file_names.h"
#include "review/audit/digests.h"
#include "review/audit/format_audit.h"
#include "review/audit/other_formats.h"
#include "review/audit/pickles.h"
#include "review/audit/secrets.h"

typedef struct {
    const pfmt_subject *subject;
    const pfmt_format *format;
    pfmt_archive archive;
    pfmt_spill spill;
    const pfmt_format *inner; /* the format that the member names indicate, or NULL */
    pfmt_name_map indices;    /* member indices, by normalized name */
    pfmt_name_map linked;     /* the names that links lead to */
    pfmt_tree tree;
    pfmt_scope scope;
} opened_archive;

static pfmt_status read_as(opened_archive *self, pfmt_archive_mode mode)
{
    const pfmt_subject *subject = self->subject;
    pfmt_archive_release(&self->archive);
    pfmt_subject_lend_budget(subject, &self->spill);
    const pfmt_status status = self->format->list_members(
        &self->archive, subject->input, mode, &self->spill, &subject->audit->job, subject->error);
    pfmt_subject_take_budget(subject, &self->spill);
    return status;
}

static pfmt_status read_members(opened_archive *self)
{
    const pfmt_subject *subject = self->subject;
    const pfmt_status status =
        read_as(self, subject->skips_weights ? PFMT_ARCHIVE_UNCHECKED : PFMT_ARCHIVE_CHECKED);
    /* PyTorch ignores checksums, so a wrong checksum must not hide the members after it. */
    if (status == PFMT_ERR_MALFORMED && subject->error->flaw == PFMT_FLAW_CHECKSUM &&
        self->archive.is_zip) {
        if (!self->archive.lacks_checksums)
            PFMT_TRY(pfmt_subject_report_failure(subject, status));
        return read_as(self, PFMT_ARCHIVE_UNCHECKED);
    }
    return status;
}

/*
 * Normalizes and indexes a member's name. A name that leads outside is reported, and the member is
 * still examined under that name.
 */
static pfmt_status index_member(opened_archive *self, size_t index)
{
    const pfmt_subject *subject = self->subject;
    pfmt_member *member = &self->archive.members[index];
    char name[PFMT_MAX_PATH_SIZE + 1];
    if (pfmt_path_resolve(name, "", member->name, NULL) == PFMT_OK) {
        member->name = pfmt_arena_copy(&self->archive.names, name);
    } else {
        pfmt_subject_add_finding(subject, PFMT_RULE_OUTSIDE_PATH, PFMT_ANYWHERE,
                                 "the member \"%.200s\" would be extracted outside the folder",
                                 member->name);
    }
    if (!member->name)
        return pfmt_fail_memory(subject->error);
    if (pfmt_name_map_has(&self->indices, member->name))
        pfmt_subject_add_finding(subject, PFMT_RULE_DUPLICATE_NAME, PFMT_ANYWHERE,
                                 "two members have the name \"%.200s\"", member->name);
    return pfmt_name_map_set(&self->indices, member->name, index, subject->error);
}

/* Sets `file` to the regular file that the member is or links to, or to NULL. */
static pfmt_status follow_links(const pfmt_member **file, opened_archive *self,
                                const pfmt_member *member)
{
    *file = NULL;
    for (int count = 0; member->kind != PFMT_MEMBER_FILE; count++) {
        char name[PFMT_MAX_PATH_SIZE + 1];
        if (member->kind == PFMT_MEMBER_FOLDER || member->kind == PFMT_MEMBER_SPECIAL ||
            count == PFMT_MAX_LINKS)
            return PFMT_OK;
        if (pfmt_member_target(name, member, NULL) != PFMT_OK) {
            if (count == 0)
                pfmt_subject_add_finding(
                    self->subject, PFMT_RULE_OUTSIDE_PATH, PFMT_ANYWHERE,
                    "the link \"%.200s\" leads out of the archive, to \"%.200s\"", member->name,
                    member->target);
            return PFMT_OK;
        }
        if (!pfmt_name_map_has(&self->indices, name))
            return PFMT_OK;
        PFMT_TRY(pfmt_name_map_add(&self->linked, name, self->subject->error));
        member = &self->archive.members[pfmt_name_map_get(&self->indices, name)];
    }
    *file = member;
    return PFMT_OK;
}

static pfmt_tree_entry entry_of(const pfmt_member *member, const pfmt_member *content)
{
    return (pfmt_tree_entry){member->name, member->name, .state.st_size = (off_t)content->size,
                             .place = content->place};
}

static pfmt_status build_tree(opened_archive *self)
{
    const pfmt_member *members = self->archive.members;
    for (size_t index = 0; index < self->archive.count; index++)
        if (members[index].kind != PFMT_MEMBER_FOLDER)
            PFMT_TRY(index_member(self, index));
    for (size_t index = 0; index < self->archive.count; index++) {
        const pfmt_member *content;
        PFMT_TRY(follow_links(&content, self, &members[index]));
        if (content && !pfmt_tree_find(&self->tree, members[index].name))
            PFMT_TRY(pfmt_tree_add(&self->tree, entry_of(&members[index], content),
                                   self->subject->error));
    }
    return PFMT_OK;
}

static pfmt_status scan_pickle(const pfmt_subject *subject)
{
    bool found;
    return pfmt_examine_pickles(&found, subject, (pfmt_pickle_search){PFMT_PICKLE_CERTAIN});
}

static pfmt_status check_pickle(const pfmt_subject *subject)
{
    return pfmt_examine_with_secrets(subject, scan_pickle);
}

static pfmt_status check_own(const pfmt_subject *subject)
{
    return pfmt_examine_with_secrets(subject, pfmt_examine_polyglot_pickle);
}

static pfmt_check_function *check_for(const opened_archive *self, size_t index)
{
    const pfmt_member_role role = self->inner && self->inner->member_role
                                      ? self->inner->member_role(&self->archive, index)
                                      : PFMT_MEMBER_AS_FILE;
    if (role == PFMT_MEMBER_AS_FILE)
        return self->subject->audit->check_file;
    if (role == PFMT_MEMBER_AS_OWN)
        return check_own;
    /* Zip readers can disagree on a member's name, so even raw data is scanned as a pickle. */
    return role == PFMT_MEMBER_AS_PICKLE ? check_pickle : pfmt_examine_polyglot_pickle;
}

/* A copy of a cache keeps the digests in the names of its blobs. */
static pfmt_status check_digest(const pfmt_subject *outer, const pfmt_member *member,
                                const pfmt_tree_entry *file)
{
    const pfmt_recorded_digest recorded = pfmt_recorded_digest_in_name(
        member->kind == PFMT_MEMBER_SYMBOLIC_LINK ? member->target : member->name);
    const pfmt_input content = pfmt_input_window(
        file->place.input, (pfmt_extent){file->place.offset, (uint64_t)file->state.st_size},
        file->name);
    pfmt_subject subject = *outer;
    subject.input = &content;
    subject.member = file->name;
    return pfmt_examine_digest(&subject, &recorded);
}

static pfmt_status check_member(opened_archive *self, size_t index)
{
    const pfmt_member *member = &self->archive.members[index];
    const pfmt_tree_entry *named = pfmt_tree_find(&self->tree, member->name);
    /* In a copy of Hugging Face's cache, a blob is examined under the name of its link. */
    if (!named || pfmt_is_cache_debris(member->name) ||
        (strstr(member->name, "blobs/") && pfmt_name_map_has(&self->linked, member->name)))
        return PFMT_OK;
    const pfmt_tree_entry file =
        member->kind == PFMT_MEMBER_FILE ? entry_of(member, member) : *named;
    if (member->kind != PFMT_MEMBER_FILE) {
        pfmt_subject_lend_budget(self->subject, &self->spill);
        PFMT_TRY(
            pfmt_spill_charge(&self->spill, (uint64_t)file.state.st_size, self->subject->error));
        pfmt_subject_take_budget(self->subject, &self->spill);
    }
    PFMT_TRY(check_digest(self->subject, member, &file));
    pfmt_check_function *check = check_for(self, index);
    if (self->subject->others && check == self->subject->audit->check_file &&
        file.place.input == self->subject->input)
        pfmt_other_formats_drop_member(
            self->subject->others, (pfmt_extent){file.place.offset, (uint64_t)file.state.st_size});
    return pfmt_subject_check_member(self->subject, &self->scope, &file, check);
}

static pfmt_status check_all(opened_archive *self)
{
    const pfmt_subject *subject = self->subject;
    const pfmt_status status = read_members(self);
    PFMT_TRY(pfmt_subject_report_failure(subject, status));
    PFMT_TRY(build_tree(self));
    self->scope.is_stream = self->archive.is_stream;
    self->inner = pfmt_format_by_members(&self->archive, NULL);
    const pfmt_format *other = pfmt_format_by_members(&self->archive, self->inner);
    if (other)
        pfmt_subject_add_finding(
            subject, PFMT_RULE_MALFORMED, PFMT_ANYWHERE,
            "it has the members of two formats, %s and %s, so loaders differ on what it is",
            self->inner->name, other->name);
    for (size_t index = 0; index < self->archive.count; index++)
        PFMT_TRY(check_member(self, index));
    const bool has_audit = self->inner && self->inner->audit;
    if (has_audit && status == PFMT_OK)
        return pfmt_examine_by_format(subject, self->inner, &self->archive);
    pfmt_subject_identify(subject, (self->inner ? self->inner : self->format)->name,
                          has_audit || pfmt_is_model_name(subject->name) ? PFMT_IS_MODEL
                                                                         : PFMT_IS_OTHER);
    return PFMT_OK;
}

/*
 * With `only_models`, an archive that holds no model is skipped if its only findings are duplicate
 * names and paths that lead outside.
 */
static void drop_findings_if_no_model(pfmt_file_audit *report)
{
    for (size_t index = 0; index < report->finding_count; index++) {
        const pfmt_rule *rule = report->findings[index].rule;
        if (rule != pfmt_rule_at(PFMT_RULE_OUTSIDE_PATH) &&
            rule != pfmt_rule_at(PFMT_RULE_DUPLICATE_NAME))
            return;
    }
    if (report->file.holds_model || report->file.omitted_count > 0)
        return;
    free(report->findings);
    report->findings = NULL;
    report->finding_count = 0;
    report->file.verdict = PFMT_VERDICT_SKIPPED;
}

pfmt_status pfmt_examine_archive(const pfmt_subject *subject, const pfmt_format *format)
{
    opened_archive self = {subject, format};
    self.scope.tree = &self.tree;
    const pfmt_status status = check_all(&self);
    if (status == PFMT_OK && subject->depth == 0 && subject->audit->options.only_models)
        drop_findings_if_no_model(&subject->audit->report);
    pfmt_scope_release(&self.scope);
    pfmt_tree_release(&self.tree);
    pfmt_name_map_release(&self.linked);
    pfmt_name_map_release(&self.indices);
    pfmt_archive_release(&self.archive);
    pfmt_spill_close(&self.spill);
    return status;
}
