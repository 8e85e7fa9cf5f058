#include "git/refspecs.h"

#include "core/base/bytes.h"

#include <limits.h>

typedef struct {
    const pfmt_repository *repo;
    const char *source;
    const char *target; /* NULL if it has the source's name */
    pfmt_pushed_ref_function *visit;
    void *context;
} expansion;

/* Each side of a pattern has one star, which stands for the same text. */
static pfmt_status visit_if_matching(const expansion *self, const char *ref, const char *id)
{
    const size_t before = strcspn(self->source, "*"), after = strlen(self->source) - before - 1;
    const char *target = self->target && strchr(self->target, '*') ? self->target : self->source;
    char renamed[PATH_MAX];
    if (strlen(ref) < before + after || strncmp(ref, self->source, before) != 0 ||
        !pfmt_ends_with(ref, self->source + before + 1))
        return PFMT_OK;
    snprintf(renamed, sizeof renamed, "%.*s%.*s%s", (int)strcspn(target, "*"), target,
             (int)(strlen(ref) - before - after), ref + before, strchr(target, '*') + 1);
    return self->visit(self->context, renamed, id);
}

static pfmt_status expand_pattern(const expansion *self)
{
    pfmt_git_answer answer;
    const pfmt_git_call call = {self->repo->folder,
                                PFMT_GIT("for-each-ref", "--format=%(objectname) %(refname)")};
    pfmt_status status = pfmt_git_ask(&answer, call, "list the refs", self->repo->error);
    char *rest = answer.text;
    for (char *line; status == PFMT_OK && (line = strsep(&rest, "\n"));) {
        const char *id = strsep(&line, " ");
        if (line)
            status = visit_if_matching(self, line, id);
    }
    free(answer.text);
    return status;
}

/* The answer is one line, which is empty if the source names nothing. */
static pfmt_status parse_source(pfmt_git_answer *answer, const expansion *self, const char *form)
{
    const pfmt_git_call call = {
        self->repo->folder,
        PFMT_GIT("rev-parse", "--verify", "--quiet", form, "--end-of-options", self->source)};
    PFMT_TRY(pfmt_git_try(answer, call, self->repo->error));
    answer->text[answer->code == 0 ? strcspn(answer->text, "\n") : 0] = '\0';
    return PFMT_OK;
}

/* Git has refused the push already if a source names nothing, so such a word is no source. */
static pfmt_status expand_single(const expansion *self)
{
    pfmt_git_answer id = {0}, name = {0};
    char target[PATH_MAX];
    pfmt_status status = parse_source(&id, self, "--revs-only");
    if (status == PFMT_OK)
        status = parse_source(&name, self, "--symbolic-full-name");
    if (status == PFMT_OK && *id.text) {
        const char *given = self->target ? self->target : *name.text ? name.text : self->source;
        const bool is_tag = pfmt_starts_with(name.text, "refs/tags/");
        snprintf(target, sizeof target, "%s%s",
                 pfmt_starts_with(given, "refs/") ? ""
                 : is_tag                         ? "refs/tags/"
                                                  : "refs/heads/",
                 given);
        status = self->visit(self->context, target, id.text);
    }
    free(name.text);
    free(id.text);
    return status;
}

pfmt_status pfmt_refspec_expand(const pfmt_repository *repo, const char *refspec,
                                pfmt_pushed_ref_function *visit, void *context)
{
    const char *colon = strrchr(refspec, ':');
    if (colon == refspec || *refspec == '^')
        return PFMT_OK;
    char *source = strndup(refspec, colon ? (size_t)(colon - refspec) : strlen(refspec));
    if (!source)
        return pfmt_fail_memory(repo->error);
    const expansion self = {repo, source, colon && colon[1] ? colon + 1 : NULL, visit, context};
    const pfmt_status status = strchr(source, '*') ? expand_pattern(&self) : expand_single(&self);
    free(source);
    return status;
}
