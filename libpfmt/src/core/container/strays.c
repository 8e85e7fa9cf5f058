#include "core/container/strays.h"

#include "core/base/name_map.h"
#include "core/trust/sidecar.h"

#include <stdio.h>

typedef struct {
    pfmt_name_set *strays;
    const pfmt_shelf *shelf;
    pfmt_name_map expected; /* files, and what is ignored */
    pfmt_name_map parents;  /* the folders above the files, each with a slash */
    pfmt_error *error;
} survey;

/* Version control, the Hub and file managers add these, and no loader reads them. */
static bool is_bookkeeping(const char *name, size_t length)
{
    static const char *const names[] = {".git",         ".gitattributes", ".hg",
                                        ".svn",         ".dvc",           ".cache",
                                        ".huggingface", ".DS_Store",      "lost+found"};
    for (size_t index = 0; index < PFMT_COUNT_OF(names); index++)
        if (pfmt_bytes_equal((pfmt_bytes){(const uint8_t *)name, length}, names[index]))
            return true;
    return pfmt_starts_with(name, PFMT_TEMPORARY_PREFIX);
}

bool pfmt_seal_overlooks(const char *path)
{
    for (const char *part = path; *part; part += strcspn(part, "/"), part += *part == '/')
        if (is_bookkeeping(part, strcspn(part, "/")))
            return true;
    return strcmp(path, PFMT_FOLDER_SEAL) == 0 ||
           strcmp(path, PFMT_FOLDER_SEAL PFMT_SIDECAR_SUFFIX) == 0;
}

static pfmt_status expect_file(survey *self, const char *path)
{
    char parent[PFMT_MAX_PATH_SIZE + 1];
    for (const char *slash = path; (slash = strchr(slash, '/')); slash++) {
        snprintf(parent, sizeof parent, "%.*s", (int)(slash + 1 - path), path);
        if (!pfmt_name_map_has(&self->parents, parent))
            PFMT_TRY(pfmt_name_map_add(&self->parents, parent, self->error));
    }
    return pfmt_name_map_add(&self->expected, path, self->error);
}

static pfmt_status visit(bool *is_found, survey *self, const char *folder, bool is_sealed);

static pfmt_status visit_entry(bool *is_found, survey *self, const char *folder, const char *name,
                               bool is_sealed)
{
    /* A link to a folder is listed without a slash, and is followed only to sealed files. */
    char path[PFMT_MAX_PATH_SIZE + 2];
    const bool is_folder = pfmt_ends_with(name, "/");
    const size_t length =
        (size_t)snprintf(path, sizeof path, "%s%s%s", folder, name, is_folder ? "" : "/");
    const bool fits = length < sizeof path;
    if (fits && pfmt_name_map_has(&self->parents, path))
        return visit(is_found, self, path, true);
    if (fits && !is_folder)
        path[length - 1] = '\0';
    if (fits && (pfmt_name_map_has(&self->expected, path) || pfmt_seal_overlooks(path)))
        return PFMT_OK;
    bool is_stray = !fits || !is_folder;
    if (!is_stray)
        PFMT_TRY(visit(&is_stray, self, path, false));
    *is_found |= is_stray;
    return is_stray && is_sealed ? pfmt_name_set_add(self->strays, path, self->error) : PFMT_OK;
}

/* In a folder that has no sealed file, one stray is enough to know. */
static pfmt_status visit(bool *is_found, survey *self, const char *folder, bool is_sealed)
{
    pfmt_name_set names = {0};
    pfmt_status status = self->shelf->list(&names, self->shelf, folder, self->error);
    for (size_t index = 0; status == PFMT_OK && index < names.count && (is_sealed || !*is_found);
         index++)
        status = visit_entry(is_found, self, folder, names.names[index], is_sealed);
    pfmt_name_set_release(&names);
    return status;
}

pfmt_status pfmt_list_strays(pfmt_name_set *strays, const pfmt_shelf *shelf,
                             const pfmt_contents *contents, const json_t *ignored,
                             pfmt_error *error)
{
    survey self = {strays, shelf, .error = error};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < contents->file_count; index++)
        status = expect_file(&self, contents->files[index].info.path);
    for (size_t index = 0; status == PFMT_OK && index < json_array_size(ignored); index++)
        status = pfmt_name_map_set(&self.expected,
                                   json_string_value(json_array_get(ignored, index)), 0, error);
    if (status == PFMT_OK)
        status = visit(&(bool){false}, &self, "", true);
    pfmt_name_map_release(&self.parents);
    pfmt_name_map_release(&self.expected);
    return status;
}
