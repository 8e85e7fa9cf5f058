#include "core/container/strays.h"

#include "core/trust/sidecar.h"

#include <stdio.h>

typedef struct {
    pfmt_name_set *strays;
    const pfmt_shelf *shelf;
    pfmt_name_set files;   /* sorted */
    pfmt_name_set ignored; /* sorted */
    pfmt_error *error;
} survey;

/* A loader may take every file with a known ending, so only pfmt's own endings pass. */
static bool is_temporary(const char *name, size_t length)
{
    if (!pfmt_starts_with(name, PFMT_TEMPORARY_PREFIX))
        return false;
    const size_t stem = 1 + strcspn(name + 1, "./");
    const pfmt_bytes ending = {(const uint8_t *)name + stem, length - stem};
    return ending.size == 0 || pfmt_bytes_equal(ending, ".partial") ||
           pfmt_bytes_equal(ending, ".staging");
}

/* Version control, the Hub and file managers add these, and no loader reads them. */
static bool is_bookkeeping(const char *name, size_t length)
{
    static const char *const names[] = {".git",         ".gitattributes", ".hg",
                                        ".svn",         ".dvc",           ".cache",
                                        ".huggingface", ".DS_Store",      "lost+found"};
    for (size_t index = 0; index < PFMT_COUNT_OF(names); index++)
        if (pfmt_bytes_equal((pfmt_bytes){(const uint8_t *)name, length}, names[index]))
            return true;
    return is_temporary(name, length);
}

bool pfmt_seal_overlooks(const char *path)
{
    for (const char *part = path; *part; part += strcspn(part, "/"), part += *part == '/')
        if (is_bookkeeping(part, strcspn(part, "/")))
            return true;
    return strcmp(path, PFMT_FOLDER_SEAL) == 0 ||
           strcmp(path, PFMT_FOLDER_SEAL PFMT_SIDECAR_SUFFIX) == 0;
}

static bool holds_sealed_files(const survey *self, const char *folder)
{
    size_t low = 0;
    for (size_t high = self->files.count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (strcmp(self->files.names[middle], folder) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low < self->files.count && pfmt_starts_with(self->files.names[low], folder);
}

static bool is_expected(const survey *self, const char *path)
{
    return pfmt_name_set_has(&self->files, path) || pfmt_name_set_has(&self->ignored, path) ||
           pfmt_seal_overlooks(path);
}

typedef struct {
    const char *path; /* "", or it ends with a slash */
    unsigned depth;
    bool is_sealed; /* if not, one stray is enough to know */
    bool has_entries, has_strays;
} folder;

static pfmt_status visit(folder *current, survey *self);

static pfmt_status visit_entry(folder *parent, survey *self, const char *name)
{
    /* A link to a folder is listed without a slash, and is followed only to sealed files. */
    char path[PFMT_MAX_PATH_SIZE + 2];
    const bool is_folder = pfmt_ends_with(name, "/");
    const size_t length =
        (size_t)snprintf(path, sizeof path, "%s%s%s", parent->path, name, is_folder ? "" : "/");
    const bool fits = length < sizeof path && parent->depth < PFMT_MAX_PATH_DEPTH;
    folder entry = {path, parent->depth + 1, fits && holds_sealed_files(self, path)};
    if (entry.is_sealed)
        PFMT_TRY(visit(&entry, self));
    if (entry.is_sealed && (is_folder || entry.has_entries))
        return PFMT_OK;
    if (fits && !is_folder)
        path[length - 1] = '\0';
    if (fits && is_expected(self, path))
        return PFMT_OK;
    if (fits && is_folder)
        PFMT_TRY(visit(&entry, self));
    if (fits && is_folder && !entry.has_strays)
        return PFMT_OK;
    parent->has_strays = true;
    return parent->is_sealed ? pfmt_name_set_add(self->strays, path, self->error) : PFMT_OK;
}

static pfmt_status visit(folder *current, survey *self)
{
    pfmt_name_set names = {0};
    pfmt_status status = self->shelf->list(&names, self->shelf, current->path, self->error);
    current->has_entries = names.count > 0;
    for (size_t index = 0;
         status == PFMT_OK && index < names.count && (current->is_sealed || !current->has_strays);
         index++)
        status = visit_entry(current, self, names.names[index]);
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
        status = pfmt_name_set_add(&self.files, contents->files[index].info.path, error);
    for (size_t index = 0; status == PFMT_OK && index < json_array_size(ignored); index++)
        status = pfmt_name_set_add(&self.ignored, json_string_value(json_array_get(ignored, index)),
                                   error);
    pfmt_name_set_sort(&self.files);
    pfmt_name_set_sort(&self.ignored);
    if (status == PFMT_OK)
        status = visit(&(folder){"", 0, true}, &self);
    pfmt_name_set_release(&self.ignored);
    pfmt_name_set_release(&self.files);
    return status;
}
