#include "model/source/exclusions.h"

#include "core/base/path.h"

#include <fnmatch.h>

typedef struct pfmt_exclusion {
    const char *given;
    const char *pattern;
    const char *whole; /* the pattern without the source's path, if it starts with that; or NULL */
    bool is_anchored;  /* it matches from the top of the source, and not at any depth */
    bool only_folders;
    bool has_matched;
} exclusion;

static const char *skip_dot_slash(const char *path)
{
    while (pfmt_bytes_start_with(pfmt_bytes_of(path), "./"))
        path += 2;
    return path;
}

static const char *below_source(const char *pattern, const char *source)
{
    source = skip_dot_slash(source);
    size_t length = strlen(source);
    while (length > 0 && source[length - 1] == '/')
        length--;
    return length > 0 && strncmp(pattern, source, length) == 0 && pattern[length] == '/'
               ? pattern + length + 1
               : NULL;
}

static pfmt_status parse(exclusion *item, pfmt_arena *arena, const char *given, const char *source,
                         pfmt_error *error)
{
    if (!given || !*given || *given == '!')
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "write a name's own \"!\" as \"\\!\"",
                              "a pattern to exclude cannot be empty, or start with \"!\"");
    const bool only_folders = pfmt_ends_with(given, "/");
    const char *text = pfmt_arena_format(arena, "%.*s", (int)(strlen(given) - only_folders), given);
    if (!text)
        return pfmt_fail_memory(error);
    const bool at_any_depth = pfmt_bytes_start_with(pfmt_bytes_of(text), "**/");
    const char *pattern = at_any_depth ? text + strlen("**/") : skip_dot_slash(text);
    *item = (exclusion){given, pattern + (*pattern == '/'), below_source(pattern, source),
                        !at_any_depth && strchr(text, '/'), only_folders};
    return PFMT_OK;
}

pfmt_status pfmt_exclusions_init(pfmt_exclusions *exclusions, const char *const *patterns,
                                 size_t count, const char *source, pfmt_error *error)
{
    *exclusions = (pfmt_exclusions){.count = count};
    exclusions->items = pfmt_arena_allocate(&exclusions->arena, count, sizeof(exclusion));
    if (!exclusions->items)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(
            parse(&exclusions->items[index], &exclusions->arena, patterns[index], source, error));
    return PFMT_OK;
}

void pfmt_exclusions_release(pfmt_exclusions *exclusions)
{
    pfmt_arena_release(&exclusions->arena);
    *exclusions = (pfmt_exclusions){0};
}

static const char *after_first_part(const char *path)
{
    const char *slash = strchr(path, '/');
    return slash ? slash + 1 : NULL;
}

/* A name with brackets, as a shell completes it, is also matched as it stands. */
static bool matches_start(const char *pattern, const char *path)
{
    const char *stars = strstr(pattern, "/**/");
    if (!stars)
        return strcmp(pattern, path) == 0 ||
               fnmatch(pattern, path, FNM_PATHNAME | FNM_LEADING_DIR) == 0;
    char head[PFMT_MAX_PATH_SIZE + 1] = "";
    memcpy(head, pattern, pfmt_min((size_t)(stars - pattern), sizeof head - 1));
    if (!matches_start(head, path))
        return false;
    for (const char *part = head; part && path; part = after_first_part(part))
        path = after_first_part(path);
    for (; path; path = after_first_part(path))
        if (matches_start(stars + strlen("/**/"), path))
            return true;
    return false;
}

static bool matches(const exclusion *item, const char *name, bool is_folder)
{
    char folder[PFMT_MAX_PATH_SIZE + 1] = "";
    if (item->only_folders && !is_folder) {
        const char *slash = strrchr(name, '/');
        if (!slash)
            return false;
        name = memcpy(folder, name, pfmt_min((size_t)(slash - name), sizeof folder - 1));
    }
    if (item->whole && matches_start(item->whole, name))
        return true;
    for (; name; name = item->is_anchored ? NULL : after_first_part(name))
        if (matches_start(item->pattern, name))
            return true;
    return false;
}

bool pfmt_exclusions_match(pfmt_exclusions *exclusions, const char *name, bool is_folder)
{
    bool is_excluded = false;
    for (size_t index = 0; exclusions && index < exclusions->count; index++)
        if (matches(&exclusions->items[index], name, is_folder))
            is_excluded = exclusions->items[index].has_matched = true;
    if (is_excluded)
        pfmt_name_list_add(&exclusions->matched, pfmt_bytes_of(name));
    return is_excluded;
}

void pfmt_exclusions_report(const pfmt_exclusions *exclusions, pfmt_job *job)
{
    pfmt_name_list_report(job, "left out by --exclude", &exclusions->matched);
    for (size_t index = 0; index < exclusions->count; index++)
        if (!exclusions->items[index].has_matched)
            pfmt_job_notice(job, "--exclude \"%.200s\" matches nothing",
                            exclusions->items[index].given);
}
