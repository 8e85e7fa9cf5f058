#include "model/source/archive_folder.h"

#include "model/formats/archive/archive.h"
#include "text/utf8.h"

typedef struct {
    pfmt_archive archive;
    pfmt_name_map indices; /* member indices, by normalized name */
} indexed_archive;

static pfmt_status index_member(indexed_archive *self, size_t index, pfmt_error *error)
{
    pfmt_member *member = &self->archive.members[index];
    char name[PFMT_MAX_PATH_SIZE + 1];
    if (member->kind == PFMT_MEMBER_FOLDER)
        return PFMT_OK;
    PFMT_TRY(pfmt_path_resolve(name, "", member->name, error));
    if (member->kind == PFMT_MEMBER_SPECIAL)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "\"%.200s\" is neither a file nor a folder",
                         name);
    if (!pfmt_is_text(pfmt_bytes_of(name)))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the name \"%.200s\" is not UTF-8", name);
    if (pfmt_name_map_has(&self->indices, name))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "two members have the name \"%.200s\"", name);
    member->name = pfmt_arena_copy(&self->archive.names, name);
    if (!member->name)
        return pfmt_fail_memory(error);
    return pfmt_name_map_set(&self->indices, name, index, error);
}

static pfmt_status follow_links(const pfmt_member **member, const indexed_archive *self,
                                pfmt_error *error)
{
    for (int count = 0; (*member)->kind != PFMT_MEMBER_FILE; count++) {
        char name[PFMT_MAX_PATH_SIZE + 1];
        PFMT_TRY(pfmt_member_target(name, *member, error));
        const size_t index = pfmt_name_map_get(&self->indices, name);
        if (index == PFMT_NONE || count == PFMT_MAX_LINKS)
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "it leads to no file of the archive");
        *member = &self->archive.members[index];
    }
    return PFMT_OK;
}

static bool is_visible(const pfmt_member *member)
{
    return member->kind != PFMT_MEMBER_FOLDER && member->name[0] != '.' &&
           !strstr(member->name, "/.") &&
           strncmp(member->name, "__MACOSX/", strlen("__MACOSX/")) != 0;
}

/* Returns the folder prefix that all visible names share. */
static pfmt_bytes common_folder(const pfmt_archive *archive)
{
    const char *first = NULL;
    size_t length = SIZE_MAX;
    for (size_t index = 0; index < archive->count; index++) {
        const char *name = archive->members[index].name;
        if (!is_visible(&archive->members[index]))
            continue;
        first = first ? first : name;
        size_t shared = 0;
        for (size_t at = 0; at < length && name[at] && name[at] == first[at]; at++)
            shared = name[at] == '/' ? at + 1 : shared;
        length = shared;
    }
    return first ? (pfmt_bytes){(const uint8_t *)first, length} : pfmt_bytes_of("");
}

static bool is_wanted_hidden(pfmt_tree *tree, const pfmt_member *member, pfmt_bytes prefix)
{
    return tree->filter.scope == PFMT_TREE_CONTENT && member->kind != PFMT_MEMBER_FOLDER &&
           strncmp(member->name, (const char *)prefix.data, prefix.size) == 0 &&
           !pfmt_tree_leaves_out(tree, member->name + prefix.size, false);
}

static pfmt_status list_files(pfmt_tree *tree, indexed_archive *self, const char *path,
                              pfmt_error *error)
{
    for (size_t index = 0; index < self->archive.count; index++)
        PFMT_TRY(index_member(self, index, error));
    const pfmt_bytes prefix = common_folder(&self->archive);
    for (size_t index = 0; index < self->archive.count; index++) {
        const pfmt_member *member = &self->archive.members[index], *content = member;
        if (!is_visible(member) && !is_wanted_hidden(tree, member, prefix))
            continue;
        PFMT_TRY(
            pfmt_error_about(error, follow_links(&content, self, error), "the link", member->name));
        pfmt_tree_entry file = {pfmt_arena_format(&tree->arena, "%s/%s", path, member->name),
                                .state.st_size = (off_t)content->size,
                                .state.st_mode = content->executable ? S_IXUSR : 0,
                                .place = content->place};
        if (!file.path)
            return pfmt_fail_memory(error);
        file.name = file.path + strlen(path) + 1 + prefix.size;
        if (!pfmt_exclusions_match(tree->filter.exclusions, file.name, false))
            PFMT_TRY(pfmt_tree_add(tree, file, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_archive_folder_read(pfmt_tree *tree, bool *is_stream, const pfmt_input *input,
                                     pfmt_spill *spill, pfmt_job *job, pfmt_error *error)
{
    indexed_archive self = {0};
    pfmt_status status =
        pfmt_archive_read(&self.archive, input, PFMT_ARCHIVE_CHECKED, spill, job, error);
    if (status == PFMT_OK)
        status = list_files(tree, &self, input->path, error);
    *is_stream = self.archive.is_stream && tree->file_count == 1;
    pfmt_name_map_release(&self.indices);
    pfmt_archive_release(&self.archive);
    return status;
}
